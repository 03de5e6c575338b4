"""Paragraphs and tables, as plain text and as HTML. Nothing in them is read as markup."""

import html
import textwrap
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

from xqvar.results.wording import printable

WIDTH = 100
_CELL_STYLE = 'style="text-align:left;white-space:nowrap"'


@dataclass(frozen=True)
class Heading:
    """The start of a section."""

    text: str


@dataclass(frozen=True)
class Paragraph:
    """Prose, which is wrapped to the width."""

    text: str
    indented: bool = False


@dataclass(frozen=True)
class Table:
    """Rows of cells under their headers."""

    headers: Sequence[str]
    rows: Sequence[Sequence[str]]


Block = Heading | Paragraph | Table


class Summary(str):
    """A result in words: a string that a prompt shows as it is, and a notebook as HTML."""

    _html: str

    @classmethod
    def of(cls, blocks: Sequence[Block]) -> Self:
        """The blocks in both forms."""
        summary = cls(as_text(blocks))
        summary._html = as_html(blocks)
        return summary

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return self._html


def as_text(blocks: Sequence[Block], width: int = WIDTH, bold: Callable[[str], str] = str) -> str:
    """Lines of text. Only paragraphs are wrapped, so that a row stays one line."""
    lines: list[str] = []
    for previous, block in zip([None, *blocks], blocks, strict=False):
        follows_table = isinstance(previous, Table) and isinstance(block, Table)
        if previous and (follows_table or isinstance(block, Heading)):
            lines.append("")
        if isinstance(block, Heading):
            lines.append(bold(printable(block.text)))
        elif isinstance(block, Table):
            lines += _aligned(block)
        else:
            margin = "  " * block.indented
            wrapped = textwrap.wrap(
                printable(block.text),
                width - len(margin),
                break_on_hyphens=False,
                break_long_words=False,
            )
            lines += [margin + line for line in wrapped]
    return "\n".join(lines)


def _aligned(table: Table) -> list[str]:
    cells = [[printable(cell) for cell in row] for row in (table.headers, *table.rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in cells]
    return [lines[0], "-" * max(map(len, lines)), *lines[1:]]


def as_html(blocks: Sequence[Block]) -> str:
    """A fragment that takes the notebook's own look."""
    parts = []
    for block in blocks:
        if isinstance(block, Heading):
            parts.append(f"<p><strong>{_escaped(block.text)}</strong></p>")
        elif isinstance(block, Paragraph):
            parts.append(f"<p>{_escaped(block.text)}</p>")
        else:
            head = _html_row(block.headers, "th")
            body = "".join(_html_row(row, "td") for row in block.rows)
            parts.append(f"<table><thead>{head}</thead><tbody>{body}</tbody></table>")
    # The classes keep MathJax from reading a label's dollar signs.
    return '<div class="tex2jax_ignore mathjax_ignore">\n' + "\n".join(parts) + "\n</div>"


def _html_row(cells: Sequence[str], tag: str) -> str:
    return f"<tr>{''.join(f'<{tag} {_CELL_STYLE}>{_escaped(cell)}</{tag}>' for cell in cells)}</tr>"


def _escaped(text: str) -> str:
    return html.escape(printable(text), quote=False)
