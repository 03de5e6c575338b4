"""Fractional Brownian motion and fields: exact power laws."""

import math
from collections.abc import Sequence
from itertools import product

import numpy as np
import xarray as xr
from scipy import fft, special

from xqvar.errors import InputError
from xqvar.filters import difference
from xqvar.simulate import arguments, memory, roots
from xqvar.theory.powerlaw import kernel_scale, power_kernel

MAX_HURST = 4.0
# The spectrum of a field from H = 1 up sums enough aliases for cells stretched this much.
MAX_STRETCH = 16
# A path grows as n^H, and float64 must still resolve one step of it.
MAX_GROWTH = 1e14


@memory.guarded
def fbm(
    n: int,
    hurst: float,
    *,
    step: float = 1.0,
    scale: float = 0.5,
    size: int | None = None,
    seed: arguments.Seed = None,
) -> xr.DataArray:
    """Exact fractional Brownian motion along ``time``, starting at zero.

    Parameters
    ----------
    n : int
        Number of samples.
    hurst : float
        H, up to 4. From 1 up the path is an integrated motion, fixed up to a polynomial of degree
        floor(H): its first floor(H) + 1 values are zero.
    step : float
        Distance between samples.
    scale : float
        C: the semivariogram of the floor(H)-th derivative is ``C |h|^(2H - 2 floor(H))``. At
        whole H, the factor of ``|h|^(2H) log|h|`` in the generalised covariance.
    size : int, optional
        Number of independent paths, along ``sample``.
    seed : int or numpy.random.Generator, optional

    Examples
    --------
    >>> fbm(1000, 0.7, size=3, seed=0).shape
    (3, 1000)
    """
    (n,) = arguments.lengths("n", n, 1)
    hurst = _checked_hurst(hurst, n)
    step = arguments.positive("step", step)
    scale = arguments.positive("scale", scale)
    count = arguments.batch(size, (n,))
    rng = arguments.generator(seed)
    order = math.floor(hurst) + 1
    paths = np.zeros((count, n))
    if n > order:
        root = roots.even_root(lambda lag: difference_covariance(lag, hurst), n - order)
        paths[:, order:] = root.draw(count, rng)
    paths *= math.sqrt(scale) * step**hurst
    for _ in range(order):
        np.cumsum(paths, axis=1, out=paths)
    coords = arguments.grid(["time"], [n], [step])
    return arguments.labelled("fbm", paths, ["time"], coords, size, hurst=hurst, scale=scale)


def difference_covariance(lag: np.ndarray, hurst: float) -> np.ndarray:
    """Covariance of the differences of order floor(H) + 1, at unit step and scale.

    The defining sum cancels to nothing at far lags, where its Taylor series is used instead.
    """
    order = math.floor(hurst) + 1
    offsets = np.arange(-order, order + 1.0)
    weights = (-1) ** order * np.array(difference(2 * order).coefficients)
    covariance = np.empty(lag.shape)
    near = lag < order + 2
    far = lag > 64 * order
    covariance[near] = power_kernel(lag[near, None] + offsets, hurst, order) @ weights
    for where, terms in ((~near & ~far, 60), (far, 6)):
        powers = 2 * np.arange(order, order + terms)
        factors = 2 * hurst - np.arange(powers[-1])
        # These factors vanish at whole H, where the kernel has its poles: keep the quotient.
        factors[2 : 2 * order : 2] = -2 * np.arange(1, order)
        binomials = np.cumprod(factors / np.arange(1, factors.size + 1))[powers - 1]
        series = -binomials * (offsets ** powers[:, None] @ weights)
        r = lag[where]
        covariance[where] = r ** (2 * (hurst - order)) * np.polyval(series[::-1], 1 / r**2)
    return covariance / (2 * hurst if hurst.is_integer() else kernel_scale(hurst, order))


@memory.guarded
def fbm_field(
    shape: int | Sequence[int],
    hurst: float,
    *,
    step: float | Sequence[float] = 1.0,
    scale: float = 0.5,
    ratio: float = 1.0,
    azimuth: float = 0.0,
    size: int | None = None,
    seed: arguments.Seed = None,
) -> xr.DataArray:
    """A fractional Brownian field on ``(y, x)``, isotropic or stretched, zero at the origin.

    Below H = 1 it is exact (Stein's intrinsic embedding). From 1 up it is a corner of a periodic
    field with the exact spectrum and a period of four times its diameter. The longest waves are
    then missing: a filter of order M sees a variation that is short by a share of about
    ``(lag / period)^(2M - 2H)``.

    Parameters
    ----------
    shape : int or (int, int)
        Rows and columns.
    hurst : float
        H, up to 4.
    step : float or (float, float)
        Cell size along y and x. Both coordinates ascend.
    scale : float
        C, as in `fbm`, across the long axis. Along it, C is ``scale / ratio^(2H)``.
    ratio : float
        Long axis over short axis of the ellipse of equal variation.
    azimuth : float
        Direction of the long axis, in degrees clockwise from +y.
    size : int, optional
        Number of independent fields, along ``sample``.
    seed : int or numpy.random.Generator, optional

    Examples
    --------
    >>> fbm_field((64, 32), 0.7, ratio=2, azimuth=30, seed=0).dims
    ('y', 'x')
    """
    shape = arguments.lengths("shape", shape, 2)
    hurst = _checked_hurst(hurst, max(shape))
    steps = arguments.per_axis("step", step, 2)
    scale = arguments.positive("scale", scale)
    if arguments.positive("ratio", ratio) < 1:
        raise InputError(f"ratio={ratio!r} is long over short; invert it and add 90 to azimuth")
    if not (isinstance(azimuth, int | float | np.number) and np.isfinite(azimuth)):
        raise InputError(f"azimuth={azimuth!r} must be a finite number of degrees")
    count = arguments.batch(size, shape)
    rng = arguments.generator(seed)
    cos = math.cos(math.radians(azimuth))
    sin = math.sin(math.radians(azimuth))
    # From (row, column) to the plane in which the field is isotropic and has diameter 1.
    metric = np.array([[cos / ratio, sin / ratio], [-sin, cos]]) * steps
    diameter = max(math.hypot(*metric @ (shape[0] - 1, s * (shape[1] - 1))) for s in (1, -1))
    if hurst >= 1 and np.linalg.cond(metric) > MAX_STRETCH * (1 + 1e-9):
        raise InputError(
            f"from hurst=1 up, cells may be stretched at most {MAX_STRETCH}-fold, by step= and "
            "ratio= together; beyond that their finest lag would be inexact"
        )
    draw = _intrinsic if hurst < 1 else _spectral
    fields = draw(shape, hurst, metric / diameter, count, rng)
    fields -= fields[:, :1, :1].copy()
    fields *= math.sqrt(scale) * diameter**hurst
    coords = arguments.grid("yx", shape, steps)
    attrs = {"hurst": hurst, "scale": scale, "ratio": ratio, "azimuth": azimuth}
    return arguments.labelled("fbm_field", fields, ("y", "x"), coords, size, **attrs)


def _checked_hurst(hurst: float, n: int) -> float:
    hurst = arguments.positive("hurst", hurst, up_to=MAX_HURST)
    if hurst * math.log(n) > math.log(MAX_GROWTH):
        raise InputError(
            f"at hurst={hurst:g}, float64 would round away the finest detail of {n:,} samples; "
            f"use at most {int(MAX_GROWTH ** (1 / hurst)):,}"
        )
    return hurst


def _squared_norm(matrix: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """|matrix @ (row, column)|^2 on a grid."""
    form = matrix.T @ matrix
    rows = rows[:, None]
    return form[0, 0] * rows**2 + (2 * form[0, 1] * rows + form[1, 1] * columns) * columns


def _intrinsic(
    shape: Sequence[int], hurst: float, metric: np.ndarray, count: int, rng: np.random.Generator
) -> np.ndarray:
    """A stationary field with covariance ``c - r^2H + b r^2`` up to r = 1, plus a random plane."""
    power = 2 * hurst
    support, tail = (1, 0.0) if power <= 1.5 else (2, power * (2 - power) / 18)
    bowl = power / 2 - 2 * tail
    reach = support * np.linalg.norm(np.linalg.inv(metric), axis=1)
    period = roots.torus(np.add(shape, reach).tolist())
    # Wrapping a compact covariance round the torus keeps it positive definite.
    covariance = np.zeros(period)
    columns = np.arange(-int(reach[1]), int(reach[1]) + 1)
    for rows in np.array_split(np.arange(-int(reach[0]), int(reach[0]) + 1), period[0] // 128 + 2):
        r = np.sqrt(_squared_norm(metric, rows, columns))
        inner = tail + 1 - bowl - r**power + bowl * r**2
        outer = tail * np.maximum(support - r, 0) ** 3 / np.maximum(r, 1)
        for half in (columns < 0, columns >= 0):
            covariance[np.ix_(rows, columns[half])] += np.where(r <= 1, inner, outer)[:, half]
    spectrum = fft.rfft2(covariance).real.copy()
    del covariance
    fields = roots.periodic(spectrum, shape, count, rng)
    slopes = math.sqrt(2 * bowl) * rng.standard_normal((count, 2)) @ metric
    fields += slopes[:, 0, None, None] * np.arange(shape[0])[:, None]
    fields += slopes[:, 1, None, None] * np.arange(shape[1])
    return fields


def _spectral(
    shape: Sequence[int], hurst: float, metric: np.ndarray, count: int, rng: np.random.Generator
) -> np.ndarray:
    """A corner of the periodic field whose spectrum is the power law, folded by sampling."""
    dual = 2 * np.pi * np.linalg.inv(metric).T
    period = roots.torus((4 * np.linalg.norm(np.linalg.inv(metric), axis=1)).tolist())
    rows = fft.fftfreq(period[0])
    columns = fft.rfftfreq(period[1])

    def density(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        squares = _squared_norm(dual, rows, columns)
        return np.where(squares > 0, squares, np.inf) ** (-hurst - 1)

    # Far aliases vary little over the band: one typical frequency stands for all.
    folds = np.arange(-200, 201)
    near = np.minimum(np.ceil(1.5 * np.linalg.norm(metric, axis=0) / _finest(metric)), 8)
    far = np.logical_or.outer(np.abs(folds) > near[0], np.abs(folds) > near[1])
    rest = np.mean([density(folds + 0.29, folds + s * 0.29)[far].sum() for s in (1, -1)])
    spectrum = np.full((rows.size, columns.size), rest)
    for i, j in product(*(range(-int(m), int(m) + 1) for m in near)):
        spectrum += density(rows + i, columns + j)
    whole = math.floor(hurst)
    if hurst == whole:
        constant = math.factorial(whole) / 2
    else:
        constant = abs(special.rgamma(-hurst)) / special.poch(2 * (hurst - whole) + 1, 2 * whole)
    spectrum *= constant * 4 ** (hurst + 1) * np.pi * math.gamma(hurst + 1)
    return roots.periodic(spectrum / abs(np.linalg.det(metric)), shape, count, rng)


def _finest(metric: np.ndarray) -> float:
    """The shortest that a step of one cell can be, over all directions."""
    return float(np.linalg.svd(metric, compute_uv=False)[-1])
