"""The covariance of variations on a two-dimensional fractional field.

Rows of a raster are correlated, so squared correlations are summed over both offsets. By
Parseval's identity that sum is an integral over frequency, whose cost hardly grows with the lags.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from xqvar.filters import MAX_ORDER
from xqvar.theory.powerlaw import power_kernel

MAX_RATIO = 100.0
"""A metric more oblong than this is treated as if it had this ratio of axes."""

_GROWTH = 0.07  # relative width of a frequency cell far from zero
_ALIASES = 1.9  # radius within which aliases are summed one by one, in longest periods


def plane_covariance(
    stencils: Sequence[tuple[Any, Any]], hurst: float, metric: Any, shape: Sequence[int]
) -> np.ndarray:
    """S in ``Cov(log V_a, log V_b) = 2 S[a, b] / max(N_a, N_b)``, N the positions used.

    S[a, b] is the sum over all offsets of the squared correlation of two filtered fields. It is
    positive semi-definite.

    Parameters
    ----------
    stencils
        Pairs of offsets [tap, 2], as (row, column), and coefficients [tap].
    hurst
        Above 0 and below the lowest order among the stencils.
    metric
        [2, 2]: the squared distance of an offset h is ``h @ metric @ h``. Its size is immaterial.
    shape
        Rows and columns of the field. They bound the sum where it would diverge, which is from
        H = order - 1/2 upwards; there S errs on the high side, by up to a quarter.
    """
    pairs = [(np.asarray(h, float).reshape(-1, 2), np.asarray(a, float)) for h, a in stencils]
    pairs = [(h - h.mean(axis=0), a) for h, a in pairs]
    orders = np.array([_order(*pair) for pair in pairs])
    order = int(orders.min())
    if not 0 < hurst < order:
        raise ValueError(f"H = {hurst:g} must lie between 0 and the stencils' order, {order}")
    metric = _unit_area(metric)
    inverse = np.linalg.inv(metric)

    # The integrand is even: half the plane is enough, counted twice off the row of zero frequency.
    down, height = _cells(shape[0])
    across, width = _cells(shape[1])
    across, width = np.r_[-across[:0:-1], across], np.r_[width[:0:-1], width]
    area = np.outer(np.where(down > 0, 2 * height, height), width)
    density = _aliased(down[:, None], across, hurst, inverse)
    power = np.empty((len(pairs), *area.shape))
    for out, (h, a) in zip(power, pairs, strict=True):
        rows, columns = np.exp(1j * np.outer(down, h[:, 0])), np.exp(1j * np.outer(h[:, 1], across))
        response = _denoised((rows * a) @ columns, a)
        out[:] = (response.real**2 + response.imag**2) * density
    middle = across.size // 2
    power[:, 0, middle] = 0
    pole = _pole(pairs, orders, hurst, inverse, height[0], width[middle])

    # The spectral density of power_kernel is this constant times |w|^(-2H - 2).
    constant = 4**hurst * hurst * math.gamma(hurst + 1) / math.pi
    constant *= math.gamma(order) / math.gamma(order - hurst)
    variance = np.array([_variance(h, a, hurst, metric, order) for h, a in pairs])
    root = (power * np.sqrt(area)).reshape(len(pairs), -1)
    factor = 2 * np.pi * constant / variance
    return (root @ root.T + area[0, middle] * pole**2) * np.outer(factor, factor)


def _order(offsets: np.ndarray, taps: np.ndarray) -> int:
    """The first moment that is not zero, along a direction that no lattice vector is normal to."""
    position = offsets @ (math.cos(1), math.sin(1))
    for order in range(MAX_ORDER):
        terms = taps * position**order
        if abs(terms.sum()) > 1e-9 * np.abs(terms).sum():
            return order
    return MAX_ORDER


def _unit_area(metric: Any) -> np.ndarray:
    values, vectors = np.linalg.eigh(np.asarray(metric, float))
    values = np.maximum(values / values[1], MAX_RATIO**-2)
    return (vectors * values) @ vectors.T / np.sqrt(values[0])


def _cells(length: int) -> tuple[np.ndarray, np.ndarray]:
    """Centres and widths of cells from 0 to pi: the field's own resolution at 0, wider beyond."""
    length = max(length, 3)
    end = math.asinh(_GROWTH * length / 2)
    count = math.ceil(end / _GROWTH + 0.5)
    step, size = end / (count - 0.5), np.pi / math.sinh(end)
    where = step * np.arange(count)
    return size * np.sinh(where), 2 * size * math.sinh(step / 2) * np.cosh(where)


def _square(down: Any, across: Any, form: np.ndarray) -> np.ndarray:
    return down * (form[0, 0] * down + 2 * form[0, 1] * across) + form[1, 1] * across**2


def _aliased(down: Any, across: Any, hurst: float, inverse: np.ndarray) -> np.ndarray:
    """|w|^(-2H - 2) summed over the aliases of each frequency, far ones by an integral."""
    radius = _ALIASES * math.sqrt(inverse.diagonal().max() + abs(inverse[0, 1]))
    reach = (radius * np.sqrt(inverse.diagonal()[::-1])).astype(int)
    i, j = np.mgrid[-reach[0] : reach[0] + 1, -reach[1] : reach[1] + 1]
    near = _square(i, j, inverse) <= radius**2
    total = np.zeros(np.broadcast(down, across).shape)
    for row, column in zip(2 * np.pi * i[near], 2 * np.pi * j[near], strict=True):
        square = _square(down + row, across + column, inverse)
        square[square == 0] = np.inf
        total += square ** (-hurst - 1)
    covered = 4 * np.pi * near.sum()  # squared radius of the disc that those aliases fill
    return total + covered**-hurst / (4 * np.pi * hurst)


def _denoised(response: np.ndarray, taps: np.ndarray) -> np.ndarray:
    """A frequency response without the rounding error that the spectrum's pole would magnify."""
    return np.where(np.abs(response) > 1e-15 * np.abs(taps).sum(), response, 0)


def _pole(
    pairs: list, orders: np.ndarray, hurst: float, inverse: np.ndarray, height: float, width: float
) -> np.ndarray:
    """The mean cross-spectra in the cell at zero, along rays on which they are power laws."""
    edge, side = np.linspace(-15, 15, 16) / 32, np.full(16, 0.5)
    rim = np.c_[np.r_[edge, side] * height, np.r_[side, edge] * width]
    rays = np.empty((len(pairs), len(rim)), complex)
    for out, (h, a), exponent in zip(rays, pairs, 2 * (orders - hurst), strict=True):
        node = math.sqrt(exponent / (exponent + 2))
        w = node * rim
        density = _square(w[:, 0], w[:, 1], inverse) ** (-hurst - 1)
        weight = 2 * density * node ** (2 - exponent) / exponent / len(rim)
        out[:] = _denoised(np.exp(1j * w @ h.T) @ a, a) * np.sqrt(weight)
    return (rays @ rays.conj().T).real


def _variance(
    offsets: np.ndarray, taps: np.ndarray, hurst: float, metric: np.ndarray, order: int
) -> float:
    gap = offsets[:, None] - offsets
    distance = np.sqrt(_square(gap[..., 0], gap[..., 1], metric))
    return float(taps @ power_kernel(distance, hurst, order) @ taps)
