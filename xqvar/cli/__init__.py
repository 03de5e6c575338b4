"""The ``xqvar`` command."""

from xqvar.cli.entry import main

__all__ = ["main"]
