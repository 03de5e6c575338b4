"""Comments among a table's rows: whole lines, and remarks at the end of a row."""

import re
import warnings

import numpy as np

from xqvar.io import dialect
from xqvar.io.layout import Layout, is_labelled_row

# What is left of a comment: blank to pandas, and yet unlike an empty row.
EMPTIED = b" " * 7
_OTHER_MARKS = [mark.encode() for mark in dialect.COMMENTS if mark != "#"]
_OTHER_COMMENT = re.compile(rb'\n(?=[^-\d])([ \t"]*)((?:%b)[^\r\n]*)' % b"|".join(_OTHER_MARKS))
# With more remarks than this in a block's first bytes, they are not judged one by one.
_MANY = 20
_FIRST_BYTES = 2**16


class Comments:
    """Empties comments, so that lines keep their count, and remembers those that may be rows."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._commented: list[str] = []
        self._labelled: list[str] = []

    def removed(self, content: bytes) -> bytes:
        """Whole lines without their comments."""
        if b"#" in content:
            content = self._without_hashes(content)
        if any(mark[:1] in content for mark in _OTHER_MARKS):
            content = _OTHER_COMMENT.sub(self._whole_line, b"\n" + content)[1:]
        return content

    def _without_hashes(self, content: bytes) -> bytes:
        shape = self._layout.shape
        only_values = len(shape.valued) == self._layout.width and b'"' not in content
        are_many = content.count(b" # ", 0, _FIRST_BYTES) > _MANY
        if only_values and are_many:
            content = _without_remarks(content)
        exempt = [re.escape(word[1:]) for word in dialect.ERRORS]
        if shape.has_labels:
            exempt.append(rf"\d[^\n]*{re.escape(shape.delimiter)}")
        # A pattern that starts with the mark itself is found at the speed of memory.
        pattern = rf'#(?<![^\s"]#)(?!{"|".join(exempt)})[^\r\n]*'
        parts = []
        done = 0
        for match in re.finditer(pattern.encode(), content):
            start = max(content.rfind(b"\n", 0, match.start()) + 1, done)
            before = content[start : match.start()]
            is_line = not before.strip(b' \t"')
            rest = self._line(before + match[0]) if is_line else self._row(before, match[0])
            parts += [content[done:start], rest]
            done = match.end()
        return b"".join([*parts, content[done:]])

    def _whole_line(self, match: re.Match[bytes]) -> bytes:
        return b"\n" + self._line(match[1] + match[2])

    def _line(self, line: bytes) -> bytes:
        """What remains of a line that starts like a comment."""
        text = line.decode()
        if is_labelled_row(text, self._layout.shape):
            self._labelled.append(text)
            return line
        if re.search(r"\d", text) and self._layout.shape.is_row(dialect.uncommented(text)):
            self._commented.append(text)
        return EMPTIED

    def _row(self, before: bytes, marked: bytes) -> bytes:
        """A remark at the end of a row goes; a mark within a row is part of a label."""
        is_remark = marked.startswith(b"# ") and re.search(rb"\d[ \t]+$", before)
        if is_remark and before.count(b'"') % 2 == 0:
            cells = dialect.split(before.decode().rstrip(), self._layout.delimiter)
            if len(cells) >= self._layout.width:
                return before.rstrip()
        return before + marked

    def report(self) -> None:
        """Warn of the lines that may be rows or comments."""
        if self._commented:
            warnings.warn(
                f"left out {len(self._commented)} row(s) marked as comments, such as "
                f"{self._commented[0][:40]!r}; remove the mark to keep them",
                stacklevel=2,
            )
        if self._labelled:
            warnings.warn(
                f"kept {len(self._labelled)} row(s) whose label starts like a comment, such as "
                f"{self._labelled[0][:40]!r}; delete them if they are not data",
                stacklevel=2,
            )


def _without_remarks(content: bytes) -> bytes:
    """Each line up to its first " # ", in a third of the time that a pattern takes.

    A block with an indented comment is left as it is, since that may be a row.
    """
    codes = np.frombuffer(content, np.uint8)
    marks = 1 + np.flatnonzero(codes[1:-1] == ord("#"))
    marks = marks[(codes[marks - 1] == ord(" ")) & (codes[marks + 1] == ord(" "))]
    controls = np.flatnonzero(codes <= ord("\r"))
    ends = controls[np.isin(codes[controls], list(b"\r\n"))]
    ends = np.concatenate([[-1], ends, [codes.size]])
    line = np.searchsorted(ends, marks)
    if (codes[ends[line - 1] + 1] == ord(" ")).any() and re.search(rb"\n +#", content):
        return content
    first = np.diff(line, prepend=0) > 0
    cuts = np.column_stack([marks[first], ends[line[first]]]).ravel()
    lengths = np.diff(cuts, prepend=0, append=codes.size)
    return codes[np.repeat(np.arange(lengths.size) % 2 == 0, lengths)].tobytes()
