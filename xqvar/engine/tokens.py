"""Names for dask tasks, which must differ whenever their results can."""

from dataclasses import is_dataclass
from enum import Enum
from functools import cached_property, partial
from types import MethodType

from dask.base import tokenize


def token(*values: object) -> str:
    """A digest of all that the values hold, the same for equal content.

    dask reads a dataclass by its declared fields alone, and so misses what a subclass or a method
    has added. Here records are opened first, at any depth. What remains (numbers, arrays,
    functions, other libraries' objects) goes to dask, which falls back on pickling.
    """
    return tokenize(_content(values, ()))


def _content(value: object, within: tuple[int, ...]) -> object:
    """The value with its records turned into tuples. ``within`` are the ids of those round it."""
    if id(value) in within:
        return "cycle", within.index(id(value))
    parts = _parts(value)
    if parts is None:
        return value
    within = (*within, id(value))
    kind = type(value)
    return f"{kind.__module__}.{kind.__qualname__}", [_content(part, within) for part in parts]


def _parts(value: object) -> list[object] | None:
    """What a container or a record holds; None for anything else."""
    if isinstance(value, tuple | list):
        return list(value)
    if isinstance(value, set | frozenset):
        return sorted(value, key=repr)
    if isinstance(value, dict):
        return list(value.items())
    if isinstance(value, partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, type | Enum):
        return None
    if is_dataclass(value) or type(value).__module__.startswith("xqvar."):
        return [type(value), *_attributes(value)]
    return None


def _attributes(record: object) -> list[tuple[str, object]]:
    """By name. A cached property follows from the rest, and may or may not be there yet."""
    kind = type(record)
    slots = [name for base in kind.__mro__ for name in getattr(base, "__slots__", ())]
    return [
        (name, getattr(record, name, None))
        for name in sorted({*slots, *getattr(record, "__dict__", ())})
        if not isinstance(getattr(kind, name, None), cached_property)
    ]
