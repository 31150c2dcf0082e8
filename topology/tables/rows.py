"""Splits a text table into rows of cells: finds the separator, and leaves out comments and blank rows.

The csv module knows no comments, runs of spaces or padded quotes, and its Sniffer splits at decimal commas.
"""

from __future__ import annotations

import re
from collections.abc import Container, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from polyconsensus.topology.tables.numerals import is_number
from polyconsensus.topology.tables.source import Source, shown

SPACES = " "  # as a separator: any run of spaces and tabs
SPREADSHEET_ERRORS = ("#N/A", "#REF!", "#VALUE!", "#NAME?", "#DIV/0!", "#NUM!", "#NULL!")
# Newer errors, and Excel's in some other languages.
_OTHER_ERRORS = re.compile(
    r"#(?:SPILL|CALC|FIELD|BLOCKED|CONNECT|BUSY|UNKNOWN|EXTERNAL|PYTHON|ERROR|WERT|BEZUG|ZAHL|ÜBERLAUF|KALK|VALEUR"
    r"|NOMBRE|NOM|NOME|VALORE?|RIF|WAARDE|VERW|NAAM|GETAL|DEEL/0|[¡¿][A-Z/0]+)[!?]|#(?:GETTING_DATA|NV|N/D|N/B)"
)

_SAMPLE_LINES = 200
PADDING = " \t\f\v\xa0\u2007\u202f\u3000\u200b\u2060\ufeff"
_QUOTED = r'"((?:[^"]|"")*+)"'
_WORD = re.compile(rf"{_QUOTED}(?![^ \t])|([^ \t]+)")
_SEPARATOR_LINE = re.compile(r'"?sep=(.)"?[,;\t]*', re.IGNORECASE)


class Row(NamedTuple):
    line: int
    cells: list[str]  # trimmed, and without empty ones at the end

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


@dataclass(frozen=True)
class Sheet:
    source: Source
    separator: str
    rows: list[Row]
    comments: list[Row]  # split like rows, with the comment sign still on the first cell


def read_sheet(source: Source, ids: Container[str] = ()) -> Sheet:
    """A line that starts with # or % is a comment, unless its first cell is one of `ids`."""
    lines = source.text.split("\n")
    if declared := _SEPARATOR_LINE.fullmatch(lines[0].strip(" ")):
        separator, lines[0] = declared[1], ""
    else:
        separator = _find_separator(lines, names_hold_commas=not source.is_lenient)

    rows, comments = split_lines(source, enumerate(lines, 1), separator, ids)
    if not rows:
        raise source.file_error("the file is empty, or holds only comments. Check that it was saved whole.")
    return Sheet(source, separator, rows, comments)


def split_lines(
    source: Source, numbered: Iterator[tuple[int, str]], separator: str, ids: Container[str]
) -> tuple[list[Row], list[Row]]:
    """The rows and the comments."""
    rows, comments = [], []
    for number, line in numbered:
        if _is_comment(line.lstrip(None if separator == SPACES else " ")):
            cells = [cell.strip(PADDING) for cell in line.split(None if separator == SPACES else separator)]
            if cells[0] not in ids:
                refuse_error_cell(source, number, cells[0])
                comments.append(Row(number, cells))
                continue
        if separator == SPACES:
            cells = _split_words(source, number, line)
        elif '"' in line:
            cells = _split_quoted(source, number, line, numbered, separator)
        else:
            cells = line.split(separator)
        cells = [cell.strip(PADDING) for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            rows.append(Row(number, cells))
    return rows, comments


def refuse_error_cell(source: Source, line: int, cell: str) -> None:
    if _OTHER_ERRORS.fullmatch(cell):
        problem = f"{shown(cell)} is a spreadsheet's error, which stands where a value should be."
        source.refuse(line, f"{problem} Mend the cell's formula, or delete the row.")


def _is_comment(line: str) -> bool:
    return line.startswith(("#", "%", "```", "//")) and not line.startswith(SPREADSHEET_ERRORS)


def _find_separator(lines: list[str], names_hold_commas: bool) -> str:
    filled = [line for line in lines if line.strip(PADDING + ",;")]
    data = [line for line in filled if not _is_comment(line.lstrip())] or filled
    # Spread over the file, so that title rows cannot outvote the data.
    sample = [_bare(line) for line in data[:: len(data) // _SAMPLE_LINES + 1]]
    counts = {mark: sum(mark in line for line in sample) for mark in "\t;|,"}
    # Commas may be decimal, so they give way to any other mark that is as common.
    mark = max(counts, key=lambda mark: counts[mark])
    marked = [line for line in sample if mark in line]
    if not marked or (2 * len(marked) < len(sample) and mark not in sample[-1]):
        return SPACES
    if mark == ",":
        words = [line.split() for line in marked]
        decimal = (is_number(word) and word == word.strip(",") for row in words for word in row if "," in word)
        if all(len(row) > 1 for row in words) and (all(decimal) or (names_hold_commas and _are_names(sample))):
            return SPACES
    if mark == "\t" and not any("\t\t" in line or line.startswith("\t") for line in sample):
        # Tabs and spaces are often mixed between numbers, while a space beside a word belongs to a name.
        spaced = [cell for line in sample for cell in line.split("\t") if " " in cell.strip()]
        if spaced and all(not is_number(cell) and all(map(is_number, cell.split())) for cell in spaced):
            return SPACES
    return mark


def _are_names(lines: list[str]) -> bool:
    """Returns whether the commas lie within names like `Paris,+France`, in lines that spaces split evenly."""
    rows = [line.split() for line in lines]
    if len({len(row) for row in rows}) > 1 or any(word != word.strip(",") for row in rows for word in row):
        return False
    is_at_both_ends = any("," in name for name in {row[0] for row in rows} & {row[1] for row in rows})
    return is_at_both_ends or all(len(row) > 2 and is_number(row[-1]) and "," not in "".join(row[1:]) for row in rows)


def _bare(line: str) -> str:
    """The line without the parts in which a separator means nothing."""
    return re.sub(r"[ \t](?:\{['\"}].*|#[ \t].*)", "", re.sub(_QUOTED, "q", line[:10_000])).rstrip(" ")


def _split_words(source: Source, number: int, line: str) -> list[str]:
    if line.isascii() and '"' not in line and "#" not in line and "{" not in line:
        return line.split()
    words: list[str] = []
    for match in _WORD.finditer(line):
        word = match[2]
        if word is None:
            words.append(match[1].replace('""', '"'))
        elif (word == "#" and words) or (
            len(words) >= 2 and word.startswith("#") and word.upper() not in SPREADSHEET_ERRORS
        ):
            refuse_error_cell(source, number, word)
            break
        elif len(words) >= 2 and word.startswith("{") and line.rstrip().endswith("}"):
            if word != "{}":
                source.note("the attributes in braces were not read. For probabilities, save it as CSV or GraphML.")
            break
        elif word.startswith('"'):
            raise source.error(number, "a quote is opened and not closed. Close it or remove it.")
        else:
            words.append(word)
    return words


def _split_quoted(source: Source, number: int, line: str, rest: Iterator[tuple[int, str]], separator: str) -> list[str]:
    mark = re.escape(separator)
    field = re.compile(rf' *+(?:{_QUOTED} *|((?!")[^{mark}]*))({mark}|\Z)')
    cells, position = [], 0
    while True:
        match = field.match(line, position)
        if match is None and line.count('"', position) % 2:
            # A quoted cell may hold line breaks: take lines up to the one that closes it.
            parts = [line]
            for _, more in rest:
                parts.append(more)
                if more.count('"') % 2:
                    break
            line = "\n".join(parts)
            match = field.match(line, position)
        if match is None:
            raise source.error(number, "a quote is not closed at the end of its cell. Close it or remove it.")
        cells.append(match[2] if match[1] is None else match[1].replace('""', '"'))
        if not match[3]:
            return cells
        position = match.end()
