"""What the simulators share: checks of their arguments, and the labelled result."""

import math
from collections.abc import Mapping, Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np
import xarray as xr

from xqvar.errors import InputError

MAX_VALUES = 2**28

Seed = int | Sequence[int] | np.random.SeedSequence | np.random.Generator | None


def positive(name: str, value: Any, *, below: float = math.inf, up_to: float = math.inf) -> float:
    """A finite number above zero, within an open or a closed upper bound."""
    if not (isinstance(value, Real) and 0 < float(value) < below and float(value) <= up_to):
        bound = f" and below {below:g}" if below < math.inf else ""
        bound += f" and at most {up_to:g}" if up_to < math.inf else ""
        raise InputError(f"{name}={value!r} must be a finite number above 0{bound}")
    return float(value)


def per_axis(name: str, value: Any, ndim: int) -> tuple[float, ...]:
    """One positive number for each axis; a single number serves them all."""
    values = [value] * ndim if np.ndim(value) == 0 else list(value)
    if len(values) != ndim:
        raise InputError(f"{name}={value!r} must be one number, or one for each of {ndim} axes")
    return tuple(positive(name, item) for item in values)


def lengths(name: str, value: Any, ndim: int | None = None) -> tuple[int, ...]:
    """A shape of whole numbers from 2 up; with ``ndim``, a single number serves every axis."""
    values = [value] * (ndim or 1) if np.ndim(value) == 0 else list(value)
    if not values or not all(isinstance(n, Integral) and int(n) >= 2 for n in values):
        raise InputError(f"{name}={value!r} must count samples: whole numbers from 2 up")
    if ndim and len(values) != ndim:
        raise InputError(f"{name}={value!r} must give {ndim} length(s)")
    return tuple(int(n) for n in values)


def batch(size: Any, shape: Sequence[int]) -> int:
    """How many realisations to draw. Refuses a result beyond ``MAX_VALUES``."""
    if size is not None and not (isinstance(size, Integral) and int(size) >= 1):
        raise InputError(f"size={size!r} must be a whole number from 1 up, or None for one")
    count = 1 if size is None else int(size)
    if (values := count * math.prod(shape)) > MAX_VALUES:
        raise InputError(
            f"{values:,} values are more than the {MAX_VALUES:,} of one simulation; draw fewer "
            "at a time, with a new seed for each call"
        )
    return count


def generator(seed: Seed) -> np.random.Generator:
    """The random numbers that ``seed`` stands for."""
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"seed={seed!r} must be a whole number from 0 up, a numpy Generator or None"
        ) from error


def grid(dims: Sequence[str], shape: Sequence[int], steps: Sequence[float]) -> dict[str, Any]:
    """Even coordinates from zero."""
    return {dim: np.arange(n) * step for dim, n, step in zip(dims, shape, steps, strict=True)}


def labelled(
    name: str,
    values: np.ndarray,
    dims: Sequence[str],
    coords: Mapping[str, Any],
    size: int | None,
    **attrs: Any,
) -> xr.DataArray:
    """Realisations along ``sample``, or the only one where no ``size`` was given."""
    if size is None:
        return xr.DataArray(values[0], coords, dims, name, attrs)
    return xr.DataArray(
        values, {"sample": np.arange(size), **coords}, ("sample", *dims), name, attrs
    )
