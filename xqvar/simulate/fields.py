"""Stationary fields on large grids, by circulant embedding."""

import math
from collections.abc import Sequence
from numbers import Real

import numpy as np
import xarray as xr
from scipy import fft

from xqvar.errors import InputError
from xqvar.simulate import arguments, roots
from xqvar.theory.structures import Model, Structure

MAX_SMOOTHNESS = 10.0
_TOLERANCE = 1e-4
"""Of the variation of the finest second differences: what negative eigenvalues may amount to."""
_GROWTH = 1.5


def matern_field(
    shape: int | Sequence[int],
    smoothness: float,
    *,
    length: float = 1.0,
    variance: float = 1.0,
    nugget: float = 0.0,
    ratio: float = 1.0,
    smooth_azimuth: float = 0.0,
    step: float | Sequence[float] = 1.0,
    size: int | None = None,
    seed: arguments.Seed = None,
) -> xr.DataArray:
    """A Matérn field with white noise on a raster, with dimensions ``(y, x)``.

    The raster is a corner of a periodic grid (Wood and Chan 1994), which is widened until the
    covariance is exact to 1e-4 of the finest variation. That takes about ten lengths.

    Parameters
    ----------
    shape : int or (int, int)
        Rows and columns.
    smoothness, length, variance : float
        As in `matern`. ``length`` is in the units of ``step``.
    nugget : float
        The variance of the noise.
    ratio, smooth_azimuth : float
        ``length`` holds along this azimuth, in degrees clockwise from +y, and ``length / ratio``
        across it.
    step : float or (float, float)
        The distance between rows and between columns.
    size : int, optional
        Number of independent fields, along ``sample``.
    seed : int or numpy.random.Generator, optional

    Examples
    --------
    >>> matern_field((200, 300), 1.5, length=10, nugget=0.01, seed=0).shape
    (200, 300)
    """
    shape = arguments.lengths("shape", shape, 2)
    steps = arguments.per_axis("step", step, 2)
    structure = Structure(
        "matern",
        arguments.positive("variance", variance),
        arguments.positive("length", length),
        arguments.positive("smoothness", smoothness, up_to=MAX_SMOOTHNESS),
    )
    if not (isinstance(nugget, Real) and isinstance(smooth_azimuth, Real)):
        raise InputError(f"nugget={nugget!r} and smooth_azimuth={smooth_azimuth!r} must be numbers")
    model = Model((structure,), nugget, arguments.positive("ratio", ratio), smooth_azimuth)
    count = arguments.batch(size, shape)
    values = draw(model, shape, steps, count, arguments.generator(seed))
    attrs = {"smoothness": smoothness, "length": length, "variance": variance, "nugget": nugget}
    attrs |= {"ratio": ratio, "smooth_azimuth": smooth_azimuth}
    coords = arguments.grid("yx", shape, steps)
    return arguments.labelled("matern", values, ["y", "x"], coords, size, **attrs)


def draw(
    model: Model,
    shape: Sequence[int],
    steps: Sequence[float],
    count: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """[count, y, x]: fields of any model that has a sill."""
    spectrum = _embedding(model.signal, shape, steps)
    return roots.periodic(spectrum + model.nugget, shape, count, rng)


def _embedding(model: Model, shape: Sequence[int], steps: Sequence[float]) -> np.ndarray:
    """The eigenvalues of the covariance on the first periodic grid that is wide enough."""
    near = model.distance([0, steps[1]], [steps[0], 0])
    finest = (8 * model.semivariance(near) - 2 * model.semivariance(2 * near)).min()
    allowed = max(_TOLERANCE * finest, 100 * np.finfo(float).eps * model.sill)
    reach = max(structure.length for structure in model.structures) * max(1, 1 / model.ratio)
    while True:
        least = [max(2 * n, 4 * reach / step) for n, step in zip(shape, steps, strict=True)]
        if math.prod(least) > roots.MAX_TORUS:
            raise InputError(
                f"this field needs a periodic grid of over {roots.MAX_TORUS:,} cells; use fewer "
                "cells or a shorter length, or fbm_field for a length far beyond the extent"
            )
        rows, columns = roots.torus(least)
        y = fft.fftfreq(rows, 1 / rows) * steps[0]
        x = np.arange(columns // 2 + 1) * steps[1]
        half = np.empty((rows, x.size))
        for block in np.array_split(np.arange(rows), 1 + half.size // 2**20):
            half[block] = model.covariance(model.distance(x, y[block, None]))
        # The covariance is even, so its transform down the columns is Hermitian along the rows.
        spectrum = fft.hfft(fft.fft(half, axis=0), columns)[:, : x.size]
        if -np.minimum(spectrum, 0).mean() <= allowed:
            return spectrum
        reach = _GROWTH * max(reach, min(rows * steps[0], columns * steps[1]) / 4)
