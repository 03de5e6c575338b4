"""Names for lazy arrays that change whenever what they read does.

Dask takes two arrays of one name for the same array, and a cluster keeps results by name.
"""

import os
import uuid
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path
from xml.etree import ElementTree

# Files that GDAL reads beside a raster: after its whole name, or in place of its suffix.
_APPENDED = (".aux.xml", ".msk", ".msk.aux.xml", ".ovr", ".hdr")
_EXCHANGED = (".hdr", ".prj", ".aux", ".tfw", ".wld")
# Looking at more files takes over a second. Such an array gets a name that no other has.
_MOST_FILES = 100_000


def token(files: Iterable[Path | None], *arguments: object) -> str:
    """A digest of the arguments and the files' states. None is a file that cannot be looked at."""
    from dask.base import tokenize

    listed = list(islice(files, _MOST_FILES))
    if None in listed or len(listed) == _MOST_FILES:
        return uuid.uuid4().hex
    return tokenize(repr([_state(file) for file in listed if file]), repr(arguments))


def _state(file: Path) -> tuple[object, ...]:
    """Stands for the content, which may be too large to read. A copy cannot keep ``ctime``."""
    try:
        status = file.stat()
    except OSError:
        return ()
    name = str(file.absolute())
    return name, status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


def store_files(path: Path) -> Iterator[Path]:
    """A file itself, or all that a folder holds."""
    yield path
    for folder, subfolders, names in os.walk(path, followlinks=True):
        subfolders.sort()
        yield from (Path(folder, name) for name in sorted(names))


def raster_files(paths: Iterable[str]) -> Iterator[Path | None]:
    """Rasters with their sidecars, and the sources of those that are mosaics, to any depth."""
    waiting = [Path(path) for path in paths]
    seen = set()
    while waiting:
        path = waiting.pop()
        if not os.path.exists(path):  # a URL, a member of an archive, a variable of a file
            yield None
        elif (real := path.resolve()) not in seen:
            seen.add(real)
            yield from store_files(path)
            yield from (Path(f"{path}{suffix}") for suffix in _APPENDED)
            yield from (path.with_suffix(suffix) for suffix in _EXCHANGED)
            try:
                waiting += [folder / name for folder, name in mosaic_sources(path)]
            except (OSError, ElementTree.ParseError):
                yield None


def mosaic_sources(path: Path) -> list[tuple[Path, str]]:
    """The folder and the name of each source in a VRT, of its masks too.

    GDAL's own list stops at the first level.
    """
    if path.is_dir():
        return []
    with path.open("rb") as file:
        if b"<VRTDataset" not in file.read(1024):
            return []
    sources = []
    for element in ElementTree.parse(path).iter():
        if element.tag.lower() in ("sourcefilename", "sourcedataset"):
            options = {key.lower(): value for key, value in element.attrib.items()}
            folder = path.resolve().parent if options.get("relativetovrt") == "1" else Path()
            sources.append((folder, (element.text or "").strip()))
    return sources
