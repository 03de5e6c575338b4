"""Stationary processes: Matérn, generalised exponential, Slepian, and separable fields."""

import math
from collections.abc import Callable, Sequence

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy import special
from scipy.spatial import distance

from xqvar.errors import InputError
from xqvar.filters import longer_than
from xqvar.simulate import arguments, memory, roots

MAX_SMOOTHNESS = 10.0
# A line of even points is embedded in a circle of twice its length.
_MOST_EVEN = roots.MAX_TORUS // 2 + 1


@memory.guarded
def matern(
    points: int | ArrayLike,
    smoothness: float,
    *,
    length: float = 1.0,
    variance: float = 1.0,
    size: int | None = None,
    seed: arguments.Seed = None,
) -> xr.DataArray:
    """An exact Matérn process at any points.

    The correlation is ``2^(1-nu) / Gamma(nu) u^nu K_nu(u)`` with ``u = sqrt(2 nu) h / length``.
    Detail below about 1e-7 standard deviations is lost to rounding.

    Parameters
    ----------
    points : int or array
        Positions ``(n,)`` give the dimension ``x``, and a number n stands for n even positions on
        [0, 1). ``(n, d)`` gives ``point``, and ``(rows, columns, d)`` gives ``row`` and
        ``column``, with the d <= 3 coordinates ``x``, ``y``, ``z``. At most 10,000 points, unless
        they are evenly spaced on a line.
    smoothness : float
        nu, which is the Hurst exponent; up to 10.
    length, variance : float
        The correlation length, in the units of the points, and the variance.
    size : int, optional
        Number of independent realisations, along ``sample``.
    seed : int or numpy.random.Generator, optional

    Examples
    --------
    >>> matern([0.0, 0.1, 0.5, 0.6], 1.5, size=2, seed=0).dims
    ('sample', 'x')
    """
    nu = arguments.positive("smoothness", smoothness, up_to=MAX_SMOOTHNESS)
    length = arguments.positive("length", length)
    variance = arguments.positive("variance", variance)
    where = _positions(points)
    shape = where.shape[:-1]
    flat = where.reshape(-1, where.shape[-1])
    count = arguments.batch(size, shape)
    rng = arguments.generator(seed)

    def correlation(h: np.ndarray) -> np.ndarray:
        return matern_correlation(h / length, nu)

    line = where.shape[1:] == (1,)
    step = _even_step(flat[:, 0]) if line else None
    if step:
        root = roots.even_root(lambda lag: correlation(lag * step), len(flat))
    elif len(flat) > roots.MAX_DENSE:
        raise InputError(
            f"{len(flat):,} uneven points are more than the {roots.MAX_DENSE:,} that can be "
            "simulated exactly; use fewer, or pick them from an even line or from fbm_field"
        )
    else:
        memory.require(len(flat) ** 2 * roots.PEAK_BYTES)
        matrix = distance.squareform(correlation(distance.pdist(flat)))
        np.fill_diagonal(matrix, 1.0)
        root = roots.dense(matrix)
    values = math.sqrt(variance) * root.draw(count, rng).reshape(count, *shape)
    dims = ("x",) if line else ("point",) if len(shape) == 1 else ("row", "column")
    coords = {"xyz"[i]: (dims, where[..., i]) for i in range(where.shape[-1])}
    attrs = {"smoothness": nu, "length": length, "variance": variance}
    return arguments.labelled("matern", values, dims, coords, size, **attrs)


def matern_correlation(h: np.ndarray, smoothness: float) -> np.ndarray:
    """The Matérn correlation at distances in units of the correlation length."""
    u = math.sqrt(2 * smoothness) * h
    with np.errstate(all="ignore"):
        values = 2 * (u / 2) ** smoothness * special.kv(smoothness, u) / math.gamma(smoothness)
    return np.where(np.isfinite(values), values, u < 1)


@memory.guarded
def exponential(
    n: int,
    hurst: float = 0.5,
    *,
    step: float = 1.0,
    scale: float = 1.0,
    size: int | None = None,
    seed: arguments.Seed = None,
) -> xr.DataArray:
    """The exact process along ``time`` with covariance ``exp(-scale |h|^(2 hurst))``, H < 1.

    The arguments are those of `fbm`.

    Examples
    --------
    >>> exponential(400, 0.65, step=1 / 400, scale=3, seed=0).shape
    (400,)
    """
    hurst = arguments.positive("hurst", hurst, below=1)
    return _series("exponential", lambda v: np.exp(-v), n, hurst, step, scale, size, seed)


@memory.guarded
def slepian(
    n: int,
    hurst: float = 0.5,
    *,
    step: float = 1.0,
    scale: float = 1.0,
    size: int | None = None,
    seed: arguments.Seed = None,
) -> xr.DataArray:
    """The exact process along ``time`` with covariance ``max(1 - scale |h|^(2 hurst), 0)``.

    That is a covariance only for H <= 1/2. The arguments are those of `fbm`.

    Examples
    --------
    >>> slepian(400, 0.3, step=1 / 400, scale=0.5, seed=0).shape
    (400,)
    """
    hurst = arguments.positive("hurst", hurst, up_to=0.5)
    return _series("slepian", lambda v: np.maximum(1 - v, 0), n, hurst, step, scale, size, seed)


@memory.guarded
def separable(
    shape: int | Sequence[int],
    theta: float | Sequence[float],
    *,
    hurst: float = 0.5,
    variance: float = 1.0,
    step: float | Sequence[float] = 1.0,
    size: int | None = None,
    seed: arguments.Seed = None,
) -> xr.DataArray:
    """An exact field with covariance ``variance * prod_i exp(-theta_i |h_i|^(2 hurst))``.

    Parameters
    ----------
    shape : int or sequence of int
        Samples along each axis. Up to three axes are named as the end of ``(z, y, x)``, and more
        are ``dim_0``, ``dim_1``, ...
    theta, step : float or sequence of float
        The rate of decay and the distance between samples: one for all axes, or one each.
    hurst : float
        H, below 1.
    variance : float
    size : int, optional
        Number of independent fields, along ``sample``.
    seed : int or numpy.random.Generator, optional

    Examples
    --------
    >>> separable((57, 60), theta=(0.2, 1.0), seed=0).dims
    ('y', 'x')
    """
    shape = arguments.lengths("shape", shape)
    ndim = len(shape)
    thetas = arguments.per_axis("theta", theta, ndim)
    steps = arguments.per_axis("step", step, ndim)
    hurst = arguments.positive("hurst", hurst, below=1)
    variance = arguments.positive("variance", variance)
    count = arguments.batch(size, shape)
    rng = arguments.generator(seed)
    rates = [t * h ** (2 * hurst) for t, h in zip(thetas, steps, strict=True)]
    if hurst == 0.5:
        values = rng.standard_normal((count, *shape))
        for axis, rate in enumerate(rates, 1):
            values = _autoregress(values, axis, rate)
    else:
        factors = [_axis_root(n, rate, hurst) for n, rate in zip(shape, rates, strict=True)]
        widths = [root.width for root in factors]
        roots.torus(widths)
        values = np.empty((count, *shape))
        for field in values:
            noise = rng.standard_normal(widths)
            for root in factors:
                noise = root.colour(np.moveaxis(noise, 0, -1))
            field[...] = noise
    values *= math.sqrt(variance)
    dims = list("zyx"[-ndim:]) if ndim <= 3 else [f"dim_{i}" for i in range(ndim)]
    attrs = {"theta": list(thetas), "hurst": hurst, "variance": variance}
    coords = arguments.grid(dims, shape, steps)
    return arguments.labelled("separable", values, dims, coords, size, **attrs)


def _axis_root(n: int, rate: float, hurst: float) -> roots.Circulant | roots.Dense:
    def correlation(lag: np.ndarray) -> np.ndarray:
        return np.exp(-rate * np.abs(lag) ** (2 * hurst))

    # The padding of circles would multiply over the axes, so short ones are factorised whole.
    if n <= 2048:
        return roots.dense(correlation(np.subtract.outer(np.arange(n), np.arange(n))))
    return roots.even_root(correlation, n)


def _autoregress(noise: np.ndarray, axis: int, rate: float) -> np.ndarray:
    """At H = 1/2 each axis is a Markov chain, started in its stationary law."""
    from scipy.signal import lfilter

    np.moveaxis(noise, axis, 0)[1:] *= math.sqrt(-math.expm1(-2 * rate))
    return lfilter([1.0], [1.0, -math.exp(-rate)], noise, axis=axis)


def _series(
    name: str,
    profile: Callable[[np.ndarray], np.ndarray],
    n: int,
    hurst: float,
    step: float,
    scale: float,
    size: int | None,
    seed: arguments.Seed,
) -> xr.DataArray:
    """A process whose covariance is ``profile(scale |h|^(2 hurst))``."""
    (n,) = arguments.lengths("n", n, 1)
    step = arguments.positive("step", step)
    scale = arguments.positive("scale", scale)
    count = arguments.batch(size, (n,))
    rng = arguments.generator(seed)
    root = roots.even_root(lambda lag: profile(scale * (lag * step) ** (2 * hurst)), n)
    coords = arguments.grid(["time"], [n], [step])
    values = root.draw(count, rng)
    return arguments.labelled(name, values, ["time"], coords, size, hurst=hurst, scale=scale)


def _positions(points: int | ArrayLike) -> np.ndarray:
    """The points as floats, with their coordinates along the last axis."""
    if longer_than(points, _MOST_EVEN):
        raise InputError(f"there are more than {_MOST_EVEN:,} points; use fewer")
    if np.ndim(points) == 0:
        (n,) = arguments.lengths("points", points, 1)
        roots.torus([2 * (n - 1)])
        points = np.arange(n) / n
    where = np.asarray(points)
    where = where[:, None] if where.ndim == 1 else where
    if not (
        where.dtype.kind in "iuf"
        and where.ndim <= 3
        and where.size
        and where.shape[-1] <= 3
        and np.isfinite(where).all()
    ):
        raise InputError(
            "points must be finite numbers of shape (n,), (n, d) or (rows, columns, d), with the "
            f"d <= 3 coordinates last; got {where.dtype} of shape {np.shape(points)}"
        )
    return where.astype(float)


def _even_step(x: np.ndarray) -> float | None:
    """The step, if the positions are even to within their own rounding."""
    if x.size < 2:
        return None
    error = np.abs(x - np.linspace(x[0], x[-1], x.size)).max()
    even = error <= 4 * np.finfo(float).eps * np.abs(x).max()
    return abs(x[-1] - x[0]) / (x.size - 1) if even else None
