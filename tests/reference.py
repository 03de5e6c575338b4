"""Slow references in plain numpy, written from the formulas."""

import numpy as np
import xarray as xr


def filtered(values, taps, dilation=1, axis=0):
    """Every position at which the filter fits; NaN where a tap that counts is missing."""
    values = np.moveaxis(np.asarray(values, float), axis, 0)
    values = np.where(np.isfinite(values), values, np.nan)
    n = len(values) - (len(taps) - 1) * dilation
    total = sum(a * values[j * dilation : j * dilation + n] for j, a in enumerate(taps) if a)
    return np.moveaxis(total, 0, axis)


def variation(values, taps=(1, -2, 1), dilation=1, axis=0, over=None):
    """The mean square and the count, over the axes ``over`` (default: all)."""
    squares = filtered(values, taps, dilation, axis) ** 2
    count = np.isfinite(squares).sum(axis=over)
    return np.nansum(squares, axis=over) / np.where(count, count, np.nan), count


def squared_correlations(first, second, hurst, reach=4000, rows=0, aspect=1.0):
    """The sum over offsets, along and across rows, of the squared correlation of two filters."""

    def covariance(a, b, along, across):
        return -sum(
            x * y * np.hypot(along + i - j, across) ** (2 * hurst)
            for i, x in enumerate(a)
            for j, y in enumerate(b)
            if x and y
        )

    along, across = np.arange(-reach, reach + 1), aspect * np.arange(-rows, rows + 1)[:, None]
    variances = covariance(first, first, 0, 0) * covariance(second, second, 0, 0)
    return (covariance(first, second, along, across) ** 2).sum() / variances


def dilated(taps, dilation):
    spread = np.zeros((len(taps) - 1) * dilation + 1)
    spread[::dilation] = taps
    return spread


def walk(shape, seed=0, dims=None):
    """A Brownian sheet: rough along every dimension."""
    values = np.random.default_rng(seed).standard_normal(shape)
    for axis in range(values.ndim):
        values = values.cumsum(axis)
    return xr.DataArray(values, dims=dims or ("t", "y", "x")[-values.ndim :])


def within(share, level, trials, sigmas=3.5):
    """Whether an observed share is what ``level`` gives, to its Monte Carlo error."""
    return abs(float(share) - level) <= sigmas * np.sqrt(level * (1 - level) / trials)


def covered(result, name, truth):
    return ((result[f"{name}_low"] <= truth) & (truth <= result[f"{name}_high"])).mean()
