"""Where a command computes, and its progress bar."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

from xqvar.errors import InputError

_CONNECT_SECONDS = 10


@contextmanager
def scheduler(address: str | None) -> Iterator[None]:
    """Compute on the cluster at ``address``, or on this machine's threads."""
    import dask

    from xqvar.io.streaming import thread_pool

    if address is None:
        with thread_pool() as pool, dask.config.set(pool=pool):
            yield
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs dask.distributed; pip install distributed") from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS)
    except (OSError, ValueError) as error:
        raise InputError(f"no dask scheduler answers at {address} ({error})") from error
    with client:
        if not client.nthreads():
            print(f"xqvar: waiting for a worker to join {address}", file=sys.stderr)
        yield


@contextmanager
def progress(text: str = "measuring") -> Iterator[None]:
    """A bar on standard error, if that is a terminal. It counts tasks that run in this process."""
    if not sys.stderr.isatty():
        yield
        return
    from dask.callbacks import Callback
    from rich.console import Console
    from rich.progress import Progress, TimeElapsedColumn

    columns = (*Progress.get_default_columns(), TimeElapsedColumn())
    bar = Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False)
    task = bar.add_task(text, total=None)

    def advance(key: object, result: object, graph: object, state: dict, worker: object) -> None:
        done = len(state["finished"])
        left = sum(len(state[stage]) for stage in ("ready", "waiting", "running"))
        bar.update(task, completed=done, total=done + left)

    with bar, Callback(posttask=advance):
        yield
