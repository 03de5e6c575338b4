"""Departures from the power law: how often each is named, and how well its cure works."""

import sys

import numpy as np
import xarray as xr
from common import percent, table
from scipy import ndimage, signal

from xqvar import Flag, simulate

HURSTS = (0.2, 0.5, 0.8)
MOVED = 0.1
SHAPES = {"series": ((4096,), 200), "raster": ((128, 128), 60)}


def clean(shape, hurst, size, rng):
    """Values [draw, *shape], scaled so that second differences along the last axis have RMS 1."""
    make = simulate.fbm if len(shape) == 1 else simulate.fbm_field
    values = make(shape[0] if len(shape) == 1 else shape, hurst, size=size, seed=rng).values
    return values / np.sqrt(np.mean(np.diff(values, 2) ** 2))


def spikes(share, height):
    def add(shape, hurst, size, rng):
        values = clean(shape, hurst, size, rng)
        hit = rng.random(values.shape) < share
        hit.reshape(size, -1)[np.arange(size), rng.integers(np.prod(shape), size=size)] = True
        return values + hit * height * rng.choice([-1, 1], values.shape)

    return add


def cliff(masked):
    def add(shape, hurst, size, rng):
        values = clean(shape, hurst, size, rng)
        across = sum(np.indices(shape)) - sum(shape) // 2 + 3
        values = values + (across > 0) * 3 * np.sqrt(shape[0])
        return np.where(across == 0, np.nan, values) if masked else values

    return add


def noise(share):
    def add(shape, hurst, size, rng):
        values = clean(shape, hurst, size, rng)
        return values + rng.normal(0, np.sqrt(share / 6), values.shape)

    return add


def stripes(shape, hurst, size, rng):
    return clean(shape, hurst, size, rng) + rng.normal(0, np.sqrt(0.5 / 6), (size, shape[0], 1))


def means(side):
    def average(shape, hurst, size, rng):
        fine = clean(tuple(side * n for n in shape), hurst, size, rng)
        blocks = fine.reshape(size, *(k for n in shape for k in (n, side)))
        return blocks.mean(axis=tuple(range(2, blocks.ndim, 2)))

    return average


def shifted(shape, hurst, size, rng):
    values = clean(tuple(n + 1 for n in shape), hurst, size, rng)
    for axis in range(1, values.ndim):
        values = (np.delete(values, 0, axis) + np.delete(values, -1, axis)) / 2
    return values


def cubic(shape, hurst, size, rng):
    coarse = clean(tuple(n // 2 for n in shape), hurst, size, rng)
    return np.array([ndimage.zoom(one, 2, order=3, mode="mirror") for one in coarse])


def slow_sensor(shape, hurst, size, rng):
    return signal.lfilter([0.4], [1, -0.6], clean((shape[0] + 50,), hurst, size, rng))[:, 50:]


def cycle(height):
    def add(shape, hurst, size, rng):
        phase = rng.uniform(0, 2 * np.pi, (size,) + (1,) * len(shape))
        wave = np.sin(2 * np.pi * sum(np.indices(shape)) / 12 + phase)
        return clean(shape, hurst, size, rng) + height * 4**hurst * wave

    return add


def as_array(values):
    return xr.DataArray(values, dims=("draw", *(("t",) if values.ndim == 2 else ("y", "x"))))


def measure(da, **keywords):
    return da.qvar.hurst(da.dims[1:], **keywords)


def with_keywords(**keywords):
    return lambda da, _: measure(da, **keywords)


def clean_lags(da, found):
    """Each draw at the lags that its own result names."""
    named = np.column_stack(
        [found.clean_lag_min.max("direction"), found.clean_lag_max.max("direction")]
    )
    named = np.where(np.isnan(named), np.nanmedian(named, axis=0), named)
    groups = [(lags, (named == lags).all(axis=1)) for lags in np.unique(named, axis=0)]
    parts = [measure(da[which], lags=tuple(lags)) for lags, which in groups]
    return xr.concat([part.drop_dims("dilation") for part in parts], "draw")


def anomalies(da, _):
    """Of the steps of a series; of the values of a raster, whose phases are all over it."""
    series = da.ndim == 2
    da = da.diff("t") if series else da
    phase = xr.DataArray(sum(np.indices(da.shape[1:])) % 12, dims=da.dims[1:])
    for k in range(12):
        da = da - da.where(phase == k).mean(da.dims[1:]) * (phase == k)
    return measure(da, increments=series)


RESISTANT = with_keywords(resistant=True)
NUGGET = with_keywords(nugget="estimate")
CELL = with_keywords(support="cell")
# What is done to the data, for which shapes, the flag that is due, and the cure.
CASES = {
    "one spike": (spikes(0, 60), "series raster", Flag.SPIKES, RESISTANT),
    "0.1% spikes": (spikes(0.001, 20), "series raster", Flag.SPIKES, RESISTANT),
    "2% spikes": (spikes(0.02, 6), "series raster", Flag.SPIKES, RESISTANT),
    "a cliff": (cliff(False), "series raster", Flag.SPIKES, RESISTANT),
    "a masked cliff": (cliff(True), "series raster", Flag.SPIKES, RESISTANT),
    "noise, 30%": (noise(0.3), "series raster", Flag.NOISE, NUGGET),
    "noise, 100%": (noise(1.0), "series raster", Flag.NOISE, NUGGET),
    "stripes, 50%": (stripes, "raster", Flag.NOISE, lambda da, _: measure(da - da.mean("x"))),
    "means of 4": (means(4), "series raster", Flag.SMOOTHED, CELL),
    "means of 30": (means(30), "series", Flag.SMOOTHED, CELL),
    "linear shift": (shifted, "series raster", Flag.SMOOTHED, clean_lags),
    "cubic x 2": (cubic, "series raster", Flag.SMOOTHED, clean_lags),
    "slow sensor": (slow_sensor, "series", Flag.SMOOTHED, clean_lags),
    "weak cycle": (cycle(0.6), "series raster", Flag.CYCLE, anomalies),
    "strong cycle": (cycle(4), "series raster", Flag.CYCLE, anomalies),
}


def departure_row(name, kind, rng):
    make, _, flag, cure = CASES[name]
    shape, size = SHAPES[kind]
    cells = [name, kind, f"`{flag.name}`"]
    for hurst in HURSTS:
        da = as_array(make(shape, hurst, size, rng))
        found = measure(da)
        if name.startswith("stripes"):
            found = found.isel(direction=[0])
        moved = (abs(found.hurst - hurst) >= MOVED).values
        named = f"{(found.flags.values[moved] & flag > 0).mean():.0%}" if moved.sum() >= 10 else "-"
        cells.append(f"{float(found.hurst.mean()):.2f}, {named}")
        if moved.mean() < 0.5:
            cells.append("-")
            continue
        cured = cure(da, found)
        covered = ((cured.hurst_low <= hurst) & (hurst <= cured.hurst_high)).mean()
        cells.append(f"{float(cured.hurst.mean()) - hurst:+.3f}, {float(covered):.0%}")
    return cells


def heavy_tailed(n, hurst, size, rng):
    """Paths with the covariance of fBm, driven by Student's t with 3 degrees of freedom."""
    lags = np.r_[0 : n + 1, n - 1 : 0 : -1]
    covariance = np.abs(lags[:, None] + [-1, 0, 1]) ** (2 * hurst) @ [0.5, -1, 0.5]
    root = np.sqrt(np.fft.rfft(covariance).real)
    return np.fft.irfft(np.fft.rfft(rng.standard_t(3, (size, 2 * n))) * root)[:, :n].cumsum(axis=1)


def clean_rows(rng):
    def row(name, draws):
        flags = [measure(as_array(values)).flags.values for values in draws]
        return [name, *(percent(np.bitwise_or.reduce(each, axis=0) != 0) for each in flags)]

    rows = [
        row(f"fBm, {' x '.join(map(str, shape))}", [clean(shape, h, size, rng) for h in HURSTS])
        for shape, size in (((200,), 2000), ((600,), 2000), ((4096,), 2000), ((128, 128), 500))
    ]
    for n in (200, 4096):
        walks = [heavy_tailed(n, hurst, 1000, rng) for hurst in HURSTS]
        rows.append(row(f"steps of Student's t (3), {n}", walks))
    return rows


def resistance_rows(rng):
    rows = []
    for kind, (shape, size) in SHAPES.items():
        draws = [as_array(clean(shape, hurst, 4 * size, rng)) for hurst in HURSTS]
        ratios = [measure(da, resistant=True).hurst.std() / measure(da).hurst.std() for da in draws]
        rows.append([kind, *(f"{float(ratio):.3f}" for ratio in ratios)])
    return rows


def departure_rows(rng, names=CASES):
    return [departure_row(name, kind, rng) for name in names for kind in CASES[name][1].split()]


def report():
    rng = np.random.default_rng(0)
    by_hurst = [f"H = {hurst}" for hurst in HURSTS]
    pairs = [text for each in by_hurst for text in (f"{each}: read, named", "cured: bias, covered")]
    return f"""
## Departures from the power law

### Named and cured

Series of 4,096 ({SHAPES["series"][1]} a cell) and rasters of 128 x 128 ({SHAPES["raster"][1]} a
cell, both directions). "Read" is the mean default estimate, and "named" the share that has the
right flag, of the estimates that are off by {MOVED} or more. Where most are, the flag's advice is
then followed. Noise is given as a share of the finest variation.

{table(["departure", "data", "flag", *pairs], departure_rows(rng))}

### Flags on clean data

Percent with any flag, in any direction. On short series at H = 0.8 most are `UNRESOLVED`: the
interval for H reaches 1, where the scale has no upper bound.

{table(["data", *by_hurst], clean_rows(rng))}

### The price of resistance

The spread of H with `resistant=True` over that without, on clean data.

{table(["data", *by_hurst], resistance_rows(rng))}
"""


if __name__ == "__main__":
    for row in departure_rows(np.random.default_rng(1), sys.argv[1:]):
        print(*row, sep=" | ")
