"""Bias and coverage of ``separable``, beside the published recipe."""

import numpy as np
from common import coverage, percent, table

from xqvar import simulate
from xqvar.flags import Flag

FIELDS = 4000
NAMES = ("scale", "theta", "variance")
# Shape, theta x step, H, share of cells missing.
REQUIRED = [((57, 60), 0.2, 0.5, 0), ((57, 60), 1.0, 0.5, 0)]
FURTHER = [
    ((57, 60), 0.05, 0.5, 0),
    ((57, 60), 0.01, 0.5, 0),
    ((57, 60), 0.2, 0.5, 0.4),
    ((57, 60), 0.2, 0.2, 0),
    ((57, 60), 0.2, 0.8, 0),
    ((16, 16), 0.3, 0.5, 0),
    ((12, 12, 12), 0.3, 0.5, 0),
    ((300,), 0.2, 0.5, 0),
]


def _rows(case, seed):
    shape, theta, hurst, missing = case
    rng = np.random.default_rng(seed)
    fields = simulate.separable(shape, theta, hurst=hurst, size=FIELDS, seed=rng)
    fields = fields.where(rng.random(fields.shape) >= missing)
    found, recipe = (
        fields.qvar.separable(fields.dims[1:], hurst=hurst, corrected=corrected).isel(direction=-1)
        for corrected in (True, False)
    )
    label = [" x ".join(map(str, shape)), theta, hurst, f"{missing:.0%}"]
    shares = [coverage(found, name, 1 if name == "variance" else theta) for name in NAMES]
    required = ["91-99", "94-96"] if case in REQUIRED else ["", ""]
    flagged = percent(found["flags"] & Flag.UNRESOLVED.value > 0)
    medians = [_median(r[name] / theta) for name in NAMES[:2] for r in (found, recipe)]
    return [*label, *shares, *required, flagged], [*label, *medians]


def _median(values):
    """A median, with its Monte Carlo error from the neighbouring order statistics."""
    reach = 0.5 / np.sqrt(values.size)
    below, middle, above = np.quantile(values, [0.5 - reach, 0.5, 0.5 + reach])
    return f"{middle:.3f} ± {(above - below) / 2:.3f}"


def report():
    """The section of docs/validation.md."""
    covers, medians = zip(
        *(_rows(case, i) for i, case in enumerate(REQUIRED + FURTHER)), strict=True
    )
    label = ["grid", "theta x step", "H", "missing"]
    return f"""## Separable fields

Coverage in percent of the default 95% intervals of `separable` along x, on {FIELDS:,} exact fields
a row, and how often the range is flagged as unresolved.

{table([*label, *NAMES, "must", "goal", "unresolved"], covers)}

The median estimate over the truth, on the same fields. The recipe is `corrected=False`.

{table([*label, "scale", "scale, recipe", "theta", "theta, recipe"], medians)}
"""


if __name__ == "__main__":
    print(report())
