"""How every kernel is compiled."""

from collections.abc import Callable
from typing import Any

import numba

# Reassociation lets sums vectorise; the other fast-math flags would delete the tests for NaN.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "fastmath": {"reassoc", "contract"},
    "error_model": "numpy",
}


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile on first use, without the GIL, and keep the machine code on disk.

    numba caches beside the source, or in the user's cache folder when the install is read-only.
    Where neither is writable it refuses, and the kernel is compiled once per process instead.
    """
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:
        return numba.njit(**_OPTIONS)(function)


def inner(function: Callable[..., Any]) -> Callable[..., Any]:
    """A part of a kernel. It cannot be called from Python, which makes it quicker to compile."""
    options: dict[str, Any] = _OPTIONS | {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return numba.njit(**options)(function)
