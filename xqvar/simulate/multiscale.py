"""Fractional Brownian motion whose H changes with frequency (Bardet and Bertrand 2007)."""

import math
from collections.abc import Sequence

import numpy as np
import xarray as xr
from scipy import special

from xqvar.errors import InputError
from xqvar.simulate import arguments, memory
from xqvar.simulate.roots import periodic, torus

Numbers = float | Sequence[float]


@memory.guarded
def multiscale(
    n: int,
    hurst: Numbers,
    sigma: Numbers,
    change_frequency: Numbers,
    *,
    step: float = 1,
    size: int | None = None,
    seed: arguments.Seed = None,
) -> xr.DataArray:
    """Multiscale fractional Brownian motion, starting at zero.

    Between two changes the spectral density at angular frequency w is sigma^2 / |w|^(2H + 1), so
    that E (X(t + h) - X(t))^2 is its integral against 4 sin^2(w h / 2) over all real w. The
    samples carry the aliases of all higher frequencies. They are drawn on a circle at least four
    times as long as the path, which holds the variogram to 1% up to a quarter of its length.

    Parameters
    ----------
    n : int
        Number of samples.
    hurst : sequence of float
        H of each segment, low frequencies first. It may pass 1, and all but the last may be zero
        or negative (-0.5 is a flat spectrum).
    sigma : float or sequence of float
        One for each segment. A single number is that of the first, and the others then make the
        spectrum continuous.
    change_frequency : float or sequence of float
        Rising frequencies below Nyquist's, in cycles per unit of time; one fewer than segments.
    step : float
        Time between samples.
    size : int, optional
        Number of independent paths, along ``sample``.
    seed : int or numpy.random.Generator, optional

    Examples
    --------
    >>> multiscale(1000, [0.2, 0.7], [3.0, 2.0], 0.8, step=0.03, size=4, seed=0).sizes
    Frozen({'sample': 4, 'time': 1000})
    """
    shape = arguments.lengths("n", n, 1)
    step = arguments.positive("step", step)
    count = arguments.batch(size, shape)
    hursts, sigmas, changes = _segments(hurst, sigma, change_frequency, step)
    order = max(math.floor(hursts[0]) + 1, 1)
    (length,) = torus([max(4 * shape[0], 2**14)])
    spectrum = difference_spectrum(length, order, hursts, sigmas, changes, step)
    values = periodic(spectrum, shape, count, arguments.generator(seed))
    for _ in range(order):
        values[:, 0] = 0
        np.cumsum(values, axis=1, out=values)
    attrs = {"hurst": hursts, "sigma": sigmas, "change_frequency": changes}
    coords = arguments.grid(["time"], shape, [step])
    return arguments.labelled("multiscale", values, ["time"], coords, size, **attrs)


def _segments(
    hurst: Numbers, sigma: Numbers, change_frequency: Numbers, step: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    given = {"hurst": hurst, "sigma": sigma, "change_frequency": change_frequency}
    items = [arguments.listed(name, value) for name, value in given.items()]
    try:
        hursts, sigmas, changes = (np.array(numbers, float).ravel() for numbers in items)
    except (TypeError, ValueError) as error:
        raise InputError("hurst, sigma and change_frequency must be numbers") from error
    if changes.size != hursts.size - 1 or sigmas.size not in (1, hursts.size):
        raise InputError(
            f"{changes.size} change frequencies make {changes.size + 1} segments; give hurst for "
            "each, and sigma for each or for the first alone"
        )
    if not (np.diff(np.r_[0, changes, 0.5 / step]) > 0).all():
        raise InputError(
            f"change_frequency={change_frequency!r} must rise from above 0 to below Nyquist's "
            f"{0.5 / step:g}, in cycles per unit; divide angular frequencies by 2 pi"
        )
    if not ((np.abs(hursts) <= 10).all() and hursts[-1] > 0):
        raise InputError(f"hurst={hurst!r} must lie between -10 and 10, and the last above 0")
    for value in sigmas.tolist():
        arguments.positive("sigma", value)
    if sigmas.size == 1:
        sigmas = np.cumprod(np.r_[sigmas, (2 * np.pi * changes) ** np.diff(hursts)])
    return hursts, sigmas, changes


def difference_spectrum(
    length: int, order: int, hurst: np.ndarray, sigma: np.ndarray, changes: np.ndarray, step: float
) -> np.ndarray:
    """The two-sided density of the differences, averaged over each Fourier cell of a circle.

    Averaging gives the cell at zero its true power, which is what carries long memory.
    """
    slopes = 2 * hurst + 1
    levels = sigma**2 * (step / (2 * np.pi)) ** (slopes - 1)
    f = np.arange(length // 2 + 1) / length
    edges = np.r_[0, f[1:] - 0.5 / length, 0.5]
    bounds = np.r_[0, changes * step, 0.5]
    power = np.zeros_like(f)
    for index, (slope, level) in enumerate(zip(slopes, levels, strict=True)):
        exponent = 2 * order + 1 - slope
        within = np.clip(edges, bounds[index], bounds[index + 1])
        if index == 0:
            power += level * np.diff(within**exponent) / exponent
        else:
            width = np.log1p(np.diff(within) / within[:-1])
            power += level * within[:-1] ** exponent * width * special.exprel(exponent * width)
    # The aliases are smooth in frequency, and the zeta function is slow.
    nodes = np.linspace(0, 0.5, 4097)
    aliases = special.zeta(slopes[-1], 1 + nodes) + special.zeta(slopes[-1], 1 - nodes)
    density = power / np.diff(edges) + levels[-1] * np.interp(f, nodes, aliases) * f ** (2 * order)
    return density * (2 * np.pi * np.sinc(f)) ** (2 * order)
