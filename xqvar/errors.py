"""The exceptions of xqvar. Each message names the cause and the cure."""

from collections.abc import Sequence


class InputError(ValueError):
    """The data or an argument does not suit the call."""


class UnevenError(InputError):
    """The call needs evenly spaced samples, and the coordinates are not."""


class OrderError(InputError):
    """Loose points form no curve or lattice whose order can be recovered."""


class ReadError(InputError):
    """A file cannot be read as data."""


def check_choice(name: str, value: object, choices: Sequence[str]) -> None:
    """Refuse a keyword's value unless it is one of ``choices``."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name}={value!r} is unknown here; use {', '.join(map(repr, choices))}")
