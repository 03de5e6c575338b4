"""``fit`` on grids, beside ``hurst`` and beside a likelihood."""

import numpy as np
from common import best_time, table
from likelihood_peer import beside

from xqvar.simulate import matern_field


def beside_hurst():
    field = matern_field(1024, 1.0, length=20, nugget=0.001, seed=0)
    # Mirror images join without a step, and cost less than a simulation of the whole.
    large = field.pad(y=(0, 3072), x=(0, 3072), mode="symmetric").drop_vars(["y", "x"])
    large = large.astype(np.float32)
    plain = best_time(large.qvar.hurst)
    rows = []
    for keywords in ({"structures": 1}, {}, {"anisotropic": True}):
        took = best_time(lambda keywords=keywords: large.qvar.fit(**keywords))
        call = ", ".join(f"{key}={value}" for key, value in keywords.items())
        times = [f"{1e3 * took:,.0f} ms", "`hurst`", f"{1e3 * plain:,.0f} ms"]
        rows.append(
            [f"4,096 x 4,096 float32, `fit({call})`", *times, f"{took / plain:.1f}x its time"]
        )
    return rows


def beside_gpboost():
    field = matern_field(317, 1.0, length=10, nugget=0.01, seed=0)
    took = best_time(field.qvar.fit)
    ours = field.qvar.fit().smoothness.item()
    row = ["317 x 317 of smoothness 1", f"{1e3 * took:,.0f} ms, finds {ours:.3f}"]
    return [*row, "GPBoost, Vecchia with 20 neighbours", *beside("gpboost_fit.py", field, took)]


def report():
    rows = [*beside_hurst(), beside_gpboost()]
    return f"""## fit on grids

A Matérn with a nugget, all four parameters estimated, with intervals. The large raster is made of
mirror images, which no model fits, so the default call tries more structures, as on real terrain.

{table(["work", "xqvar", "beside", "its time", "ratio"], rows)}
"""


if __name__ == "__main__":
    print(report())
