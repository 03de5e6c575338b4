"""Where output may go, and how it gets there whole or not at all."""

import errno
import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import combinations
from pathlib import Path
from xml.etree import ElementTree

from xqvar.errors import InputError
from xqvar.io.identity import mosaic_sources

# What GDAL finds beside a file by its name: statistics and CRS, overviews, masks.
_SIDECARS = (".aux.xml", ".aux", ".ovr", ".ovr.aux.xml", ".msk", ".msk.ovr", ".msk.aux.xml")
_ZARR_GROUP = ("zarr.json", ".zgroup")
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
# More than the slack that a failed write can leave in a file's last block.
_PROBE_BYTES = 2**20


def check_target(path: Path, overwrite: bool) -> None:
    """Refuse, before any work is done, a path that cannot or may not be written."""
    if not path.absolute().parent.is_dir():
        raise InputError(f"cannot write {path}: the folder {path.parent} does not exist")
    if os.path.lexists(path) and not overwrite:
        raise InputError(f"{path} exists; pass overwrite=True to replace it")
    if path.is_dir():
        replaceable = _is_zarr_group(path) or not any(path.iterdir())
        if path.suffix.lower() != ".zarr" or not replaceable:
            raise InputError(f"{path} is a folder and no Zarr store, so it is not replaced")
    elif path.exists() and not path.is_file():
        raise InputError(f"{path} is a pipe or a device, so it is not replaced; name a file")


def check_apart(outputs: Sequence[Path], inputs: Iterable[Path]) -> None:
    """Refuse outputs that would replace, remove or alter an input, or each other."""
    for first, second in combinations(outputs, 2):
        if _relation(first, second):
            raise InputError(f"{first} and {second} overlap; give each output a name of its own")
    written = [(path, output) for output in outputs for path in (output, *sidecars(output))]
    for source in inputs:
        for part in parts(source):
            what = "the input" if part == source else f"{part}, a part of the input"
            for path, output in written:
                if relation := _relation(path, part):
                    name = path if path == output else f"{path}, which goes with {output},"
                    raise InputError(f"{name} {relation} {what}; write to another file")


def sidecars(path: Path) -> list[Path]:
    """The files beside ``path`` that GDAL would take to describe it."""
    endings = (*_SIDECARS, *map(str.upper, _SIDECARS))
    found = [path.with_name(path.name + ending) for ending in endings] if path.name else []
    # A world file is named by the stem, so without the raster it may be another's.
    if path.suffix.lower() in (".tif", ".tiff") and os.path.isfile(path):
        found.append(path.with_suffix(".tfw"))
    return [sidecar for sidecar in found if os.path.isfile(sidecar)]


def parts(source: Path) -> list[Path]:
    """All that reading ``source`` depends on: its sidecars, its store, and a mosaic's tiles."""
    found: dict[str, Path] = {}
    waiting = [source]
    while waiting:
        path = waiting.pop()
        real = Path(os.path.realpath(path))
        if str(real) in found or not os.path.exists(real):
            continue
        found[str(real)] = path
        waiting += sidecars(path)
        if real.is_file():
            waiting += _vrt_sources(path)
        elif real.is_dir() and _is_zarr_group(real.parent):
            waiting.append(real.parent)
    return list(found.values())


def _is_zarr_group(folder: Path) -> bool:
    return any(os.path.exists(folder / name) for name in _ZARR_GROUP)


def _vrt_sources(path: Path) -> list[Path]:
    """Whatever may be a file among a VRT's sources. GDAL would open them to tell."""
    try:
        names = [name for _, name in mosaic_sources(path)]
    except (OSError, ElementTree.ParseError):
        return []  # the reader says what is wrong
    folders = (Path(), path.parent, Path(os.path.realpath(path)).parent)
    candidates = (folder / part for name in names for part in _paths_in(name) for folder in folders)
    return [file for file in candidates if os.path.isfile(file) or _is_zarr_group(file)]


def _paths_in(name: str) -> set[str]:
    """The paths within ``NETCDF:"a.nc":z``, ``vrt://a.tif?bands=1`` and the like."""
    pieces = {name, *name.split('"'), *name.split(":"), name.removeprefix("vrt://").split("?")[0]}
    return pieces - {""}


def _relation(path: Path, other: Path) -> str | None:
    """How ``path`` overlaps ``other``, through any links; None if they are apart."""
    path = Path(os.path.realpath(path))
    other = Path(os.path.realpath(other))
    if _same(path, other):
        return "is"
    if os.path.isdir(path) and any(_same(path, folder) for folder in other.parents):
        return "holds"
    if os.path.isdir(other) and any(_same(folder, other) for folder in path.parents):
        return "lies inside"
    return None


def _same(path: Path, other: Path) -> bool:
    """Also by hard link, by a second mount, or in another case where that makes no difference."""
    try:
        return path.samefile(other)
    except OSError:
        return path == other


@contextmanager
def atomic(path: Path, overwrite: bool) -> Iterator[Path]:
    """A scratch path beside ``path``, which takes its place if the block ends well.

    Sidecars that are written beside the scratch path move with it, and the old ones go.
    """
    check_target(path, overwrite)
    try:
        folder = Path(tempfile.mkdtemp(prefix=".xqvar-", dir=path.parent)).absolute()
    except OSError as error:
        raise InputError(f"cannot write {path}: {str(error.strerror).lower()}") from error
    scratch = folder / path.name
    try:
        with _naming_a_full_disk(scratch, path):
            yield scratch
            _flush(folder)
        check_target(path, overwrite)
        _swap(scratch, path)
    finally:
        shutil.rmtree(folder, ignore_errors=True)


@contextmanager
def _naming_a_full_disk(scratch: Path, path: Path) -> Iterator[None]:
    """HDF5 and GDAL report a full disk as some failure of their own, so try a write of ours."""
    try:
        yield
    except (OSError, RuntimeError) as error:
        code = getattr(error, "errno", None)
        if code not in _NO_ROOM:
            code = _appending_error(scratch)
        if code not in _NO_ROOM:
            raise
        reason = os.strerror(code).lower()
        raise OSError(
            f"cannot write {path}: {reason}; nothing was changed, so make room or write elsewhere"
        ) from error


def _appending_error(scratch: Path) -> int | None:
    try:
        with scratch.open("ab") as file:
            file.write(os.urandom(_PROBE_BYTES))
    except OSError as error:
        return error.errno
    return None


def _flush(folder: Path) -> None:
    """A network disk or a quota may refuse data only when it is flushed."""
    for path in folder.rglob("*"):
        if path.is_file():
            with path.open("r+b") as file:
                os.fsync(file.fileno())


def _swap(scratch: Path, path: Path) -> None:
    """Put the new files in place of the old, which come back if a step fails or is interrupted."""
    old = sidecars(path)
    if scratch.is_dir() and os.path.lexists(path):
        old.append(path)  # a folder cannot be replaced in one step
    elif path.is_file():
        with suppress(OSError):  # some disks have no modes
            shutil.copymode(path, scratch)
    new = [*sidecars(scratch), scratch]
    aside = Path(tempfile.mkdtemp(dir=scratch.parent))
    moves = [(file, aside / file.name) for file in old]
    moves += [(file, path.with_name(file.name)) for file in new]
    try:
        for origin, destination in moves:
            # Where case makes no difference, a sidecar is listed under two names.
            if os.path.lexists(origin):
                origin.replace(destination)
    finally:
        if os.path.lexists(scratch):
            for origin, destination in reversed(moves):
                if not os.path.lexists(origin):
                    destination.replace(origin)
