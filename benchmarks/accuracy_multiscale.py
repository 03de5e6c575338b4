"""Accuracy of multiscale on the cases of Bardet and Bertrand (2007), and beyond them."""

import numpy as np
import xarray as xr
from common import coverage, mean, percent, table
from scipy import signal

from xqvar import Flag, simulate
from xqvar.estimators.multiscale import multiscale

STEP = 0.03
TURN = 2 * np.pi
PAPER_FBM = {0.2: (0.148, 0.034), 0.4: (0.384, 0.031), 0.6: (0.599, 0.041), 0.8: (0.821, 0.048)}


def spread(values):
    values = np.asarray(values)
    deviation = values.std(ddof=1)
    error = np.sqrt(((values - values.mean()) ** 2).var() / values.size) / (2 * deviation)
    return f"{deviation:.3f} ± {error:.3f}"


def settings(low, high):
    band = (low / TURN, high / TURN)
    return {
        "default": {},
        "default, paper's band": {"band": band},
        '`"bardet"`, paper\'s band': {"band": band, "method": "bardet"},
    }


def no_change(paths):
    rows = []
    for seed, (hurst, (centre, deviation)) in enumerate(PAPER_FBM.items()):
        da = simulate.fbm(6000, hurst, step=STEP, size=paths, seed=seed)
        rows.append([hurst, "paper", centre, deviation, "", ""])
        for name, keywords in settings(0.05, 20).items():
            found = multiscale(da, "time", **keywords)
            one = multiscale(da, "time", changes=0, **keywords).isel(segment=0)
            figures = mean(one.hurst), spread(one.hurst), coverage(one, "hurst", hurst)
            rows.append([hurst, name, *figures, percent(found.n_changes == 0)])
    return table(["H", "method", "mean", "deviation", "coverage, %", "no change found, %"], rows)


def one_change(paths):
    hurst, sigma = [0.2, 0.7], np.sqrt([10, 5])
    da = simulate.multiscale(6000, hurst, sigma, 5 / TURN, step=STEP, size=paths, seed=10)
    columns = {"paper": ["", 0.197, 0.110, "", "", 0.693, 0.068, "", "", 5.18, 0.49, ""]}
    for name, keywords in settings(0.8, 16).items():
        column = [percent(multiscale(da, "time", **keywords).n_changes == 1)]
        fit = multiscale(da, "time", changes=1, **keywords).isel(change=0)
        for segment in (0, 1):
            one = fit.isel(segment=segment)
            column += [mean(one.hurst), spread(one.hurst), coverage(one, "hurst", hurst[segment])]
            column.append(coverage(one, "sigma", sigma[segment]))
        place = TURN * fit.change_frequency
        column += [mean(place), spread(place), coverage(fit, "change_frequency", 5 / TURN)]
        columns[name] = column
    figures = ["mean", "deviation", "coverage, %", "coverage of its sigma, %"]
    names = ["exactly one found, %"] + [f"H{i}: {figure}" for i in (0, 1) for figure in figures]
    names += [f"change, rad/s: {figure}" for figure in figures[:3]]
    return table(["", *columns], zip(names, *columns.values(), strict=True))


def other_cases(paths):
    rng = np.random.default_rng(20)

    def broken(n, hurst, changes):
        return simulate.multiscale(n, hurst, 1, changes, step=STEP, size=paths, seed=rng)

    def plain(hurst):
        return simulate.fbm(6000, hurst, step=STEP, size=paths, seed=rng)

    volatility = 10 ** (0.5 * np.sin(np.linspace(0, 6 * np.pi, 5999)))
    gappy = plain(0.7).where(rng.random((paths, 6000)) > 0.01)
    fields = simulate.fbm_field((128, 128), 0.6, size=paths, seed=rng)
    cases = [
        ("two changes, n = 65,536", 65536, [0.8, 0.3, 0.7], [0.2, 2]),
        ("one change", 6000, [0.3, 0.8], [1.0]),
        ("one change, steep above", 6000, [0.3, 2.5], [1.0]),
        ("one change, steep below", 6000, [2.2, 0.5], [1.0]),
        ("stationary below", 6000, [-0.5, 0.5], [0.5]),
    ]
    runs = [(name, broken(n, h, f), "time", {}, h, f) for name, n, h, f in cases]
    runs += [
        ("fBm", plain(1.5), "time", {}, [1.5], []),
        ("fBm, 1% missing at random", gappy, "time", {}, [0.7], []),
        (
            "fBm steps, volatility swinging tenfold",
            plain(0.7).diff("time") * xr.DataArray(volatility, dims="time"),
            "time",
            {"increments": True},
            [0.7],
            [],
        ),
        ("128 x 128 isotropic field, rows pooled", fields, "x", {"pool": "y"}, [0.6], []),
    ]
    for order, corner in ((2, 0.1), (4, 0.1), (4, 0.025)):
        path = plain(0.7)
        sensed = path.copy(data=signal.filtfilt(*signal.butter(order, 2 * corner), path))
        name = f"fBm after Butterworth's filter of order {order}, twice, at {corner} a sample"
        runs.append((name, sensed, "time", {}, [0.7], []))
    rows = []
    for name, da, dim, keywords, hurst, changes in runs:
        fit = multiscale(da, dim, **keywords)
        right = fit.n_changes == len(changes)
        good = fit.isel(sample=right.values)
        parts = [good.isel(segment=i) for i in range(len(hurst))]
        places = [good.isel(change=i) for i in range(len(changes))]
        cells = [
            map(str, hurst),
            [percent(right)],
            (f"{float(part.hurst.mean()):.3f}" for part in parts),
            map(coverage, parts, ["hurst"] * 3, hurst),
            map(coverage, places, ["change_frequency"] * 2, changes),
            [percent(fit["flags"] & Flag.SMOOTHED.value > 0)],
        ]
        rows.append([name, *("; ".join(cell) for cell in cells)])
    header = ["case", "H", "right number, %", "mean H", "coverage of H, %", "of the changes, %"]
    return table([*header, "`SMOOTHED`, %"], rows)


def report(paths=200):
    return "\n\n".join(
        [
            "## Multiscale",
            f"{paths} paths a case, of 6,000 samples at a step of 0.03 unless stated. The paper's "
            "figures come from 30 paths.",
            "Fractional Brownian motion; the paper's band is 0.05 to 20 rad/s. As in the paper, H "
            "is estimated with the number of changes given. The published method ignores "
            "aliasing, which lowers its estimate of a small H.",
            no_change(paths),
            "H = 0.2 then 0.7 and sigma² = 10 then 5, changing at 5 rad/s; the paper's band is "
            "0.8 to 16 rad/s.",
            one_change(paths),
            "The default call on continuous spectra and on awkward data. Means and coverage are "
            "over the paths with the right number of changes.",
            other_cases(paths),
        ]
    )


if __name__ == "__main__":
    print(report())
