"""The application, and how a function becomes one of its commands."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Annotated, TypeVar

import typer

from xqvar import __version__
from xqvar.cli.options import Job

Command = TypeVar("Command", bound=Callable[..., None])

app = typer.Typer(
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)


def command(name: str, *examples: str) -> Callable[[Command], Command]:
    """Add a command. Its first parameter, a `Job`, stands for the options that all share."""

    def add(function: Command) -> Command:
        epilog = _examples(*(f"{name} {example}" for example in examples))
        app.command(name, epilog=epilog)(_with_job(function))
        return function

    return add


def _with_job(function: Callable[..., None]) -> Callable[..., None]:
    """Show typer the fields of ``Job`` in place of the function's first parameter."""
    shared = inspect.signature(Job).parameters
    _, *own = inspect.signature(function).parameters.values()

    @wraps(function)
    def wrapper(**given: object) -> None:
        job = Job(**{name: given.pop(name) for name in shared})  # type: ignore[arg-type]
        function(job, **given)

    parameters = [p.replace(kind=p.KEYWORD_ONLY) for p in (*shared.values(), *own)]
    wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {p.name: p.annotation for p in parameters}
    return wrapper


def _examples(*lines: str) -> str:
    # \b keeps the help formatter from joining the lines.
    return "\b\nExamples:\n" + "\n".join(f"  xqvar {line}" for line in lines)


def _version(wanted: bool) -> None:
    if wanted:
        print(f"xqvar {__version__}")
        raise typer.Exit


@app.callback(
    epilog=_examples(
        "demo",
        "hurst dem.tif --plot fit.png",
        "map dem.tif --window 64 -o roughness.tif",
        "smoothness core.csv --variable d18O --coords Age",
    )
)
def _root(
    version: Annotated[
        bool, typer.Option("--version", help="Show the version.", callback=_version, is_eager=True)
    ] = False,
) -> None:
    """Roughness (Hurst exponent H) and scale of series and rasters, with intervals."""
