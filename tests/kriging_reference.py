"""Slow, plain kriging and simulation, for the tests of kriging and of mean errors."""

from itertools import product

import numpy as np
import xarray as xr
from scipy import fft, linalg, ndimage

from xqvar.theory.structures import Model, Structure


def one(kind, length, smoothness=np.nan, variance=1.0, **more):
    """A model of one structure."""
    return Model((Structure(kind, variance, length, smoothness),), **more)


def distances(model, a, b):
    """Between positions (n, axes) and (m, axes)."""
    offsets = np.moveaxis(a[:, None] - b[None], -1, 0)
    return np.abs(offsets[0]) if len(offsets) == 1 else model.distance(*offsets)


def dense(model, positions, values, targets, degree=0):
    """The textbook system with Lagrange multipliers: the estimate, and a new value's error."""
    powers = [p for p in product(range(degree + 1), repeat=positions.shape[1]) if sum(p) <= degree]

    def monomials(places):
        scaled = (places - positions.mean(axis=0)) / np.ptp(positions)
        return np.prod(scaled[:, None] ** np.array(powers), axis=2)

    known = monomials(positions)
    among = model.signal.covariance(distances(model, positions, positions))
    among += model.nugget * np.eye(len(values))
    matrix = np.block([[among, known], [known.T, np.zeros((len(powers),) * 2)]])
    between = model.signal.covariance(distances(model, positions, targets))
    right = np.vstack([between, monomials(targets).T])
    weights = linalg.lu_solve(linalg.lu_factor(matrix), right)
    variance = model.covariance(0.0) - (weights * right).sum(axis=0)
    return values @ weights[: len(values)], np.sqrt(variance)


def field(model, shape, rng):
    """A stationary field on unit cells, y rising, cut from a larger periodic one."""
    padded = [3 * size for size in shape]
    y, x = np.meshgrid(*(fft.fftfreq(size, 1 / size) for size in padded), indexing="ij")
    spectrum = fft.rfft2(model.covariance(model.distance(x, y))).real.clip(0)
    values = fft.irfft2(np.sqrt(spectrum) * fft.rfft2(rng.standard_normal(padded)), padded)
    coords = {"y": np.arange(float(shape[0])), "x": np.arange(float(shape[1]))}
    return xr.DataArray(values[: shape[0], : shape[1]], coords, ("y", "x"))


def clouds(shape, rng, size=6.0, share=1 / 3):
    """True in ragged patches."""
    layers = [
        ndimage.gaussian_filter(rng.standard_normal(shape), width) * width**1.7
        for width in (size, size / 3, size / 9)
    ]
    cover = sum(layers)
    return cover > np.quantile(cover, 1 - share)


def cells(da):
    """Positions (n, 2) of a raster's cells, in C order."""
    y, x = xr.broadcast(da.y, da.x)
    return np.column_stack([x.values.ravel(), y.values.ravel()])


def points(positions, values=np.nan, names="xyz"):
    """Scattered points as a DataArray."""
    coords = {name: ("point", column) for name, column in zip(names, positions.T, strict=False)}
    return xr.DataArray(np.full(len(positions), values), coords, "point")
