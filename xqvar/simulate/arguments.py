"""What the simulators share: checks of their arguments, and the labelled result."""

import math
import reprlib
from collections.abc import Mapping, Sequence
from numbers import Integral, Real

import numpy as np
import xarray as xr

from xqvar.errors import InputError
from xqvar.filters import longer_than
from xqvar.simulate import memory

# 2 GiB of float64.
MAX_VALUES = 2**28
# Axes of a field or segments of a spectrum; numpy has no more axes.
MAX_ITEMS = 64

Seed = int | Sequence[int] | np.random.SeedSequence | np.random.Generator | None


def positive(
    name: str, value: object, *, below: float = math.inf, up_to: float = math.inf
) -> float:
    """A finite number above zero, within an open or a closed upper bound."""
    if not (isinstance(value, Real) and 0 < float(value) < below and float(value) <= up_to):
        bound = f" and below {below:g}" if below < math.inf else ""
        bound += f" and at most {up_to:g}" if up_to < math.inf else ""
        raise InputError(f"{name}={value!r} must be a finite number above 0{bound}")
    return float(value)


def listed(name: str, value: object, repeat: int = 1) -> list:
    """The items of a short sequence, or a single number ``repeat`` times."""
    if longer_than(value, MAX_ITEMS):
        raise InputError(
            f"{name}={reprlib.repr(value)} is too long; give at most {MAX_ITEMS} numbers"
        )
    items = np.asarray(value, dtype=object)
    return items.tolist() if items.ndim else [value] * repeat


def per_axis(name: str, value: object, ndim: int) -> tuple[float, ...]:
    """One positive number for each axis; a single number serves them all."""
    values = listed(name, value, ndim)
    if len(values) != ndim:
        raise InputError(f"{name}={value!r} must be one number, or one for each of {ndim} axes")
    return tuple(positive(name, item) for item in values)


def lengths(name: str, value: object, ndim: int | None = None) -> tuple[int, ...]:
    """A shape of whole numbers from 2 up; with ``ndim``, a single number serves every axis."""
    values = listed(name, value, ndim or 1)
    if not values or not all(isinstance(n, Integral) and int(n) >= 2 for n in values):
        raise InputError(f"{name}={value!r} must count samples: whole numbers from 2 up")
    if ndim and len(values) != ndim:
        raise InputError(f"{name}={value!r} must give {ndim} length(s)")
    return tuple(int(n) for n in values)


def batch(size: object, shape: Sequence[int]) -> int:
    """How many realisations to draw. Refuses a result beyond ``MAX_VALUES`` or the memory."""
    if size is not None and not (isinstance(size, Integral) and int(size) >= 1):
        raise InputError(f"size={size!r} must be a whole number from 1 up, or None for one")
    count = 1 if size is None else int(size)
    if (values := count * math.prod(shape)) > MAX_VALUES:
        raise InputError(
            f"{values:,} values are more than the {MAX_VALUES:,} of one simulation; draw fewer "
            "at a time, with a new seed for each call"
        )
    memory.require(values * np.dtype(float).itemsize)
    return count


def generator(seed: Seed) -> np.random.Generator:
    """The random numbers that ``seed`` stands for."""
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"seed={seed!r} must be a whole number from 0 up, a numpy Generator or None"
        ) from error


def grid(
    dims: Sequence[str], shape: Sequence[int], steps: Sequence[float]
) -> dict[str, np.ndarray]:
    """Even coordinates from zero."""
    return {dim: np.arange(n) * step for dim, n, step in zip(dims, shape, steps, strict=True)}


def labelled(
    name: str,
    values: np.ndarray,
    dims: Sequence[str],
    coords: Mapping[str, object],
    size: int | None,
    **attrs: object,
) -> xr.DataArray:
    """Realisations along ``sample``, or the only one where no ``size`` was given."""
    if size is None:
        return xr.DataArray(values[0], coords, dims, name, attrs)
    return xr.DataArray(
        values, {"sample": np.arange(size), **coords}, ("sample", *dims), name, attrs
    )
