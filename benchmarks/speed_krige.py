"""``krige`` at two sizes, and beside a likelihood."""

import time
import tracemalloc

import numpy as np
from common import table
from likelihood_peer import beside
from scipy import ndimage

from xqvar.simulate import matern_field


def holed(shape):
    """A field without a third of its cells, in gaps that are as wide whatever its size."""
    rng = np.random.default_rng(0)
    cover = sum(ndimage.gaussian_filter(rng.standard_normal(shape), w) * w**1.7 for w in (18, 6, 2))
    field = matern_field(shape, 1.0, length=20, nugget=0.01, seed=0)
    return field.where(cover < np.quantile(cover, 2 / 3))


def costs(field):
    """Seconds by the clock and of processor time, and the peak of allocated MiB."""
    clock = time.perf_counter()
    processor = time.process_time()
    field.qvar.krige()
    times = [time.perf_counter() - clock, time.process_time() - processor]
    tracemalloc.start()
    field.qvar.krige()
    peak = tracemalloc.get_traced_memory()[1] / 2**20
    tracemalloc.stop()
    return np.array([*times, peak])


def report():
    field = holed((300, 500))
    field[:100, :100].qvar.krige()  # compiles
    small = costs(field)
    large = costs(holed((950, 1580)))
    named = {"300 x 500": small, "950 x 1,580": large, "ratio": large / small}
    rows = [[name, *(f"{value:,.1f}" for value in values)] for name, values in named.items()]
    peer = ["GPBoost's Vecchia fit and prediction, 20 neighbours"]
    peer += beside("gpboost_krige.py", field, small[0])
    return f"""## krige

The fit, the estimates and their checked errors, with a third of the cells missing.

{table(["cells", "seconds", "processor seconds", "peak MiB"], rows)}

{table(["on the smaller, beside", "its time", "ratio"], [peer])}
"""


if __name__ == "__main__":
    print(report())
