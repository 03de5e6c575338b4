"""Compressed files, unpacked piece by piece and up to a limit."""

import bz2
import gzip
import lzma
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import IO

from xqvar.errors import ReadError

ZIP = b"PK\x03\x04"
MAGIC = (b"\x1f\x8b", b"\xfd7zXZ", b"BZh", ZIP)
PIECE_BYTES = 2**20
# Ten million rows of twenty columns fit.
MOST_BYTES = 2 * 2**30
# Measurements shrink some tenfold and a mostly empty grid a hundredfold. A file that swells more
# is stopped early, once it has passed a size that does no harm.
MOST_GROWTH = 200
HARMLESS_BYTES = 128 * 2**20
SIDECARS = (".prj", ".aux.xml")


def check_size(unpacked: int, packed: int, cure: str) -> None:
    """Refuse what would fill the memory or the disk."""
    limit = min(MOST_BYTES, max(HARMLESS_BYTES, MOST_GROWTH * packed))
    if unpacked > limit:
        raise ReadError(
            f"it unpacks to over {limit / 2**20:.0f} MiB, the limit for a compressed file of its "
            f"size; {cure}"
        )


def check_members(path: Path, cure: str) -> None:
    """As ``check_size``, if the file is a zip archive that another library will unpack."""
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            total = sum(member.file_size for member in archive.infolist())
        check_size(total, path.stat().st_size, cure)


def unpacked(file: IO[bytes], size: int, sidecars: dict[str, bytes]) -> Iterator[bytes]:
    """The content of a gzip, xz, bzip2 or zip file. A zip's sidecars go to ``sidecars``."""
    total = 0
    try:
        with _opened(file, sidecars) as content:
            while piece := content.read(PIECE_BYTES):
                total += len(piece)
                check_size(total, size, "unpack it yourself and name the result")
                yield piece
    except (EOFError, OSError, lzma.LZMAError, zlib.error, zipfile.BadZipFile) as error:
        raise ReadError(f"the compressed file is cut off or damaged ({error})") from error


def _opened(file: IO[bytes], sidecars: dict[str, bytes]) -> IO[bytes] | gzip.GzipFile:
    file.seek(0)
    head = file.read(len(ZIP))
    file.seek(0)
    if head.startswith(b"\x1f\x8b"):
        return gzip.GzipFile(fileobj=file, mode="rb")
    if head.startswith(b"BZh"):
        return bz2.BZ2File(file)
    if head != ZIP:
        return lzma.LZMAFile(file)
    archive = zipfile.ZipFile(file)
    names = [n for n in archive.namelist() if not n.endswith("/") and "__MACOSX" not in n]
    if {"[Content_Types].xml", "mimetype"} & set(names):
        raise ReadError("this is a document, or a spreadsheet that is damaged; save it as CSV")
    main = [name for name in names if not name.lower().endswith(SIDECARS)]
    if len(main) != 1:
        raise ReadError(f"the archive holds {len(names)} files; unpack it and name one")
    stem = str(PurePosixPath(main[0]).with_suffix(""))
    for name in names:
        for suffix in SIDECARS:
            if name.lower() in (f"{stem}{suffix}".lower(), f"{main[0]}{suffix}".lower()):
                with archive.open(name) as member:
                    sidecars[suffix] = member.read(PIECE_BYTES)
    return archive.open(main[0])
