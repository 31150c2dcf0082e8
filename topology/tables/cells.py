"""Keeps a user's text from running as a formula when a spreadsheet opens one of our CSV files."""

import re

# Text that already starts with apostrophes gets one more, so that the guard can always be taken off again.
_RISKY = re.compile(r"'*[-=+@\s＝＋－＠]")
_NUMBER = re.compile(r"[-+]?([0-9]++\.?[0-9]*+|\.[0-9]+)([eE][-+]?[0-9]+)?")


def as_text_cell(text: str) -> str:
    """`=1+1` becomes `'=1+1`. Plain ids and numbers stay as they are. CSV quoting is still the writer's job."""
    return "'" + text if _needs_guard(text) else text


def from_text_cell(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and _needs_guard(cell[1:]) else cell


def _needs_guard(text: str) -> bool:
    return bool(_RISKY.match(text)) and not _NUMBER.fullmatch(text)
