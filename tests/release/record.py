"""Record what a release offers and what it writes, for ``test_promises.py``.

Run it with that release on the path, and name the record: ``python record.py 0.1.0``.
"""

import inspect
import json
import sys
import tarfile
import tempfile
from pathlib import Path

import numpy as np
import typer
import xarray as xr

import xqvar
from xqvar.cli.entry import app

SUFFIXES = (".nc", ".zarr", ".csv", ".json")


def results():
    """A small result of each estimator, and of each method that adds variables."""
    dem = xqvar.io.demo_elevation()[:64, :96]
    path = xqvar.simulate.multiscale(600, (0.2, 0.9), 1, 0.05, seed=0)
    core = xqvar.simulate.matern(np.sort(np.random.default_rng(0).random(200)), 0.5, seed=0)
    return {
        "variation": dem.qvar.variation(),
        "hurst": dem.qvar.hurst(),
        "hurst_nugget": path.qvar.hurst(nugget="estimate"),
        "hurst_rows": dem[:12].qvar.hurst("x", method="ols"),
        "scale": dem.qvar.scale(),
        "separable": dem.qvar.separable(),
        "smoothness": core.qvar.smoothness(),
        "smoothness_loh": core.qvar.smoothness(method="loh"),
        "multiscale": path.qvar.multiscale(changes=1),
        "anisotropy": dem.qvar.anisotropy(),
        "local": dem.qvar.local(32),
        "local_scale": dem.qvar.local(32, estimator="scale"),
        "local_separable": dem.qvar.local(32, estimator="separable"),
    }


def _public(owner, prefix, names):
    return {f"{prefix}.{name}": getattr(owner, name) for name in names if name[0] != "_"}


def _exported():
    found = _public(xqvar, "xqvar", xqvar.__all__)
    found |= _public(xqvar.io, "xqvar.io", xqvar.io.__all__)
    found |= _public(xqvar.simulate, "xqvar.simulate", xqvar.simulate.__all__)
    found |= _public(xqvar.flags, "xqvar.flags", ("describe", "names"))
    found |= _public(xr.DataArray.qvar, "da.qvar", dir(xr.DataArray.qvar))
    return found | _public(xr.Dataset.qvar, "ds.qvar", dir(xr.Dataset.qvar))


def _arguments(function):
    """Each as ``name=default``, under the way in which it is passed."""
    found = {}
    for p in inspect.signature(function).parameters.values():
        default = "" if p.default is p.empty else f"={p.default!r}"
        found.setdefault(p.kind.name.lower(), []).append(p.name + default)
    return found


def _options(command):
    return {
        spelling: f"{'required' if p.required else repr(p.default)}, takes {p.nargs}"
        + (", repeats" if p.multiple else "")
        for p in command.params
        for spelling in (*p.opts, *p.secondary_opts)
    }


def interface():
    """The calls, classes, flags and commands."""
    exported = _exported()
    root = typer.main.get_command(app)
    return {
        "calls": {name: _arguments(f) for name, f in exported.items() if inspect.isfunction(f)},
        "errors": {
            name: [base.__name__ for base in kind.__mro__]
            for name, kind in exported.items()
            if inspect.isclass(kind) and issubclass(kind, Exception)
        },
        "flags": {flag.name: flag.value for flag in xqvar.Flag},
        "commands": {name: _options(c) for name, c in {"": root, **root.commands}.items()},
    }


def layout(result):
    """The dimensions of each variable and coordinate."""
    return {name: " ".join(variable.dims) for name, variable in result.variables.items()}


def main(version):
    folder = Path(__file__).parent
    made = results()
    record = interface() | {"results": {name: layout(result) for name, result in made.items()}}
    (folder / f"{version}.json").write_text(json.dumps(record, indent=1) + "\n")
    with (
        tempfile.TemporaryDirectory() as scratch,
        tarfile.open(folder / f"{version}.tar.xz", "w:xz") as archive,
    ):
        for name, result in made.items():
            for suffix in (*SUFFIXES, ".tif") if name.startswith("local") else SUFFIXES:
                path = Path(scratch, name + suffix)
                xqvar.write(result, path)
                archive.add(path, path.name)


if __name__ == "__main__":
    main(sys.argv[1])
