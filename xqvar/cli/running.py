"""One run of a command: read, estimate, save, report."""

import inspect
import os
import sys
import tempfile
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xqvar.accessor import QvarAccessor
from xqvar.cli import computing, inputs, report
from xqvar.cli.options import Job
from xqvar.cli.wording import printable
from xqvar.errors import InputError
from xqvar.io import demo_elevation, targets, writing

_PICTURES = (".png", ".pdf", ".svg", ".jpg", ".jpeg")
# A larger result goes to its file block by block, and is never held whole.
_STREAM_BYTES = 64 * 2**20
_PICTURE_CELLS = 1000


def run(estimator: str, /, job: Job, **given: Any) -> None:
    """Apply ``da.qvar.<estimator>`` to the job's file."""
    keywords = inputs.parse(given)
    if estimator == "local":
        _check_map_options(keywords)
    save = _check_outputs(job)
    with ExitStack() as outputs, computing.scheduler(job.scheduler), computing.progress():
        da, positions = inputs.load(job)
        result = _estimate(estimator, job, da, positions, keywords)
        streamed = job.output is not None and result.nbytes > _STREAM_BYTES and not job.json
        if not streamed:
            result = result.compute()
        if job.plot:
            shown = _thinned(result) if estimator == "local" else result
            _save_picture(shown, outputs.enter_context(targets.atomic(job.plot, job.overwrite)))
        if job.output and save:
            save(result, outputs.enter_context(targets.atomic(job.output, job.overwrite)))
    if job.json:
        print(writing.to_json(result))
    else:
        report.show(result, report.title(job.file, da), values=not streamed)
    _announce(job.json, job.output, job.plot)


def run_demo(plot: Path | None, json: bool, overwrite: bool) -> None:
    """Measure the sample elevation model. Its default picture is replaced by each run."""
    if plot is None:
        folder = Path() if os.access(".", os.W_OK) else Path(tempfile.mkdtemp())
        plot, overwrite = folder / "xqvar-demo.png", True
    _check_picture(plot, overwrite)
    da = demo_elevation()
    with computing.progress("measuring (the first run compiles, and takes longer)"):
        result = da.qvar.hurst()
    with targets.atomic(plot, overwrite) as scratch:
        figure = _figure(figsize=(11, 4.4))
        left, right = figure.subplots(1, 2)
        da.plot.imshow(ax=left, cmap="cividis")
        left.set(title="Jacksboro fault, Tennessee", aspect=1.25)
        left.locator_params(nbins=5)
        result.qvar.plot(ax=right)
        figure.savefig(scratch, dpi=130)
    if json:
        print(writing.to_json(result))
    else:
        report.show(result, report.title("Jacksboro fault, Tennessee", da))
    _announce(json, plot)


def _announce(json: bool, *paths: Path | None) -> None:
    for path in filter(None, paths):
        print(f"Wrote {printable(path)}", file=sys.stderr if json else sys.stdout)


def _check_map_options(keywords: dict[str, Any]) -> None:
    """``map`` has the options of three estimators, and takes those of the one chosen."""
    name = keywords["estimator"]
    if name in ("hurst", "scale", "separable"):
        calls = (QvarAccessor.local, getattr(QvarAccessor, name))
        known = {key for call in calls for key in inspect.signature(call).parameters}
        if foreign := keywords.keys() - known:
            raise InputError(f"--{min(foreign)} is no option of --estimator {name}; leave it out")


def _check_picture(path: Path, overwrite: bool) -> None:
    if path.suffix.lower() not in _PICTURES:
        raise InputError(
            f"cannot tell a format from {path.name!r}; end it in {', '.join(_PICTURES)}"
        )
    targets.check_target(path, overwrite)


def _check_outputs(job: Job) -> Callable[[xr.Dataset, Path], None] | None:
    """Find what is wrong with the outputs before the work is done, and return the writer."""
    outputs = [path for path in (job.output, job.plot) if path]
    targets.check_apart(outputs, [Path(job.file).expanduser()])
    if job.plot:
        _check_picture(job.plot, job.overwrite)
    if job.output is None:
        return None
    save = writing.writer(job.output)
    targets.check_target(job.output, job.overwrite)
    return save


def _estimate(
    estimator: str, job: Job, da: xr.DataArray, positions: list[str], keywords: dict[str, Any]
) -> xr.Dataset:
    if "pool" in keywords:
        keywords["pool"] = inputs.dimensions(da, keywords["pool"])
    for key in ("spacing", "window", "step"):
        if isinstance(sizes := keywords.get(key), dict):
            keywords[key] = {inputs.name_in(d, da.dims, "dimension"): n for d, n in sizes.items()}
    keywords["dim"] = inputs.dimensions(da, job.dim)
    loose = keywords.pop("loose", None)
    if loose not in (None, "curve", "lattice"):
        raise InputError(f"--loose takes curve or lattice, not {loose!r}")
    if estimator == "smoothness":
        keywords |= {"coords": positions or None, "ordered": loose != "curve"}

    def call(part: xr.DataArray) -> xr.Dataset:
        if loose == "lattice":
            part = _as_lattice(part, positions)
        return getattr(part.qvar, estimator)(**keywords)

    if job.by is None:
        return call(da)
    name = inputs.name_in(job.by, [n for n, c in da.coords.items() if c.ndim == 1], "column")
    labels, results = [], []
    for label, part in da.groupby(name):
        labels.append(label)
        try:
            results.append(call(part))
        except InputError as error:
            raise InputError(f"where {name} is {label}: {error}") from error
    along = xr.DataArray(labels, dims=name, name=name)
    return xr.concat(results, along, coords="different", compat="equals", join="outer")


def _as_lattice(da: xr.DataArray, positions: list[str]) -> xr.DataArray:

    from xqvar.inputs.ordering import order_lattice

    if da.ndim != 1 or len(positions) != 2:
        raise InputError("--loose lattice needs a table of points, and two columns in --coords")
    index = order_lattice(np.column_stack([da[name] for name in positions]))
    return da.isel({da.dims[0]: xr.Variable(("lattice_row", "lattice_column"), index)})


def _thinned(maps: xr.Dataset) -> xr.Dataset:
    """No more cells than a picture can show."""
    every = {dim: size // _PICTURE_CELLS + 1 for dim, size in maps.sizes.items()}
    return maps.thin(every) if len(maps["flags"].dims) > 2 else maps


def _figure(**options: Any) -> Any:
    from matplotlib.figure import Figure

    return Figure(layout="constrained", **options)


def _save_picture(result: xr.Dataset, path: Path) -> None:
    import matplotlib

    matplotlib.use("Agg")
    from matplotlib import pyplot

    figure = np.ravel(result.qvar.plot())[0].figure
    try:
        figure.savefig(path, dpi=130)
    finally:
        pyplot.close(figure)
