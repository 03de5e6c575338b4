"""What a power law predicts for the variation of a filter."""

from typing import Any

import numpy as np

from xqvar.filters import Filter


def _poles(hurst: np.ndarray, order: int, skip: Any = 0) -> np.ndarray:
    """The product of 1 - H/j over the whole numbers j below ``order``, except ``skip``."""
    product = np.ones_like(hurst)
    for j in range(1, order):
        product = product * np.where(skip == j, 1.0, 1 - hurst / j)
    return product


def power_kernel(distance: Any, hurst: Any, order: int) -> np.ndarray:
    """A generalised covariance ``-r^(2H) / prod(1 - H/j)``, for filters of at least ``order``.

    Such filters are blind to r^(2j) for j below ``order``. The nearest one is subtracted, so the
    kernel passes smoothly through whole H, where it gains a logarithm. Arguments broadcast.
    """
    distance, hurst = np.abs(np.asarray(distance, float)), np.asarray(hurst, float)
    whole = np.clip(np.round(hurst), 0, order - 1)
    log = np.log(np.where(distance > 0, distance, 1.0))
    rise = 2 * (hurst - whole) * log
    relative = np.where(rise == 0, 1.0, np.expm1(rise) / np.where(rise == 0, 1.0, rise))
    smooth = 2 * whole * log * np.exp(2 * whole * log) * relative
    kernel = np.where(whole == 0, -np.exp(rise), smooth) / _poles(hurst, order, whole)
    return np.where(distance > 0, kernel, 0.0)


def expected_variation(filter: Filter, hurst: Any, order: int | None = None) -> np.ndarray:
    """The variation at unit lag under ``power_kernel`` of ``order`` (default: the filter's)."""
    pairs = filter.pairs
    hurst = np.asarray(hurst, float)[..., None]
    return power_kernel(np.arange(1, pairs.size + 1), hurst, order or filter.order) @ pairs


def kernel_scale(hurst: Any, order: int) -> np.ndarray:
    """The scale C of a process whose generalised covariance is ``power_kernel``.

    C belongs to the 2D-th derivative, D = floor(H), whence the factor (s+1)...(s+2D) with
    s = 2(H - D). It is infinite at whole H.
    """
    hurst = np.asarray(hurst, float)
    derivative = np.ones_like(hurst)
    for d in range(1, order):
        factor = (2 * (hurst - d) + 1) * (2 * (hurst - d) + 2)
        derivative = derivative * np.where(hurst >= d, factor, 1.0)
    with np.errstate(divide="ignore"):
        return derivative / np.abs(_poles(hurst, order))


def scale_constant(filter: Filter, hurst: Any) -> np.ndarray:
    """k in ``variation = C * k * lag^(2H)`` (Azaïs et al., 3.4). It is zero at whole H."""
    return expected_variation(filter, hurst) / kernel_scale(hurst, filter.order)


def variation_of_steps(filter: Filter, dilation: int, hurst: Any) -> np.ndarray:
    """The variation of fractional Gaussian noise of unit variance: the steps of fBm, H below 1."""
    pairs = filter.pairs
    lag, power = dilation * np.arange(1.0, pairs.size + 1), 2 * np.asarray(hurst, float)[..., None]
    correlation = ((lag + 1) ** power - 2 * lag**power + (lag - 1) ** power) / 2
    return filter.energy + correlation @ pairs
