"""Refuse a simulation that this process has no memory for, before it starts if that shows."""

from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import ParamSpec, TypeVar

import numpy as np

from xqvar.errors import InputError

# Asking for less than this tells nothing, and would slow small simulations down.
_SMALL_BYTES = 2**26
# A container grants any request, and kills the process that uses more than these files say.
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_ADVICE = "use fewer samples, or draw fewer at a time"

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def require(size: int) -> None:
    """Raise unless ``size`` bytes can be had. They are asked for and not touched, which is free."""
    if size > _SMALL_BYTES and not (size <= _container_limit() and _is_granted(size)):
        raise InputError(
            f"this simulation needs at least {size / 2**30:.1f} GiB of memory, which is more than "
            f"this process can have; {_ADVICE}"
        )


def _is_granted(size: int) -> bool:
    try:
        np.empty(size, np.uint8)
    except MemoryError:
        return False
    return True


def _container_limit() -> float:
    for name in _CONTAINER_LIMITS:
        try:
            return int(Path(name).read_text())
        except (OSError, ValueError):  # no such file, or "max"
            continue
    return np.inf


def guarded(simulator: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """The simulator, with the same refusal where memory runs out after all."""

    @wraps(simulator)
    def call(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        try:
            return simulator(*arguments, **keywords)
        except MemoryError:
            pass  # raising here would keep the arrays alive in the traceback
        raise InputError(f"this simulation needs more memory than this process can have; {_ADVICE}")

    return call
