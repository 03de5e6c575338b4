"""Names for dask tasks, which must differ whenever their results can."""

from dataclasses import is_dataclass
from enum import Enum
from functools import cached_property, partial
from types import MethodType

from dask.base import tokenize

_PLAIN = {int, float, str, bool, type(None)}  # their reprs tell all values apart


def token(*values: object) -> str:
    """A digest of all that the values hold, the same for equal content.

    dask reads a dataclass by its declared fields alone, and so misses what a subclass or a method
    has added. Here records are opened first, at any depth. What remains (arrays, functions,
    other libraries' objects) goes to dask, which falls back on pickling.
    """
    foreign: dict[int, tuple[int, object]] = {}
    text = _spelt(values, (), foreign)
    return tokenize(text, [value for _, value in foreign.values()])


def _spelt(value: object, within: tuple[int, ...], foreign: dict[int, tuple[int, object]]) -> str:
    """The value as text, which dask digests far faster than nested tuples.

    ``within`` are the ids of the values round it. What cannot be spelt is numbered, and added to
    ``foreign``.
    """
    kind = type(value)
    if kind in _PLAIN:
        return repr(value)
    if id(value) in within:
        return f"<cycle {within.index(id(value))}>"
    parts = _parts(value)
    if parts is None:
        # A class is listed once. Other values are each time, or sharing one would change the token.
        key = id(value) if isinstance(value, type) else -1 - len(foreign)
        return f"<{foreign.setdefault(key, (len(foreign), value))[0]}>"
    within = (*within, id(value))
    inner = ",".join([_spelt(part, within, foreign) for part in parts])
    return f"{kind.__module__}.{kind.__qualname__}({inner})"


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
