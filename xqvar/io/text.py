"""From a file's bytes to its lines: compression, encoding and line ends."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import unicodedata
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path

from xqvar.errors import ReadError

# UTF-32 comes first, as its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CONTROL = re.compile(rb"[\x00-\x08\x0e-\x19\x1c-\x1f]")
# No-break and thin spaces, the typographic minus, and marks of no width.
_PLAIN = {"\xa0": " ", "\u202f": " ", "\u2009": " ", "\u2212": "-", "\ufeff": "", "\u200b": ""}
_FULL_WIDTH = re.compile("[\uff0b-\uff19]+")


def _unzip(raw: bytes) -> bytes:
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        names = [n for n in archive.namelist() if not n.endswith("/") and "__MACOSX" not in n]
        if {"[Content_Types].xml", "mimetype"} & set(names):
            raise ReadError("this is a spreadsheet or document; save the table as CSV")
        if len(names) != 1:
            raise ReadError(f"the archive holds {len(names)} files; unpack it and name one")
        return archive.read(names[0])


_UNPACKERS: dict[bytes, Callable[[bytes], bytes]] = {
    b"\x1f\x8b": gzip.decompress,
    b"\xfd7zXZ": lzma.decompress,
    b"BZh": bz2.decompress,
    b"PK\x03\x04": _unzip,
}


def _wide_encoding(head: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero byte beside each digit.
    even, odd = head[0::2], head[1::2]
    for zeros, letters, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > 0.8 * len(zeros) and not _CONTROL.search(letters):
            return encoding
    return None


def may_be_text(head: bytes) -> bool:
    """Whether a file that starts like this is text, or is compressed and so might be."""
    return bool(
        head.startswith(tuple(_UNPACKERS)) or _wide_encoding(head) or not _CONTROL.search(head)
    )


def read_lines(path: Path) -> list[str]:
    """The lines of a text file. The last is empty if the file ends with a line break."""
    raw = path.read_bytes()
    for magic, unpack in _UNPACKERS.items():
        if raw.startswith(magic):
            try:
                raw = unpack(raw)
            except (EOFError, OSError, lzma.LZMAError, zlib.error, zipfile.BadZipFile) as error:
                raise ReadError(f"the compressed file is cut off or damaged ({error})") from error
    text = _decode(raw)
    if not text.isascii():
        for odd, plain in _PLAIN.items():
            text = text.replace(odd, plain)
        text = _FULL_WIDTH.sub(lambda match: unicodedata.normalize("NFKC", match[0]), text)
    if not text or text.isspace():
        raise ReadError("the file is empty")
    return text.rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n").split("\n")


def _decode(raw: bytes) -> str:
    if encoding := _wide_encoding(raw[:4096]):
        try:
            return raw.decode(encoding)
        except UnicodeDecodeError as error:
            raise ReadError(f"the {encoding.upper()} text is cut off or damaged") from error
    if b"\x00" in raw or _CONTROL.search(raw[:4096]):
        raise ReadError("the content is binary, not a table; unpack a compressed raster first")
    # A wrong code page can only misspell a name: digits are the same in all of them.
    for encoding in ("utf-8", "cp1252"):
        try:
            return raw.decode(encoding)
        except UnicodeDecodeError:
            continue
    return raw.decode("latin-1")
