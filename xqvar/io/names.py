"""Names as files spell them and as people type them."""

import re
from collections.abc import Iterable, Sequence

from xqvar.errors import ReadError

_BRACKETED = re.compile(r"(.*?\S)\s*[\[(]\s*([^\[\]()]+?)\s*[\])]")
UNIT_WORDS = re.compile(r"(?i)[kcmuµμn]?m|[muµμn]?s|sec|yr|ft|(kilo|milli|micro|nano)?met(er|re)s?")


def split_unit(name: str) -> tuple[str, str | None]:
    """A label and its unit, from ``Depth [m]``, ``Depth (m)`` or ``Depth m``."""
    if match := _BRACKETED.fullmatch(name):
        return match[1], match[2]
    label, _, last = name.rpartition(" ")
    return (label, last) if label and UNIT_WORDS.fullmatch(last) else (name, None)


def bare(name: str) -> str:
    """A name without its unit or its case."""
    return split_unit(name.strip())[0].casefold()


def listing(names: Iterable[object], most: int = 30) -> str:
    """Names for a message."""
    quoted = [repr(str(name)) for name in names]
    more = f" and {len(quoted) - most} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + more


def find(wanted: str | int, names: Sequence[str], what: str) -> int:
    """The index of a name: exact, else without case or unit, else its number from 1."""
    text = str(wanted)
    for simplify in (str, str.casefold, bare) if isinstance(wanted, str) else ():
        typed = text if simplify is str else text.strip().casefold()
        hits = [i for i, name in enumerate(names) if simplify(name) == typed]
        if len(hits) == 1:
            return hits[0]
        if hits:
            numbers = ", ".join(str(i + 1) for i in hits)
            raise ReadError(f"more than one {what} is called {text!r}; give its number: {numbers}")
    if text.isdecimal() and 1 <= int(text) <= len(names):
        return int(text) - 1
    raise ReadError(f"there is no {what} {text!r}; choose from {listing(names)}")
