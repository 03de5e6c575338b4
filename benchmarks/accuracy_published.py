"""The published tables of three papers, beside what xqvar gives on the same experiments."""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from common import mean, percent, table

from xqvar import simulate
from xqvar.filters import as_filter
from xqvar.theory import concentration
from xqvar.theory.bounds import hurst_bound, scale_bound
from xqvar.theory.powerlaw import scale_constant

# Azaïs et al., Table 1. (H, n): MSE of the first filter, the second, and their aggregate.
AZAIS = {
    (0.65, 50): (0.3990, 0.4820, 0.3600),
    (0.65, 100): (0.2040, 0.2430, 0.1800),
    (0.65, 200): (0.1050, 0.1230, 0.0912),
    (0.65, 400): (0.0553, 0.0617, 0.0470),
    (1.5, 50): (0.4570, 0.5880, 0.4380),
    (1.5, 100): (0.2270, 0.2930, 0.2170),
    (1.5, 200): (0.1140, 0.1470, 0.1090),
    (1.5, 400): (0.0576, 0.0733, 0.0553),
}
# Istas and Lang, Tables 1 and 2, times 1e5: the simulated MSE by length, and the asymptotic ones.
ISTAS_LENGTHS = (512, 1024, 2048, 4096, 8192)
ISTAS = {
    ("diff1", "P1"): ((318, 122, 45, 17, 7), (102, 51, 26, 13, 6)),
    ("diff1", "P2"): ((64, 33, 20, 11, 8), (68, 41, 25, 15, 9)),
    ("diff1", "P3"): ((25000, 24800, 24800, 24500, 24300), (102, 51, 26, 13, 6)),
    ("db2", "P1"): ((271, 131, 65, 29, 14), (232, 116, 58, 29, 15)),
    ("db2", "P2"): ((214, 96, 48, 28, 12), (209, 104, 52, 26, 13)),
    ("db2", "P3"): ((461, 151, 74, 25, 13), (232, 116, 58, 29, 15)),
}
# Their Tables 3 and 4, times 1e4, for the constant C. Infinity stands for "over 1000".
ISTAS_SCALE = {
    ("diff1", "P1"): ((616, 362, 206, 112, 57), (215, 175, 131, 93, 62)),
    ("diff1", "P2"): ((1258, 759, 514, 293, 245), (222, 217, 192, 161, 126)),
    ("diff1", "P3"): ((55_300, 2_910_000, np.inf, np.inf, np.inf), (215, 175, 131, 93, 62)),
    ("db2", "P1"): ((579, 442, 409, 268, 153), (574, 463, 342, 237, 157)),
    ("db2", "P2"): ((36_500, 5958, 1471, 1070, 395), (1936, 1262, 797, 492, 298)),
    ("db2", "P3"): ((2523, 847, 495, 195, 145), (574, 463, 342, 237, 157)),
}
# Breton and Coeurjolly, Table 1, their own bounds: left and right at each risk.
RISKS = (0.01, 0.025, 0.05, 0.1)
QUANTILES = {
    50: (4.4720, 7.1547, 4.1398, 6.9040, 3.8372, 6.0847, 3.4712, 5.2008),
    100: (4.9090, 7.3551, 4.4966, 6.4575, 4.1314, 5.7249, 3.7012, 4.9267),
    500: (5.5334, 6.6309, 5.0017, 5.8810, 4.5449, 5.2591, 4.0218, 4.5708),
    1000: (5.6877, 6.4641, 5.1259, 5.7478, 4.6462, 5.1513, 4.1000, 4.4883),
    10000: (5.9475, 6.1931, 5.3345, 5.5312, 4.8159, 4.9757, 4.2308, 4.3536),
}
# Their Tables 2, 3 and 4, at dilations 1 to 5.
TAU = {
    "diff2": (5.55, 22.18, 49.91, 88.72, 138.63),
    "db2": (0.62, 2.47, 5.56, 9.89, 15.45),
    "coif1": (0.61, 2.42, 5.45, 9.69, 15.15),
    "diff3": (13.50, 53.98, 121.46, 215.94, 337.40),
    "db3": (0.49, 1.98, 4.45, 7.90, 12.35),
    "diff4": (41.43, 165.70, 372.84, 662.82, 1035.66),
    "db4": (0.45, 1.81, 4.08, 7.25, 11.32),
    "sym4": (0.45, 1.81, 4.08, 7.25, 11.32),
    "coif2": (0.45, 1.79, 4.03, 7.16, 11.19),
}
NORMS = {
    "diff1": (2, 4, 6, 8, 10),
    "diff2": (2.667, 3.907, 5.745, 7.565, 9.376),
    "db2": (2.250, 4.356, 6.641, 8.906, 11.162),
    "coif1": (2.259, 4.327, 6.582, 8.816, 11.042),
    "diff3": (3.200, 3.783, 5.396, 7.406, 9.200),
    "db3": (2.429, 4.516, 6.688, 8.833, 10.966),
    "diff4": (3.657, 4.304, 6.364, 8.514, 10.350),
    "db4": (2.648, 5.026, 7.349, 9.648, 12.044),
    "coif2": (2.701, 5.112, 7.459, 9.775, 12.229),
}
LEAST = {
    "diff2": (3, 4, 6, 9, 11),
    "db2": (4, 6, 10, 13, 15),
    "coif1": (6, 11, 15, 21, 26),
    "diff3": (4, 6, 10, 13, 15),
    "db3": (6, 11, 15, 21, 26),
    "diff4": (4, 9, 13, 17, 21),
    "db4": (7, 15, 22, 29, 36),
    "sym4": (7, 15, 22, 29, 36),
    "coif2": (12, 23, 34, 44, 56),
}
DILATIONS = np.arange(1, 6)


def azais_errors(hurst, n, paths):
    """Squared errors of the scale [estimator, path]: ours, and with the paper's divisor n."""
    if hurst < 1:
        names = ["diff1", "diff2"]
        data = simulate.exponential(n, hurst, step=1 / n, scale=3, size=paths, seed=n)
    else:
        names = ["diff3", "diff4"]
        data = simulate.matern(n, hurst, length=(2 * np.sqrt(3)) ** (1 / 3), size=paths, seed=n)
    ours = np.array(
        [data.qvar.scale(data.dims[1], hurst=hurst, filter=f).scale for f in (*names, names)]
    )
    weights = np.linalg.lstsq(ours[:2].T, ours[2], rcond=None)[0]
    theirs = ours[:2] * np.array([[1 - as_filter(f).reach() / n] for f in names])
    return (ours - 3) ** 2, (np.vstack([theirs, weights @ theirs]) - 3) ** 2


@cache
def istas_results(process, n, paths):
    """The true H, and the two-dilation estimates with each filter."""
    if process == "P3":
        hurst, data = 0.5, simulate.fbm(n, 0.5, step=64 / n, size=paths, seed=n)
        data = data + data.time**2
    else:
        hurst, step = (0.5, 64 / n) if process == "P1" else (0.85, n ** (-2 / 3))
        data = simulate.exponential(n, hurst, step=step, size=paths, seed=n)
    keywords = {"dilations": (1, 2), "method": "ols", "interval": "gaussian"}
    return hurst, {f: data.qvar.hurst("time", filter=f, **keywords) for f in ("diff1", "db2")}


def istas_scale_errors(process, found):
    """Squared relative errors of C, and its squared relative standard errors, both times 1e4."""
    truth = 0.5 if process == "P3" else 1
    relative_se = (found.scale_se / found.scale).values
    return 1e4 * (found.scale.values / truth - 1) ** 2, 1e4 * relative_se**2


def quantiles(n):
    """A row of Table 1, at kappa = 4."""
    bounds = [concentration.log_ratio_bounds(n, 4.0, risk) for risk in RISKS]
    return np.sqrt(n) * np.abs(np.expm1(bounds)).ravel()


def tau(name):
    """A row of Table 2: the slope at H = 1 of the expected variation, up to a factor -2."""
    energy = 1 if name.startswith("diff") else 0.5
    return -np.diff(scale_constant(as_filter(name), [1 - 1e-7, 1])) / 2e-7 * DILATIONS**2 * energy


def norms(name):
    """A row of Table 3."""
    return np.array([concentration.kappa(as_filter(name), m) / 2 for m in DILATIONS])


def least_lengths(name):
    """A row of Table 4: the filter must fit, and its expected variation fall as H rises."""
    return np.array([concentration.least_samples(as_filter(name), int(m)) for m in DILATIONS])


def printed_intervals():
    """Tables 5 and 6, a row for each cell."""
    return pd.read_csv(Path(__file__).with_name("breton_coeurjolly_tables_5_6.csv"), comment="#")


@cache
def _paths(n, hurst, paths):
    return simulate.fbm(n, hurst, step=1 / n, size=paths, seed=[n, round(10 * hurst)])


def intervals(cell, paths):
    """For each path of a cell: the hit, the length, the length as in the paper, and the centre."""
    found = _paths(cell.n, cell.hurst, paths).qvar.hurst(
        "time",
        filter=cell.filter,
        dilations=DILATIONS[: cell.dilations],
        method="ols",
        interval=cell.interval,
        scale=0.5 if cell.dilations == 1 else None,
    )
    low, high = found.hurst_low.values.clip(0, 1), found.hurst_high.values.clip(0, 1)
    hits, given = (low <= cell.hurst) & (cell.hurst <= high), np.isfinite(low)
    lengths = theirs = high - low
    if cell.interval == "gaussian" and cell.dilations == 1:
        theirs = lengths * _slope_ratio(cell)
    elif cell.interval == "concentration" and cell.dilations > 1:
        theirs = _capped_lengths(cell, found.hurst.values)
    return hits, lengths[given], theirs[given], (high + low)[given] / 2


def _slope_ratio(cell):
    """The exact slope of the log variation against H, over the paper's 2 log n."""
    constants = scale_constant(as_filter(cell.filter), [cell.hurst - 1e-5, cell.hurst + 1e-5])
    return 1 - np.diff(np.log(constants)) / 2e-5 / (2 * np.log(cell.n))


def _capped_lengths(cell, hurst):
    """Proposition 7 with no right-hand quantile above 15."""
    m = DILATIONS[: cell.dilations]
    count = cell.n - as_filter(cell.filter).reach() * m
    kappas = 2 * norms(cell.filter)[: m.size]
    below, above = concentration.log_ratio_bounds(count, kappas, 0.025 / m.size)
    above = np.minimum(above, np.log1p(15 / np.sqrt(count)))
    centred = np.log(m) - np.log(m).mean()
    reach = np.where(centred > 0, [above, below], [below, above]) @ centred
    low, high = np.clip(hurst - reach[:, None] / (2 * centred @ centred), 0, 1)
    return high - low


def _beside(printed, ours, digits):
    return [f"{a:.{digits}f} / {b:.{digits}f}" for a, b in zip(printed, ours, strict=True)]


def _azais():
    rows = []
    for (hurst, n), printed in AZAIS.items():
        ours, theirs = azais_errors(hurst, n, 10_000)
        first = 1 if hurst < 1 else 3
        for i, name in enumerate((f"diff{first}", f"diff{first + 1}", "both")):
            bound = f"{scale_bound(n, 3):.4f}"
            rows.append([hurst, n, name, printed[i], mean(theirs[i], 4), mean(ours[i], 4), bound])
    return f"""### Azaïs et al., Table 1

Mean square error of `scale` for C = 3 on [0, 1], 10,000 paths as in the paper: generalised
exponential (H = 0.65) and Matérn 3/2. The paper divides the sum of squares by n and xqvar by the
number of filter positions. The paper's divisor shrinks the estimate, which costs bias and saves
variance; compare the paper with the column that uses it.

{table(["H", "n", "filter", "paper", "xqvar, over n", "xqvar", "Cramér-Rao bound"], rows)}"""


def _istas():
    rows = []
    for process in ("P1", "P2", "P3"):
        for i, n in enumerate(ISTAS_LENGTHS):
            hurst, results = istas_results(process, n, 1000)
            for name, found in results.items():
                simulated, asymptotic = (column[i] for column in ISTAS[name, process])
                error = mean(1e5 * (found.hurst - hurst) ** 2, 1)
                variance = 1e5 * float((found.hurst_se**2).mean())
                rows.append([name, process, n, simulated, error, asymptotic, f"{variance:.0f}"])
    header = ["filter", "process", "n", "paper", "xqvar", "paper, asymptotic", "mean `hurst_se`²"]
    return f"""### Istas and Lang, Tables 1 and 2

Mean square error of H from dilations 1 and 2, times 10^5, on 1,000 paths. The paper has 100, so
its figures carry an error of about 14%. P1 has covariance exp(-t), P2 exp(-t^1.7), and P3 is
Brownian motion plus t^2. First differences see the trend of P3 and give H near 1; `db2` does not
once the step is fine. Both simulations exceed the asymptotic figure on P1 at small n, where the
coarse step biases H. With first differences on P2 and P3 the estimate is above 3/4 and has no
normal limit: xqvar flags it as saturated, and its standard error is on the large side.

{table(header, sorted(rows, key=lambda row: row[0], reverse=True))}"""


def _istas_scale():
    rows = []
    for (name, process), (simulated, asymptotic) in ISTAS_SCALE.items():
        for i, n in enumerate(ISTAS_LENGTHS):
            errors, variances = istas_scale_errors(
                process, istas_results(process, n, 1000)[1][name]
            )
            ours = mean(errors, 0) if errors.mean() < 1e7 else "over 10^7"
            variance = f"{np.median(variances):.0f}"
            printed = simulated[i] if np.isfinite(simulated[i]) else "over 10^7"
            rows.append([name, process, n, printed, ours, asymptotic[i], variance])
    header = ["filter", "process", "n", "paper", "xqvar", "paper, asymptotic", "median (se / C)²"]
    return f"""### Istas and Lang, Tables 3 and 4

Mean square relative error of the constant C, which is the `scale` of `hurst`, times 10^4 and on
the same paths. The paper's asymptotic figures for P3 are those for P1, so its errors are read as
relative too. On P2, C is singular at H = 1: a few short paths whose H comes out near 1 dominate
both simulations with `db2`. There xqvar's standard error exceeds the paper's asymptotic one, and
with first differences, which it flags as saturated, it exceeds the real error too. First
differences on P3 measure the trend, and C then has no meaning.

{table(header, rows)}"""


def _constants():
    sides = [f"{side}, {100 * risk:g}%" for risk in RISKS for side in ("left", "right")]
    one = table(["n", *sides], [[n, *_beside(q, quantiles(n), 4)] for n, q in QUANTILES.items()])
    two, three, four = (
        table(
            ["filter", *(f"dilation {m}" for m in DILATIONS)],
            [[name, *_beside(row, ours(name), digits)] for name, row in printed.items()],
        )
        for printed, ours, digits in ((TAU, tau, 2), (NORMS, norms, 3), (LEAST, least_lengths, 0))
    )
    return f"""### Breton and Coeurjolly, Tables 1 to 4

Each cell is paper / xqvar. Table 1 inverts the tail bounds. Its figures belong to kappa = 4, that
is, to twice the a and b of its caption. The cell 7.1547 is an error in the paper: it is smaller
than the one for twice as many samples.

{one}

Table 2, the constant tau. The paper's wavelets have half the energy of PyWavelets', and ours are
scaled to match.

{two}

Table 3, half of kappa. The two cells that differ fall short of the supremum in the paper: for
`coif1` it lies at H = 0, and for `diff4` at dilation 2 it lies at H = 1, past a local maximum of
4.304.

{three}

Table 4, the least length at known scale (`least_samples`). Condition (20) asks for fewer samples
than the dilated filter has taps, so the filter's length decides. Some printed cells are one short
of it, which is too few to apply the filter once.

{four}"""


def _intervals(cells, paths):
    rows = []
    for cell in cells.itertuples():
        hits, lengths, theirs, centres = intervals(cell, paths)
        rows.append(
            [
                *(cell.n, cell.interval, cell.filter, cell.dilations, cell.hurst),
                f"{cell.coverage} / {percent(hits)}",
                f"{cell.length:.4f} / {mean(lengths, 4)}",
                "" if np.allclose(theirs, lengths) else f"{theirs.mean():.4f}",
                f"{cell.centre:.4f} / {centres.mean():.4f}",
            ]
        )
    header = ["n", "interval", "filter", "dilations", "H", "coverage, %", "length"]
    return table([*header, "length, as the paper", "centre"], rows)


def report():
    """The section of docs/validation.md."""
    cells = printed_intervals()
    bounds = ", ".join(f"{3.92 * hurst_bound(10_000, h) ** 0.5:.4f}" for h in (0.2, 0.5, 0.8))
    return f"""## Published tables

{_azais()}

{_istas()}

{_istas_scale()}

{_constants()}

### Breton and Coeurjolly, Table 5

95% intervals for the H of fBm on [0, 1] at known scale, on 1,000 paths (the paper has 500). Cells
are paper / xqvar. The concentration interval covers at least 95% by construction. The paper's
Gaussian interval takes 2 log n for the slope of the log variation against H. xqvar takes the exact
slope, which is steeper, so its interval is shorter and does not over-cover at high H. "Length, as
the paper" undoes that. At n = 50 up to 3% remains, the size of one or two samples more or less in
the count or the step.

{_intervals(cells[cells.dilations == 1], 1000)}

### Breton and Coeurjolly, Table 6

The same at unknown scale, with ordinary least squares over the first 2 or 5 dilations. Gaussian
intervals are clipped to [0, 1] here, as in the paper. At the Cramér-Rao bound their lengths for
n = 10,000 would be {bounds}. There are three differences:

- The paper's Gaussian variance divides by n, and xqvar's allows for the positions that a long
  filter loses. So on short paths xqvar's interval is longer, and nearer to 95%.
- With five dilations the printed concentration intervals are shorter than Proposition 7 allows.
  They are what results if the right-hand quantile is sought only up to 15: "length, as the
  paper" applies that cap. xqvar does not.
- The other 0.1 to 0.2% is what stopping the search for kappa at H = 0.99 would give.

{_intervals(cells[cells.dilations > 1], 1000)}
"""


if __name__ == "__main__":
    print(report())
