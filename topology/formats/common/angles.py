"""Latitudes and longitudes as people write them: `-3.0033`, `3.0033W`, `3°00'12"W`, `W 3°00.2'` or `3:00:12W`."""

from __future__ import annotations

import re
from collections.abc import Sequence

from polyconsensus.topology.network import Floats
from polyconsensus.topology.tables.numerals import is_number, read_numbers
from polyconsensus.topology.tables.source import Source, shown
from polyconsensus.topology.tables.table import name_key

LONGITUDE, LATITUDE = "longitude", "latitude"

_AROUND = "(?:gps|geo|wgs84|decimal|dec|dd|dms|degrees?|deg|station|sensor|site|node|stop|pos)*"
_NAMES = {
    LONGITUDE: re.compile(
        f"{_AROUND}(?:lon|lng|long|longitude?|longitudine|(?:geo)?l(?:ä|ae)nge(?:ngrad)?){_AROUND}e?"
    ),
    LATITUDE: re.compile(f"{_AROUND}(?:lat|latitude?|latitudine|geobreite|breitengrad){_AROUND}n?"),
}
_PART = r"([0-9]{1,3}(?:[.,][0-9]{1,20})?)"
_DEGREE_SIGNS = "°º˚\udcb0\udcba"  # the last two as a Windows code page leaves them
_ANGLE = re.compile(
    rf"([NSEW])?\s*+([-+−])?{_PART}"
    rf"(?:(?:\s*+[{_DEGREE_SIGNS}d:]\s*+|\s++)(?:{_PART}"
    rf"(?:(?:\s*+['′’m:]\s*+|\s++)(?:{_PART}\s*+(?:[\"″”]|['′’]{{2}}|(?-i:s)(?=\s*[NSEW]))?)?)?)?)?\s*+([NSEW])?",
    re.IGNORECASE,
)


def axis_named(name: str) -> str | None:
    """The axis that a column or an attribute of this name holds."""
    key = name_key(name)
    return next((axis for axis, pattern in _NAMES.items() if pattern.fullmatch(key)), None)


def axis_written(cell: str) -> str | None:
    """The axis that the cell's own letter gives."""
    match = _ANGLE.fullmatch(cell)
    letter = (match[1] or match[6]) if match else None
    return None if letter is None else LATITUDE if letter in "NSns" else LONGITUDE


def is_angle(cell: str) -> bool:
    """Written so that it can be nothing else."""
    return any(sign in cell for sign in _DEGREE_SIGNS) and bool(_ANGLE.fullmatch(cell))


def angle_value(cell: str) -> float | None:
    match = _ANGLE.fullmatch(cell)
    if match is None:
        return None
    before, sign, *written, after = match.groups()
    parts = [float(part.replace(",", ".")) for part in written if part]
    if (before and after) or (sign and (before or after)):
        return None
    if any(part >= 60 for part in parts[1:]) or any(part % 1 for part in parts[:-1]):
        return None
    value = sum(part / 60**place for place, part in enumerate(parts))
    return -value if (sign or before or after or "+") in "-−SWsw" else value


def read_angles(source: Source, cells: Sequence[tuple[int, str, str]], axes: Sequence[str], separator: str) -> Floats:
    """The degrees of each (line, what it is, text). The cells take turns among `axes`."""
    written: dict[int, float] = {}
    for place, (line, what, text) in enumerate(cells):
        if is_number(text) or (value := angle_value(text)) is None:
            continue
        if axis_written(text) not in (None, axes[place % len(axes)]):
            raise source.error(line, f"{what} is {shown(text)}, which is a {axis_written(text)}. Swap the two.")
        written[place] = value
    plain = [(line, what, "0" if place in written else text) for place, (line, what, text) in enumerate(cells)]
    values = read_numbers(source, plain, separator, example="48.855 or 48°51'18N")
    values[list(written)] = list(written.values())
    return values
