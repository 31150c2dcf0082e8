"""A comparison's results as a LaTeX tabular that needs no package. Users' text stays text."""

from __future__ import annotations

import math
import re
import textwrap
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

from polyconsensus.orchestrator.experiments.compare.reader import Comparison
from polyconsensus.orchestrator.experiments.compare.result_tables import SHARE_INTERVAL, column_blocks, first_figure

_ESCAPES = {
    **{character: "\\" + character for character in "#$%&_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "'": r"\textquotesingle{}",
    "`": r"\textasciigrave{}",
    # These two would be read as arguments of the \\ before them.
    "[": "{[}",
    "*": "{*}",
    "ß": r"\ss{}",
}
_ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0304\u0308\u030a\u030c\u0327", "`'^~=\"rvc", strict=True))
_LEFT_OUT = ("messages sent", "messages delivered", "packets sent", "collisions", "chose", "failures")
# What the page of a plain article holds at this size of type. Widths are in points.
_PAGE_WIDTH, _PAGE_ROWS, _WIDEST_NAMES, _COLUMN_GAP = 345, 50, 210, 6
_WIDTHS = {2.9: " .,:-ijlf", 3.4: "rst()I", 4.3: "0123456789aceogz/", 4.8: "bdhknpquvxy"}  # any other takes up to 8


def latex_table(comparison: Comparison) -> str:
    """Returns the table. What does not fit on the page goes on in further ones, which repeat the variants' names."""
    summary = comparison.summary
    hold = summary.get("hold")
    header, *rows = comparison.table()
    first = first_figure(header)
    # Where a variant has no median, only the final error says how far it got.
    left_out: tuple[str, ...] = _LEFT_OUT if any(row[first] == "-" for row in rows) else (*_LEFT_OUT, "final error")
    if all(variant["succeeded"] == variant["trials"] for variant in summary["variants"]):
        left_out += (SHARE_INTERVAL,)  # it would be the same in every row
    columns = [_Column(*each) for each in zip(header, zip(*rows, strict=True), strict=True)]
    names, figures = columns[:first], [column for column in columns[first:] if column.heading not in left_out]
    widths = [column.width for column in names]
    while sum(widths) > _WIDEST_NAMES:
        widths[widths.index(max(widths))] -= 1
    layout = "".join(
        "l" if width == column.width else rf"p{{{width - _COLUMN_GAP}pt}}"
        for column, width in zip(names, widths, strict=True)
    )
    tables = [
        _tabular(names, [figures[place] for place in block], layout, range(len(rows))[start : start + _PAGE_ROWS])
        for block in column_blocks([(each.heading, each.width) for each in figures], _PAGE_WIDTH - sum(widths))
        for start in range(0, len(rows), _PAGE_ROWS)
    ]
    lines = [
        f"% {summary['trials']:,} trials of each variant. CI is a confidence interval for the column to its left.",
        "% A failed trial counts as infinitely slow, and a dash marks a figure that falls on one.",
        *([f"% The error had to stay within the tolerance for {hold:,} further rounds."] if hold else []),
        r"\begingroup\footnotesize\setlength{\tabcolsep}{3pt}%",
        "\n\\par\\medskip\n".join(tables) + r"\endgroup",
    ]
    return "\n".join(lines) + "\n"


class _Column(NamedTuple):
    heading: str
    cells: Sequence[str]

    @property
    def heading_lines(self) -> list[str]:
        return textwrap.wrap(self.heading, max(8, *map(len, self.cells)), break_long_words=False)

    @property
    def width(self) -> int:
        """The points that the column takes at most, from the widths of Computer Modern's characters."""
        return _COLUMN_GAP + math.ceil(max(sum(map(_width, text)) for text in (*self.heading_lines, *self.cells)))


def _width(character: str) -> float:
    if "[U+" in _character(character):
        return 40
    return next((width for width, characters in _WIDTHS.items() if character in characters), 8)


def _tabular(names: Sequence[_Column], figures: Sequence[_Column], layout: str, rows: range) -> str:
    headings = [
        rf"\shortstack[{side}]{{" + r"\\".join(rf"\strut {_figure(line)}" for line in column.heading_lines) + "}"
        for side, columns in (("l", names), ("r", figures))
        for column in columns
    ]
    cells = (
        [*(as_latex(column.cells[row]) for column in names), *(_figure(column.cells[row]) for column in figures)]
        for row in rows
    )
    header, *body = (" & ".join(line) + r" \\" for line in (headings, *cells))
    opening = rf"\noindent\begin{{tabular}}{{{layout}{'r' * len(figures)}}}"
    return "\n".join([opening, r"\hline", header, r"\hline", *body, r"\hline", r"\end{tabular}"])


def as_latex(text: str) -> str:
    """Escapes the text. A character that LaTeX's own fonts lack would stop pdflatex, so it is written as its code."""
    escaped = "".join(map(_character, unicodedata.normalize("NFC", text)))
    return re.sub("-(?=-)", "-{}", escaped)  # two hyphens would become a dash


def _figure(text: str) -> str:
    return as_latex(text).replace(r" \%", r"\,\%") if text != "-" else "--"


def _character(character: str) -> str:
    if character in _ESCAPES or " " <= character <= "~":
        return _ESCAPES.get(character, character)
    letter, *marks = list(unicodedata.normalize("NFD", character))
    if letter.isascii() and letter.isalpha() and len(marks) == 1 and marks[0] in _ACCENTS:
        return f"\\{_ACCENTS[marks[0]]}{{{letter}}}"
    return f"{{[U+{ord(character):04X}]}}"
