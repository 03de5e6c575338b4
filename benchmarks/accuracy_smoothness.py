"""Accuracy of ``smoothness``: Loh's three experiments, and designs beyond them."""

import numpy as np
from common import coverage, mean, table

from xqvar import simulate
from xqvar.estimators.smoothness import smoothness

PATHS = 400
ROWS = (0.1, 0.3, 0.5, 0.7, 0.9, 1.0, 1.3, 1.5, 1.7, 1.9)


def transect():
    s = np.linspace(0, 1, 200)
    return s * (s + 1) / 2


def arc():
    s = np.linspace(0, np.pi / 2, 200)
    angle = s * (s + 1) / (np.pi / 2 + 1)
    return np.stack([np.cos(angle), np.sin(angle)], axis=-1)


def lattice():
    steps = np.arange(1, 41) / 40
    z = steps[:, None] + 1j * steps
    z = z * (z + 1) / 3
    return np.stack([z.real, z.imag], axis=-1)


# Positions, true values, and the paper's mean absolute errors with their standard errors (in
# thousandths) for the alternative and for the final estimator.
EXPERIMENTS = {
    "Experiment 1: transect of 200 points": (
        transect,
        (0.1, 0.5, 0.9, 1.0, 1.1, 1.5, 1.9, 2.0, 2.1, 2.5),
        ("a,0", (109, 128, 107, 108, 113, 93, 77, 82, 79, 53), (10, 13, 11, 9, 8, 8, 5, 5, 6, 6)),
        ("a", (61, 57, 74, 74, 69, 52, 78, 69, 63, 49), (4, 5, 6, 6, 5, 5, 5, 5, 6, 4)),
    ),
    "Experiment 2: quarter circle of 200 points": (
        arc,
        ROWS,
        ("b,2", (102, 133, 122, 111, 78, 76, 59, 49, 41, 72), (7, 10, 9, 8, 7, 7, 4, 4, 3, 4)),
        ("b", (59, 58, 58, 82, 68, 70, 59, 49, 41, 72), (4, 6, 7, 7, 5, 5, 4, 4, 3, 4)),
    ),
    "Experiment 3: deformed 40 x 40 lattice": (
        lattice,
        ROWS,
        ("c,1", (54, 42, 51, 41, 40, 44, 40, 36, 64, 118), (3, 4, 3, 3, 3, 3, 3, 3, 5, 5)),
        ("c,2", (36, 34, 34, 33, 29, 33, 30, 34, 56, 102), (3, 2, 3, 2, 2, 2, 2, 3, 4, 4)),
    ),
}


def paths(points, nu, rng, size=PATHS):
    """Matérn fields with the paper's alpha = sigma = 1."""
    return simulate.matern(points, nu, length=np.sqrt(2 * nu), size=size, seed=rng)


def fit(da, **keywords):
    return smoothness(da, da.dims[1:], **keywords)


def experiment(title, rng):
    points, truths, *columns = EXPERIMENTS[title]
    rows, errors, scores = [], [], []
    for index, nu in enumerate(truths):
        da = paths(points(), nu, rng)
        published, default = fit(da, method="loh", max_smoothness=2.5), fit(da)
        row = [nu]
        for name, (_, paper, se) in zip(("_alternative", ""), columns, strict=True):
            error = np.abs(published["smoothness" + name].values - nu)
            spread = np.hypot(se[index] / 1000, error.std() / np.sqrt(error.size))
            scores.append((error.mean() - paper[index] / 1000) / spread)
            row += [f"{paper[index] / 1000:.3f} ± {se[index] / 1000:.3f}", mean(error)]
        errors.append(np.abs(default.smoothness.values - nu))
        rows.append([*row, mean(errors[-1]), coverage(default, "smoothness", nu)])
    header = [f"{who} {name}" for name, *_ in columns for who in ("paper", "`loh`")]
    best = np.mean(columns[1][1]) / 1000
    return "\n\n".join(
        [
            f"### {title}",
            table(["smoothness", *header, "default", "coverage, %"], rows),
            f"`loh` lies within two joint standard errors of the paper in "
            f"{np.sum(np.abs(scores) < 2)} of {len(scores)} cells (the largest gap is "
            f"{np.abs(scores).max():.1f}). The default's error over the paper's best column: "
            f"**{mean(np.array(errors) / best, 2)}**."
            + (on_the_bound(da) if points is transect else ""),
        ]
    )


def on_the_bound(da):
    free = fit(da, method="loh")
    first, final = (mean(abs(free[f"smoothness{end}"] - 2.5)) for end in ("_alternative", ""))
    return (
        " In the last row the truth lies on the bound M = 2.5, which cuts off half of the errors. "
        f"With M = 2.75 the same paths give {first} and {final}, so the paper's row appears not to "
        "have been cut."
    )


def random_positions(rng):
    rows = []
    for nu in (0.3, 0.5, 0.8, 1.0, 1.2, 1.5):
        designs = [paths(np.sort(rng.random(500)), nu, rng, PATHS // 8) for _ in range(8)]
        fits = [fit(da) for da in designs]
        names = ("smoothness", "smoothness_low", "smoothness_high")
        default = {name: np.concatenate([ds[name].values for ds in fits]) for name in names}
        published = [fit(da, method="loh").smoothness.values for da in designs]
        even = fit(paths(np.linspace(0, 1, 500), nu, rng)).smoothness.values
        errors = [mean(np.abs(np.ravel(x) - nu)) for x in (default["smoothness"], even, published)]
        rows.append([nu, *errors, coverage(default, "smoothness", nu)])
    return "\n\n".join(
        [
            "### 500 uniformly random positions",
            "Eight sets of positions a row.",
            table(["smoothness", "default", "on an even grid", "`loh`", "coverage, %"], rows),
        ]
    )


def harder(rng):
    cells = np.stack(np.meshgrid(np.arange(40.0), np.arange(40.0)), axis=-1)
    heading = np.cumsum(rng.normal(0, 0.05, 500))
    track = np.cumsum(np.stack([np.cos(heading), np.sin(heading)], axis=-1), axis=0) / 500
    cases = {
        "random positions, 20% missing": (np.sort(rng.random(500)), 0.2, (0.5, 1.5)),
        "track that turns by 3 degrees a step": (track, 0, (0.5, 1.0, 1.5)),
        "lattice jittered by up to 0.25 cells": (
            (cells + rng.uniform(-0.25, 0.25, cells.shape)) / 40,
            0,
            (0.5, 1.0, 1.5),
        ),
        "lattice of Experiment 3": (lattice(), 0, (2.5,)),
        "transect of 30 points": (transect()[:180:6], 0, (0.5, 1.5)),
        "5,000 random positions": (np.sort(rng.random(5000)), 0, (0.5,)),
    }
    rows = []
    for name, (points, missing, truths) in cases.items():
        for nu in truths:
            da = paths(points, nu, rng)
            ds = fit(da.where(rng.random(da.shape) >= missing))
            error = ds.smoothness.values - nu
            distorted = f"{100 * (ds.flags & 1024 > 0).values.mean():.0f}"
            cover = coverage(ds, "smoothness", nu)
            rows.append([name, nu, mean(error), mean(np.abs(error)), cover, distorted])
    header = ["design", "smoothness", "bias", "error", "coverage, %", "flagged distorted, %"]
    return "### Harder designs\n\n" + table(header, rows)


def report():
    rng = np.random.default_rng(2015)
    return "\n\n".join(
        [
            "## Uneven samples",
            f"Mean absolute errors of `smoothness` on exact Matérn fields, {PATHS} paths a cell, "
            "beside Tables 1 to 3 of Loh (2015), who used 100. Coverage is that of the default's "
            "95% interval. The default is not told any upper "
            "bound; `loh` has the paper's.",
            *(experiment(title, rng) for title in EXPERIMENTS),
            random_positions(rng),
            harder(rng),
        ]
    )


if __name__ == "__main__":
    print(report())
