"""How every kernel is compiled."""

from collections.abc import Callable
from typing import Any

import numba

Compiled = Callable[..., Any]  # numba checks the types of these
Options = dict[str, Any]

_ALWAYS: Options = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
# Reassociation lets sums vectorise; the other fast-math flags would delete the tests for NaN.
_FREE_ORDER: Options = {"fastmath": {"reassoc", "contract"}}
# With no array to allocate there are no references to count, and far less to compile.
_STRICT: Options = {"_nrt": False}
_NOT_FROM_PYTHON: Options = {"no_cpython_wrapper": True}


def kernel(function: Compiled) -> Compiled:
    """Compile on first use, without the GIL, and keep the machine code on disk."""
    return _cached(function, _ALWAYS | _FREE_ORDER)


def inner(function: Compiled) -> Compiled:
    """A part of a kernel. It cannot be called from Python, which makes it quicker to compile."""
    return numba.njit(**_ALWAYS | _FREE_ORDER | _NOT_FROM_PYTHON)(function)


def strict_kernel(function: Compiled) -> Compiled:
    """A kernel that computes in the order written. It may not allocate or return an array."""
    return _cached(function, _ALWAYS | _STRICT)


def strict_inner(function: Compiled) -> Compiled:
    """A part of a strict kernel, which is copied into its callers."""
    return numba.njit(forceinline=True, **_ALWAYS | _STRICT | _NOT_FROM_PYTHON)(function)


def _cached(function: Compiled, options: Options) -> Compiled:
    """numba caches beside the source, or in the user's cache folder when the install is read-only.

    Where neither is writable it refuses, and the kernel is compiled once per process instead.
    """
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:
        return numba.njit(**options)(function)
