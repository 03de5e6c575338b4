"""Speed and memory of ``smoothness``, beside the xarray expression on an even grid."""

import tracemalloc

import numpy as np
import xarray as xr
from common import best_time, expression, table

from xqvar import simulate
from xqvar.estimators.smoothness import smoothness


def transect(n, smooth=False):
    """Brownian motion at random steps; or a smooth path (H = 1.7) at slowly growing steps."""
    rng = np.random.default_rng(0)
    if smooth:
        return simulate.fbm(n, 1.7, seed=rng).assign_coords(time=np.linspace(1, 2, n) ** 2)
    gaps = rng.uniform(0.5, 1.5, n)
    return xr.DataArray(np.cumsum(rng.normal(size=n) * np.sqrt(gaps)), {"x": np.cumsum(gaps)})


def lattice(n, hurst=0.5):
    """A field with a power-law spectrum, on a conformally bent lattice."""
    frequency = np.hypot(np.fft.fftfreq(n)[:, None], np.fft.rfftfreq(n))
    noise = np.fft.rfft2(np.random.default_rng(0).normal(size=(n, n)))
    values = np.fft.irfft2(noise * np.maximum(frequency, 1 / n) ** -(hurst + 1), (n, n))
    z = (np.arange(1, n + 1)[:, None] + 1j * np.arange(1, n + 1)) / n
    z, dims = z * (z + 1) / 3, ("row", "column")
    return xr.DataArray(values, {"x": (dims, z.real), "y": (dims, z.imag)}, dims)


def peak_memory(call):
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def beside(name, da, **keywords):
    even = xr.DataArray(da.values, dims=da.dims)
    base = best_time(lambda: expression(even, even.dims), 3)
    ours = best_time(lambda: smoothness(da, **keywords).compute(), 3)
    return [name, f"{ours:.3f}", f"{base:.3f}", f"{ours / base:.1f}x"]


def growth(name, small, large):
    calls = [lambda da=da: smoothness(da) for da in (small, large)]
    times = [best_time(call, 2) for call in calls]
    peaks = [peak_memory(call) for call in calls]
    return [name, f"{times[1] / times[0]:.1f}x", f"{peaks[1] / peaks[0]:.1f}x"]


def report():
    line, grid = transect(10**6), lattice(1024)
    rows = [
        beside("transect of 10^6 points", line),
        beside("the same, smooth (further passes at higher orders)", transect(10**6, True)),
        beside("the same in 4 dask chunks (all orders at once)", line.chunk(250_000)),
        beside('the same, `method="loh"`', line, method="loh"),
        beside("1,024 x 1,024 lattice", grid),
        beside("the same, smooth", lattice(1024, 1.7)),
        beside("the same in 4 dask chunks", grid.chunk(512)),
        beside('the same, `method="loh"`', grid, method="loh"),
    ]
    scaling = [
        growth("transect, 10^6 to 10^7 points", line, transect(10**7)),
        growth("lattice, 1,024^2 to 3,240^2 points", grid, lattice(3240)),
    ]
    return "\n\n".join(
        [
            "## Uneven samples",
            "`smoothness` with its interval, beside the four-dilation xarray expression on an even "
            "grid of the same size, in float64. Lower is better.",
            table(["work", "xqvar, s", "expression, s", "ratio"], rows),
            table(["ten times the points", "time", "peak memory"], scaling),
        ]
    )


if __name__ == "__main__":
    print(report())
