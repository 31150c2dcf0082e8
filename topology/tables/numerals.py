"""Numbers as people write them: a decimal point or comma, grouped thousands, a typographic minus.

One convention holds for a whole file. `1,234` fits both, so it needs other cells or --decimal to settle it.
`locale` and Babel must be told the convention, and cannot find it.
"""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from polyconsensus.topology import limits
from polyconsensus.topology.tables.source import Source, shown

_MISSING = {"", "-", "--", "–", "—", "?", ".", "na", "n/a", "#n/a", "<na>", "nan", "-nan", "null", "none", "missing"}
_INFINITE = re.compile(r"[-+−]?(inf|infinity|∞)", re.IGNORECASE)
_MARKS = {"point": (".", ","), "comma": (",", ".")}  # decimal mark, thousands mark
_PATTERNS = {
    name: re.compile(
        rf"[-+]?(?:(?:[0-9]++(?:[{mark}][0-9]*+)?|[{mark}][0-9]++)(?:[eE][-+]?[0-9]++)?"
        rf"|[1-9][0-9]{{0,2}}([{group} '’])[0-9]{{3}}(?:\1[0-9]{{3}})*(?:[{mark}][0-9]++)?)"
    )
    for name, (mark, group) in _MARKS.items()
}
EITHER = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")

# Stands for a workbook's formula that has no result. It starts with a digit, so that its column counts as numbers.
UNCALCULATED = "0(uncalculated)"
UNCALCULATED_ADVICE = (
    "is a formula that was never calculated. Open the workbook in a spreadsheet program, recalculate it and save it."
)


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def is_number(cell: str) -> bool:
    return rough_value(cell) is not None


@lru_cache(maxsize=4096)  # a matrix asks about the same few cells millions of times
def rough_value(cell: str) -> float | None:
    """The value under either convention. Good for telling what a table holds, never for a result."""
    cell = plain(cell)
    value = _value(cell, "point")
    return _value(cell, "comma") if value is None else value


def is_fraction(cell: str) -> bool:
    value = rough_value(cell)
    return value is not None and not value.is_integer()


def read_numbers(
    source: Source, cells: Sequence[tuple[int, str, str]], separator: str, example: str = "12.5 or -3"
) -> NDArray[np.float64]:
    """The finite value of each (line, what it is, text)."""
    texts = [plain(text) for _, _, text in cells]
    convention = settle_convention(source, cells, separator)
    values = np.empty(len(cells))
    for place, ((line, what, written), text) in enumerate(zip(cells, texts, strict=True)):
        value = _value(text, convention)
        if value is None:
            if text == UNCALCULATED:
                raise source.error(line, f"{what} {UNCALCULATED_ADVICE}")
            if not text:
                problem = "is missing"
            elif _INFINITE.fullmatch(text) or text.lower() == "nan":
                problem = f"is {shown(written)}, which is not finite"
            else:
                problem = f"is {shown(written)}, which is not a number"
            raise source.error(line, f"{what} {problem}. Write a plain number there, like {example}.")
        if abs(value) > limits.MAGNITUDE:
            raise source.error(
                line, f"{what} is {shown(written)}, over the limit of {limits.MAGNITUDE:g}. Use a larger unit."
            )
        values[place] = value
    return values


def settle_convention(source: Source, cells: Sequence[tuple[int, str, str]], separator: str) -> str:
    """Whether these cells have a decimal "point" or "comma"."""
    texts = [plain(text) for _, _, text in cells]
    proof: dict[str, int] = {}  # convention → a cell that only it can read
    open_cells: dict[str, int] = {}  # mark → a cell like 1,234
    grouping_seen = False
    for place, text in enumerate(texts):
        if "." not in text and "," not in text:
            continue
        if EITHER.fullmatch(text):
            open_cells.setdefault(text[-4], place)
            continue
        for name, pattern in _PATTERNS.items():
            if pattern.fullmatch(text):
                proof.setdefault(name, place)
                grouping_seen = grouping_seen or _MARKS[name][1] in text
                break

    if len(proof) == 2:
        (early, _, one), (line, what, other) = (cells[place] for place in sorted(proof.values()))
        raise source.error(
            line,
            f"{what} is {shown(other)}, but line {early} has {shown(one)}: decimal points and decimal commas "
            "are mixed. Use one of them throughout.",
        )
    if proof:
        (convention,) = proof
        doubt = None if grouping_seen or source.decimal == convention else open_cells.get(_MARKS[convention][1])
    elif "," not in open_cells and (separator == "," or (separator != ";" and source.decimal is None)):
        convention, doubt = "point", None
    else:
        convention = source.decimal or "point"
        doubt = None if source.decimal else min(open_cells.values(), default=None)
    if doubt is not None:
        line, what, text = cells[doubt]
        raise source.error(
            line,
            f"{what} is {shown(text)}, which is {_value(texts[doubt], 'point'):g} with --decimal point and "
            f"{_value(texts[doubt], 'comma'):g} with --decimal comma. Say which, and use it throughout the file.",
        )
    if source.decimal not in (None, convention) and (proof or open_cells):
        # One --decimal serves both files of a run, so it yields to a file that leaves no doubt.
        source.note(f"its numbers have a decimal {convention}, so --decimal {source.decimal} was not applied to it.")
    return convention


def plain(text: str) -> str:
    if text.isascii() or any(unicodedata.category(letter) == "No" for letter in text):  # 10² is not 102
        return text
    return unicodedata.normalize("NFKC", text).replace("−", "-")


def _value(text: str, convention: str) -> float | None:
    match = _PATTERNS[convention].fullmatch(text)
    if match is None:
        return None
    return float((text.replace(match[1], "") if match[1] else text).replace(",", "."))
