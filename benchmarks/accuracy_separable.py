"""Bias and coverage of ``separable``, beside the published recipe."""

import numpy as np
from common import coverage, mean, percent, table

from xqvar import simulate
from xqvar.flags import Flag
from xqvar.simulate.fields import matern_field

FIELDS = 2000
DEPARTING = 400
NAMES = ("scale", "theta", "variance")
# Shape, theta x step, H, share of cells missing.
CASES = [
    ((57, 60), 0.2, 0.5, 0),
    ((57, 60), 1.0, 0.5, 0),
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
    flagged = [percent(found["flags"] & flag.value > 0) for flag in (Flag.UNRESOLVED, Flag.MISFIT)]
    medians = [_median(r[name] / theta) for name in NAMES[:2] for r in (found, recipe)]
    return [*label, *shares, *flagged], [*label, *medians]


def _flagged(result, flags):
    return percent((result["flags"] & flags > 0).any("direction"))


def _departures():
    rng = np.random.default_rng(20)
    rows = []
    for shape, hurst, nugget in [
        ((128, 128), 0.5, 0),
        ((128, 128), 0.5, 0.05),
        ((128, 128), 0.5, 0.2),
        ((128, 128), 0.2, 0.2),
        ((128, 128), 0.8, 0.2),
        ((4096,), 0.5, 0.2),
        ((300,), 0.5, 0.2),
    ]:
        theta = 10 ** (-2 * hurst)
        fields = simulate.separable(shape, theta, hurst=hurst, size=DEPARTING, seed=rng)
        fields += np.sqrt(nugget) * rng.standard_normal(fields.shape)
        plain, cured = (
            fields.qvar.separable(fields.dims[1:], hurst=hurst, nugget=cure)
            for cure in (None, "estimate")
        )
        name = f"{' x '.join(map(str, shape))}, nugget {nugget}"
        ranges = [_median(result["range"][-1] / 10) for result in (plain, cured)]
        after = [coverage(cured, "range", 10), mean(cured.nugget), _flagged(cured, -1)]
        rows.append([name, hurst, _flagged(plain, Flag.MISFIT.value), *ranges, *after])
    smooth = matern_field(128, 1.5, length=10, size=DEPARTING, seed=rng).qvar.separable()
    figures = [_flagged(smooth, Flag.MISFIT.value), _median(smooth["range"][-1] / 10)]
    return [*rows, ["128 x 128, Matérn 3/2", 0.5, *figures, "", "", "", ""]]


def _median(values):
    """A median, with its Monte Carlo error from the neighbouring order statistics."""
    reach = 0.5 / np.sqrt(values.size)
    below, middle, above = np.quantile(values, [0.5 - reach, 0.5, 0.5 + reach])
    return f"{middle:.3f} ± {(above - below) / 2:.3f}"


def report():
    """The section of docs/validation.md."""
    covers, medians = zip(*(_rows(case, i) for i, case in enumerate(CASES)), strict=True)
    label = ["grid", "theta x step", "H", "missing"]
    header = [
        "field",
        "H",
        "misfit, %",
        "range",
        "range, cured",
        "coverage, %",
        "nugget",
        "flags, %",
    ]
    return f"""## Separable fields

Coverage in percent of the default 95% intervals of `separable` along x, on {FIELDS:,} exact fields
a row, and how often the range is flagged as unresolved and the model as rejected.

{table([*label, *NAMES, "unresolved", "misfit"], covers)}

The median estimate over the truth, on the same fields. The recipe is `corrected=False`.

{table([*label, "scale", "scale, recipe", "theta", "theta, recipe"], medians)}

Fields that depart from the model, {DEPARTING} a row, with a variance of 1 and a range or
length of 10 steps.
The first column of figures is how often any direction raises `MISFIT`. Ranges are medians over the
truth; the last four columns are with `nugget="estimate"`, and coverage is that of the range.

{table(header, _departures())}
"""


if __name__ == "__main__":
    print(report())
