"""A file's text, whatever its compression, encoding and line ends, without holding all of it."""

import codecs
import os
import re
import tempfile
import unicodedata
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, NamedTuple

from xqvar.errors import ReadError
from xqvar.io import archives

HEAD_BYTES = 4096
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
_END_OF_FILE = b"\x1a"  # as DOS wrote it
# A row of a million numbers fits.
_LONGEST_LINE = 32 * 2**20
# Converted text beyond this size goes to a temporary file.
_IN_MEMORY_BYTES = 8 * 2**20
_BINARY = "the content is binary, not a table; unpack a compressed raster first"


class Line(NamedTuple):
    """A line that is not empty, and the byte at which it starts."""

    offset: int
    text: str


@dataclass(frozen=True)
class Text:
    """Text in an encoding that agrees with ASCII, with a line feed at the end of each line."""

    file: IO[bytes]
    size: int
    sidecars: dict[str, bytes] = field(default_factory=dict)  # by suffix, from the same archive

    def line_start(self, offset: int) -> int:
        """The start of the first line at or after a byte."""
        if offset <= 0 or offset >= self.size:
            return min(max(offset, 0), self.size)
        self.file.seek(offset - 1)
        if len(self.file.readline(_LONGEST_LINE)) == _LONGEST_LINE:
            raise ReadError(f"a line is longer than the limit of {_LONGEST_LINE >> 20} MiB")
        return self.file.tell()

    def lines(self, start: int, stop: int) -> list[Line]:
        """The lines that begin between two bytes."""
        start = self.line_start(start)
        raw = self._read(start, self.line_start(stop))
        found = re.finditer(rb"[^\r\n]+", raw)
        return [Line(start + match.start(), _decode(match[0])) for match in found]

    def blocks(self, start: int, stop: int, size: int) -> Iterator[tuple[int, bytes]]:
        """Whole lines in UTF-8, about ``size`` bytes at a time, each block with its offset."""
        while start < stop:
            end = min(self.line_start(start + size), stop)
            raw = self._read(start, end)
            yield start, raw if raw.isascii() else _decode(raw).encode()
            start = end

    def line_number(self, offset: int) -> int:
        """The number of the line that starts at a byte. It takes a pass, so it is for messages."""
        blocks = self.blocks(0, offset, archives.PIECE_BYTES)
        return 1 + sum(len(block.splitlines()) for _, block in blocks)

    def ends_with_line_break(self) -> bool:
        """Whether the last line is sure to be whole."""
        return self._read(max(self.size - 2, 0), self.size).endswith((b"\n", b"\r"))

    def _read(self, start: int, stop: int) -> bytes:
        self.file.seek(start)
        raw = self.file.read(max(stop - start, 0))
        if b"\x00" in raw:
            raise ReadError(_BINARY)
        return raw.rstrip(_END_OF_FILE)


def _decode(raw: bytes) -> str:
    if raw.isascii():
        return raw.decode("ascii")
    # A wrong code page can only misspell a name: digits are the same in all of them.
    for encoding in ("utf-8", "cp1252", "latin-1"):
        try:
            text = raw.decode(encoding)
            break
        except UnicodeDecodeError:
            continue
    for odd, plain in _PLAIN.items():
        text = text.replace(odd, plain)
    if b"\xef\xbc" in raw:  # how these begin in UTF-8
        text = _FULL_WIDTH.sub(lambda match: unicodedata.normalize("NFKC", match[0]), text)
    return text


def _wide_encoding(head: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero byte beside each digit.
    even = head[0::2]
    odd = head[1::2]
    for zeros, letters, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > 0.8 * len(zeros) and not _CONTROL.search(letters):
            return encoding
    return None


def is_text(head: bytes) -> bool:
    """Whether a file that starts like this is text."""
    return bool(_wide_encoding(head)) or not _CONTROL.search(head)


@contextmanager
def open_text(path: Path) -> Iterator[Text]:
    """The text of a file or a pipe. Only what needs converting is copied."""
    with ExitStack() as stack:
        file: IO[bytes] = stack.enter_context(path.open("rb"))
        if not file.seekable():
            file = stack.enter_context(_spooled(_pieces(file)))
        sidecars: dict[str, bytes] = {}
        if _head(file).startswith(archives.MAGIC):
            content = archives.unpacked(file, _size(file), sidecars)
            file = stack.enter_context(_spooled(_checked(content)))
        if encoding := _wide_encoding(_head(file)):
            file = stack.enter_context(_spooled(_as_utf8(_pieces(file), encoding)))
        head = _head(file)
        if not is_text(head):
            raise ReadError(_BINARY)
        if b"\r" in (first := _head(file, archives.PIECE_BYTES)) and b"\n" not in first:
            pieces = (piece.replace(b"\r", b"\n") for piece in _pieces(file))
            file = stack.enter_context(_spooled(pieces))
        if len(head) < HEAD_BYTES and not _decode(head).strip():
            raise ReadError("the file is empty")
        yield Text(file, _size(file), sidecars)


@contextmanager
def text_of(pieces: Iterable[bytes]) -> Iterator[Text]:
    """Text that is made on the way, in UTF-8."""
    with _spooled(pieces) as file:
        yield Text(file, _size(file))


@contextmanager
def _spooled(pieces: Iterable[bytes]) -> Iterator[IO[bytes]]:
    with tempfile.SpooledTemporaryFile(_IN_MEMORY_BYTES) as file:
        for piece in pieces:
            try:
                file.write(piece)
            except OSError as error:
                raise ReadError(
                    f"its text could not be put in {tempfile.gettempdir()} ({error.strerror}); "
                    "make room there, or set TMPDIR"
                ) from error
        yield file


def _head(file: IO[bytes], size: int = HEAD_BYTES) -> bytes:
    """The first bytes. The file is left at its start."""
    file.seek(0)
    head = file.read(size)
    file.seek(0)
    return head


def _size(file: IO[bytes]) -> int:
    return file.seek(0, os.SEEK_END)


def _pieces(file: IO[bytes]) -> Iterator[bytes]:
    while piece := file.read(archives.PIECE_BYTES):
        yield piece


def _checked(pieces: Iterator[bytes]) -> Iterator[bytes]:
    """The same pieces, unless the first shows that the rest is not worth unpacking."""
    first = next(pieces, b"")
    if not is_text(first[:HEAD_BYTES]):
        raise ReadError(_BINARY)
    yield first
    yield from pieces


def _as_utf8(pieces: Iterator[bytes], encoding: str) -> Iterator[bytes]:
    try:
        yield from (text.encode() for text in codecs.iterdecode(pieces, encoding))
    except UnicodeError as error:
        raise ReadError(f"the {encoding.upper()} text is cut off or damaged") from error
