"""Run the command, and turn whatever goes wrong into one line and an exit status."""

import os
import re
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import pairwise

import typer

from xqvar.cli.commands import app
from xqvar.cli.wording import for_shell
from xqvar.errors import InputError

BAD_INPUT = 2
INTERRUPTED = 130
# A fourth word after --coords is the file, even if that is missing.
_MOST_WORDS = {"--coords": 3}


def main(arguments: Sequence[str] | None = None) -> int:
    """Run ``xqvar`` with these arguments, by default the process's own, and return its status."""
    words = spread_lists(sys.argv[1:] if arguments is None else arguments) or ["--help"]
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with _plain_warnings(), _terminate_like_interrupt():
            status = typer.main.get_command(app).main(words, "xqvar", standalone_mode=False) or 0
            if status == INTERRUPTED:  # newer typer catches it
                raise KeyboardInterrupt
    except (KeyboardInterrupt, typer.Abort):
        _say("interrupted")
        return INTERRUPTED
    except Exception as error:
        if os.environ.get("XQVAR_TRACEBACK"):
            raise
        return _report(error)
    return status


def spread_lists(words: Sequence[str]) -> list[str]:
    """``--coords x y`` as ``--coords x --coords y``, which is all that typer parses.

    An option takes a list if its placeholder shows one, as ``NAME...`` does. The list ends at the
    next option, or at the input file.
    """
    command = typer.main.get_group(app).commands.get(words[0]) if words else None
    options = [p for p in (command.params if command else ()) if p.opts[0].startswith("-")]
    valued = {name for p in options if not getattr(p, "is_flag", False) for name in p.opts}
    lists = {
        name
        for p in options
        for name in p.opts
        if p.multiple and (str(p.metavar).endswith("...") or name in _MOST_WORDS)
    }
    spread = list(words[:1])
    name = ""
    taken = 0
    has_file = False
    for previous, word in pairwise(words):
        is_file = not has_file and previous not in valued and os.path.exists(word)
        has_file |= is_file
        is_full = taken == _MOST_WORDS.get(name)
        if not name or (taken and (is_full or is_file or re.match(r"-\D", word))):
            name = word if word in lists else ""
            taken = 0
        else:
            spread += [name] if taken else []
            taken += 1
        spread.append(word)
    return spread


def _report(error: Exception) -> int:
    # Typer's usage errors have no public base class that all its versions share.
    if hasattr(error, "format_message"):
        _say(f"error: {error.format_message().rstrip('.')}; see --help")
    elif isinstance(error, InputError | OSError):
        _say(f"error: {for_shell(str(error))}")
    elif isinstance(error, MemoryError):
        _say("error: out of memory; pass a smaller --chunks, or a larger --step")
    else:
        _say(f"error: {type(error).__name__}: {error} (XQVAR_TRACEBACK=1 shows where)")
        return 1
    return BAD_INPUT


def _say(message: str) -> None:
    printable = "".join(c if c.isprintable() else " " for c in message)
    print(f"xqvar: {printable}", file=sys.stderr)


@contextmanager
def _plain_warnings() -> Iterator[None]:
    """Show warnings after the result, where they are seen, and not beside an error's one line."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.filterwarnings("default", category=UserWarning)
        warnings.simplefilter("ignore", DeprecationWarning)
        yield
    for message in dict.fromkeys(str(warning.message) for warning in caught):
        _say(f"warning: {for_shell(message)}")


@contextmanager
def _terminate_like_interrupt() -> Iterator[None]:
    """Batch systems stop a job with SIGTERM, which would skip the clean-up of partial output."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)
