"""Dates and times of day in their usual spellings, a column at a time.

dateutil takes tens of microseconds a cell, and decides for each on its own whether the day or the month comes first.
Here a spelling is matched once for each shape, the cell with its digits made alike, and arrays do the rest.
"""

from __future__ import annotations

import re
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from polyconsensus.topology.tables.bulk.blocks import Cells, encoded

Integers = NDArray[np.int64]

INVALID = np.iinfo(np.int64).min
SECOND, MINUTE, HOUR, DAY = 10**6, 60 * 10**6, 3600 * 10**6, 86_400 * 10**6

_MONTHS = (
    "january", "february", "march", "april", "may", "june", "july", "august", "september", "october", "november",
    "december",
)  # fmt: skip
_ZONES = {
    "z": 0, "utc": 0, "gmt": 0, "cet": 1, "cest": 2, "eet": 2, "eest": 3, "jst": 9, "est": -5, "edt": -4, "cdt": -5,
    "mst": -7, "mdt": -6, "pst": -8, "pdt": -7, "cst": -6, "wet": 0, "west": 1, "bst": 1, "msk": 3, "kst": 9,
    "hst": -10, "akst": -9, "akdt": -8, "awst": 8, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13,
}  # fmt: skip
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +)?"
_NAME = r"(?P<name>[a-z]{3,9})\.?"
_NTH = r"(?P<day>11?)(?:st|nd|rd|th|\.)?"
_DATES = (
    r"(?P<year>1111)(?P<mark>[-/.])(?P<month>11?)(?P=mark)(?P<day>11?)",
    r"(?P<year>1111)(?P<month>11)(?P<day>11)",
    r"(?P<year>1111)-(?P<month>11)",
    r"(?P<year>1111)[年년] ?(?P<month>11?)[月월] ?(?P<day>11?)[日일]",
    r"(?P<day>11?)(?P<dotted>\.) ?(?P<month>11?)\. ?(?P<year>1111|11)",
    r"(?P<day>11?)(?P<either>/)(?P<month>11?)/(?P<year>1111|11)",
    r"(?P<day>11?)(?P<either>-)(?P<month>11?)-(?P<year>1111)",
    rf"{_NTH}[- /]?{_NAME},?[- /]?(?P<year>1111|11)",
    rf"{_NAME}[- ]+{_NTH},?[- ]+(?P<year>1111)",
    rf"(?P<year>1111)[- /]{_NAME}[- /](?P<day>11?)",
)
_SECONDS = r"(?P<second>11)(?:[.,](?P<fraction>1+))?"
_CLOCK = rf"(?P<hour>1{{1,4}})[:h](?P<minute>11)(?::{_SECONDS})?(?: ?(?P<half>[ap])\.?m\.?)?"
# In 0800-05 the dash starts a zone, and in 08-00-05 it starts the seconds.
_BARE_CLOCK = rf"(?P<hour>11)(?:(?P<parted>[-.])?(?P<minute>11)(?:(?(parted)[-.]|\.)?{_SECONDS})?)?"
_ZONE = rf" ?(?P<zone>{'|'.join(_ZONES)})? ?(?:(?P<sign>[-+])(?P<zone_hour>11?)(?::?(?P<zone_minute>11))?)?(?: utc)?"
_SPELLINGS = [
    *(rf"{_WEEKDAY}{date}(?:(?:t|_|,? +(?:at )?){_CLOCK}{_ZONE})?" for date in _DATES),
    *(rf"{date}[t_ ]{_BARE_CLOCK}{_ZONE}" for date in _DATES[:2]),
    rf"{_WEEKDAY}{_NAME} +{_NTH} {_CLOCK}{_ZONE} (?P<year>1111)",
    _CLOCK + _ZONE,
]
_ALIKE = str.maketrans("0123456789", "1111111111")
_LONGEST = 96
_FIELDS = ("year", "month", "day", "hour", "minute", "second", "fraction", "zone_hour", "zone_minute")


class Spelling(NamedTuple):
    has_date: bool
    has_clock: bool
    has_zone: bool
    may_swap: bool  # 01/02/2024
    is_dotted: bool  # 01.02.2024, in which the day nearly always comes first
    has_short_year: bool
    half: str  # "a" or "p" on a twelve-hour clock
    digits: tuple[tuple[int, int, int], ...]  # each one's field, its place in the cell's bytes, and its worth
    constants: tuple[int, ...]  # of the fields that no digits give


class Dates(NamedTuple):
    """Microseconds since 1970, in UTC where a zone is given. INVALID for what is no date."""

    day_first: Integers
    month_first: Integers  # the same as `day_first`, unless the spelling leaves the order open or has dots
    year_first: Integers  # as if 24/05/28 were in 2024. INVALID unless the year has two digits
    offsets: Integers  # each cell's zone, in microseconds ahead of UTC
    spellings: dict[int, Spelling]  # by the first cell that has it


def spelling_of(cell: str) -> Spelling | None:
    return _spelling(cell.translate(_ALIKE)) if len(cell) <= _LONGEST else None


def _month_named(name: str) -> int | None:
    fits = (number for number, month in enumerate(_MONTHS, 1) if len(name) > 2 and month.startswith(name.lower()))
    return next(fits, None)


def read_dates(texts: Cells) -> Dates:
    shapes = texts.shapes()
    firsts, which = shapes.distinct()
    day_first, month_first, year_first = (np.full(len(which), INVALID) for _ in range(3))
    offsets = np.zeros(len(which), np.int64)
    spellings = {}
    for number, first in enumerate(firsts.tolist()):
        if (spelling := spelling_of(shapes.text(first))) is None:
            break  # its caller reports the first cell that is no date
        cells = np.flatnonzero(which == number)
        spellings[first] = spelling
        digits = np.ascontiguousarray(np.take(texts.letters, cells, axis=0).T) - np.uint8(ord("0"))
        fields = np.repeat(np.array(spelling.constants)[:, None], len(cells), axis=1)
        for field, place, worth in spelling.digits:
            fields[field] += digits[place] * np.int32(worth)
        year, month, day, hour, minute, second, fraction, zone_hour, zone_minute = fields
        if spelling.has_short_year:
            year = year + np.where(year < 69, 2000, 1900)
        is_valid = (
            (minute < 60) & (second <= 60) & (hour <= (12 if spelling.half else 24 if spelling.has_date else 9999))
        )
        if spelling.half:
            hour = hour % 12 + 12 * (spelling.half == "p")
        offsets[cells] = offset = zone_hour * HOUR + zone_minute * MINUTE
        clock = hour * HOUR + minute * MINUTE + second * SECOND + fraction - offset
        day_first[cells] = moments = _moments(year, month, day, clock, is_valid)
        has_two_orders = spelling.may_swap or spelling.is_dotted
        month_first[cells] = _moments(year, day, month, clock, is_valid) if has_two_orders else moments
        if spelling.has_short_year:
            year_first[cells] = _moments(2000 + day, month, year % 100, clock, is_valid)
    return Dates(day_first, month_first, year_first, offsets, spellings)


@lru_cache(maxsize=1)
def _month_starts() -> Integers:
    """In days since 1970, for every month from the year 0 on."""
    return (np.arange(10_001 * 12) - 1970 * 12).astype("datetime64[M]").astype("datetime64[D]").astype(np.int64)


def _moments(year: Integers, month: Integers, day: Integers, clock: Integers, is_valid: NDArray[np.bool_]) -> Integers:
    months = 12 * year + np.clip(month, 1, 12) - 1
    days = _month_starts()[months] + day - 1
    is_valid = is_valid & (month >= 1) & (month <= 12) & (day >= 1) & (days < _month_starts()[months + 1])
    return np.where(is_valid, days * DAY + clock, INVALID)


@lru_cache(maxsize=4096)
def _spelling(shape: str) -> Spelling | None:
    if "11" not in shape or len(shape.lower()) != len(shape):
        return None
    lower = re.sub(r"\s", " ", shape.lower())
    match = next(filter(None, (re.fullmatch(pattern, lower) for pattern in _SPELLINGS)), None)
    if match is None:
        return None
    parts = {name: text for name, text in match.groupdict().items() if text}
    known = {"year": 1970, "month": 1, "day": 1, "zone_hour": _ZONES.get(parts.get("zone", ""), 0)}
    if "name" in parts:
        known["month"] = _month_named(parts["name"]) or 0
        if not known["month"]:
            return None
    digits = []
    for field, name in enumerate(_FIELDS):
        if name in parts:
            start, end = (len(encoded(shape[:place])) for place in match.span(name))
            length = 6 if name == "fraction" else end - start
            sign = -1 if name.startswith("zone") and parts["sign"] == "-" else 1
            digits += [(field, start + k, sign * 10 ** (length - 1 - k)) for k in range(min(length, end - start))]
    return Spelling(
        has_date="year" in parts,
        has_clock="hour" in parts,
        has_zone="zone" in parts or "sign" in parts,
        may_swap="either" in parts,
        is_dotted="dotted" in parts,
        has_short_year=len(parts.get("year", "")) == 2,
        half=parts.get("half", ""),
        digits=tuple(digits),
        constants=tuple(0 if name in parts else known.get(name, 0) for name in _FIELDS),
    )


def moment_as_numbers(moment: int) -> list[float]:
    """A date as a Unix time, as digits like 20310501080000, and as a spreadsheet's count of days."""
    digits = "".join(filter(str.isdigit, str(np.datetime64(moment // SECOND, "s"))))
    packed = [float(digits[:length]) for length in (8, 10, 12, 14) if not digits[length:].strip("0")]
    return [moment / 10**6, moment / 1000, moment, float(moment * 1000), *packed, moment / DAY + 25_569]


def with_months_as_numbers(cells: Cells) -> Cells:
    if _month_named(cells.text(0)) is None:
        return cells
    names, which = cells.texts()
    return Cells(Cells.of([str(_month_named(name) or name) for name in names]).letters[which])
