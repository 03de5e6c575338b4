"""Hurst exponent and directional scale by quadratic variations.

Importing the package registers the accessors ``da.qvar`` and ``ds.qvar``.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from xqvar import accessor as accessor
from xqvar.errors import InputError, OrderError, ReadError, UnevenError
from xqvar.flags import Flag
from xqvar.version import __version__ as __version__

if TYPE_CHECKING:
    from xqvar import simulate
    from xqvar.inputs.ordering import order_curve, order_lattice
    from xqvar.io import read, write

__all__ = [
    "Flag",
    "InputError",
    "OrderError",
    "ReadError",
    "UnevenError",
    "order_curve",
    "order_lattice",
    "read",
    "simulate",
    "write",
]

# Loaded on first use, which keeps the import light.
_HOMES = {
    "order_curve": "inputs.ordering",
    "order_lattice": "inputs.ordering",
    "read": "io",
    "write": "io",
}


def __getattr__(name: str) -> Any:
    if name in ("io", "simulate"):
        return import_module(f"xqvar.{name}")
    if name in _HOMES:
        return getattr(import_module(f"xqvar.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'xqvar' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
