"""One run of a command: read, measure, save, report."""

import warnings
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import xarray as xr

from xqvar.cli import computing, inputs, output
from xqvar.cli.inputs import Data
from xqvar.cli.options import Job
from xqvar.errors import InputError
from xqvar.flags import Flag
from xqvar.io import targets, writing
from xqvar.io.names import listing

# A larger result goes to its file block by block, and is never held whole.
_STREAM_BYTES = 64 * 2**20

Measure = Callable[[Data], xr.Dataset]


def run(job: Job, measure: Measure, also_reads: Sequence[str | Path | None] = ()) -> None:
    """Apply ``measure`` to the job's file.

    ``also_reads`` names the command's other inputs, such as zones or a model, which no output may
    replace either.
    """
    outputs = [path for path in (job.output, job.plot) if path]
    sources = [Path(name).expanduser() for name in (job.file, *also_reads) if name]
    targets.check_apart(outputs, sources)
    _check_outputs(job)
    # The files take their places as the stack is left, once both are written.
    with ExitStack() as stack, computing.scheduler(job.scheduler), computing.progress():
        data = inputs.load(job)
        result = measure(data) if job.by is None else _by_column(data, job.by, measure)
        streamed = job.output is not None and result.nbytes > _STREAM_BYTES and not job.json
        if not streamed:
            result = result.compute()
        if job.plot:
            scratch = stack.enter_context(targets.atomic(job.plot, job.overwrite))
            output.save_picture(result, job.plot_variable, scratch)
        if job.output:
            scratch = stack.enter_context(targets.atomic(job.output, job.overwrite))
            writing.writer(job.output)(result, scratch)
    output.show(result, output.title(job.file, data.values), job.json, values=not streamed)
    output.announce(outputs, job.json)


def _check_outputs(job: Job) -> None:
    """Find what is wrong with the outputs before the work is done."""
    if job.plot:
        output.check_picture(job.plot, job.overwrite)
    elif job.plot_variable:
        raise InputError("--plot-variable chooses what --plot draws; name a picture with --plot")
    if job.output:
        writing.writer(job.output)
        targets.check_target(job.output, job.overwrite)


def _by_column(data: Data, column: str, measure: Measure) -> xr.Dataset:
    """A result for each value of a column, along a dimension of its name."""
    columns = [name for name, coord in data.values.coords.items() if coord.ndim == 1]
    name = inputs.name_in(column, columns, "column")
    groups = dict(iter(data.values.groupby(name)))
    results = {}
    errors = {}
    for label, part in groups.items():
        try:
            results[label] = measure(replace(data, values=part))
        except InputError as error:
            errors[label] = error
    # A group that is smaller than all that were measured is too short; else the call is at fault.
    least = min((groups[label].size for label in results), default=0)
    for label, refusal in errors.items():
        if groups[label].size >= least:
            raise InputError(f"where {name} is {label}: {refusal}") from refusal
    along = xr.DataArray(list(results), dims=name, name=name)
    parts = list(results.values())
    stacked = xr.concat(parts, along, coords="different", compat="equals", join="outer")
    if not errors:
        return stacked
    fill = {key: 0 for key, da in stacked.data_vars.items() if da.dtype.kind in "iu"}
    warnings.warn(
        f"no estimate where {name} is {listing(errors, 5)}: {next(iter(errors.values()))}",
        stacklevel=1,
    )
    return stacked.reindex({name: list(groups)}, fill_value=fill | {"flags": Flag.TOO_FEW.value})
