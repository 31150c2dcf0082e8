"""Times, as numbers or dates, in one column or split over several: their order, and the one that the user names."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from polyconsensus.topology.number_text import counted
from polyconsensus.topology.tables.bulk import dates
from polyconsensus.topology.tables.bulk.blocks import Cells
from polyconsensus.topology.tables.bulk.dates import INVALID, Integers, Spelling
from polyconsensus.topology.tables.bulk.numbers import Locate, NumberCells
from polyconsensus.topology.tables.numerals import is_number, rough_value
from polyconsensus.topology.tables.source import Source, shown

_ISO = "Write it as 2031-05-01 08:00:00."
MONTH_FIRST = f"its dates were read with the day first, but only with the month first are the rows in order. {_ISO}"
_UNIX_UNITS = (1e6, 1e3, 1.0, 1e-3)  # seconds to nanoseconds, in microseconds


@dataclass(frozen=True, eq=False)
class Times:
    source: Source
    values: NDArray[Any]  # distinct and ascending: numbers, or microseconds
    sample_of_row: NDArray[np.intp]
    spelling: Spelling | None = None  # None for numbers
    offsets: Integers | None = None  # the zone of each row, if they have zones
    is_month_first: bool | None = False  # None where the file leaves it open, and either gives this order
    if_year_first: Integers | None = None  # each row's time, if dates like 24/05/28 could also start with the year
    if_month_first: Integers | None = None  # each row's time, if dates like 03.10.2030 could also start with the month

    def label(self, sample: int) -> str:
        if self.spelling is None:
            return repr(float(self.values[sample])).removesuffix(".0")
        offset, zone = 0, ""
        if self.offsets is not None:
            offset = int(self.offsets[np.argmax(self.sample_of_row == sample % len(self.values))])
            hours, minutes = divmod(abs(offset) // dates.MINUTE, 60)
            zone = f"{'-' if offset < 0 else '+'}{hours:02}:{minutes:02}" if np.ptp(self.offsets) else ""
        moment = int(self.values[sample]) + offset
        date, clock = str(np.datetime64(moment, "us")).rstrip("0").rstrip(".").split("T")
        if not self.spelling.has_date:
            return f"{moment // dates.HOUR:02}{clock[2:]}"
        if self.is_month_first is None:
            date = "/".join(reversed(date.split("-")))  # as the file has it
        return f"{date} {clock}{zone}" if self.spelling.has_clock else date

    def find(self, text: str) -> int:
        """The sample at the time that --at gives."""
        meanings, asked = self._meanings(text.strip()), dates.spelling_of(text.strip())
        if self.offsets is None or asked is None or asked.has_zone:
            found = self._samples_at(meanings)
        else:  # a time with no zone is a row's own local time
            is_asked = np.isin(self.values[self.sample_of_row] + self.offsets, meanings)
            meanings = [meaning - offset for meaning in meanings for offset in np.unique(self.offsets).tolist()]
            found = set(self.sample_of_row[is_asked].tolist())
            if not found and (found := self._samples_at(meanings)):
                near = " or ".join(map(self.label, sorted(found)))
                problem = f"no row has the local time {shown(text)} of --at, as the clocks change within the file."
                self.source.refuse(None, f"{problem} Give a row's own time, such as {near}.")
        if len(found) == 1:
            return found.pop()
        if found:
            both = " or ".join(self.label(sample) for sample in sorted(found))
            raise self.source.file_error(f"--at {shown(text)} could be {both}. Give one of these.")
        span = f"It has {counted(len(self.values), 'time')}, from {self.label(0)} to {self.label(-1)}."
        inside = [meaning for meaning in meanings if self.values[0] < meaning < self.values[-1]]
        if inside:
            after = int(np.searchsorted(self.values, inside[0]))
            span += f" The nearest are {self.label(after - 1)} and {self.label(after)}."
        raise self.source.file_error(f"there is no time {shown(text)} for --at. {span} Give one of them.")

    def _samples_at(self, meanings: list[float]) -> set[int]:
        return {int(sample) for meaning in meanings for sample in np.flatnonzero(self.values == meaning)}

    def _meanings(self, text: str) -> list[float]:
        number, asked = rough_value(text), dates.spelling_of(text)
        if number is not None and self.spelling is None:
            return [number, float(text.replace(",", "."))] if text.count(",") == 1 and "." not in text else [number]
        if self.is_month_first is None and (asked is None or not asked.may_swap):
            raise self.source.file_error(
                f"its dates do not show whether the day or the month is first. Write --at as {self.label(0)}."
            )
        if asked is None:
            return [] if number is None else [round(number * unit) for unit in _UNIX_UNITS if abs(number) < 1e20]
        parsed = dates.read_dates(Cells.of([text]))
        readings = [int(parsed.day_first[0]), int((parsed.day_first if asked.is_dotted else parsed.month_first)[0])]
        if self.spelling is not None and self.spelling.may_swap:
            readings = [readings[bool(self.is_month_first)]]
        moments = [moment for moment in readings if moment != INVALID]
        if self.spelling is not None:
            return [*moments]
        return [meaning for moment in moments if asked.has_date for meaning in dates.moment_as_numbers(moment)]


class TimeCells:
    """Gathers a column with `add`. Its first cell decides between numbers and dates."""

    def __init__(self, source: Source, separator: str) -> None:
        self._source = source
        self._numbers = NumberCells(source, separator, "120, as the other times are")
        self._first: tuple[int, str] | None = None
        self._spellings: dict[tuple[bool, bool, bool], Spelling] = {}
        self._offsets: list[Integers] = []
        self._if_year_first: list[Integers] | None = []
        self._orders: dict[bool, list[Integers]] = {False: [], True: []}  # by whether the month is first
        self._disproof: dict[bool, tuple[int, str]] = {}

    def add(self, cells: Cells, locate: Locate) -> None:
        self._first = self._first or (locate(0)[0], cells.text(0))
        if is_number(self._first[1]):
            self._numbers.add(cells, locate)
            return
        parsed = dates.read_dates(cells)
        is_dotted = any(spelling.is_dotted for spelling in parsed.spellings.values())
        is_unknown = (parsed.day_first == INVALID) & (is_dotted | (parsed.month_first == INVALID))
        for place in np.flatnonzero(is_unknown)[:1].tolist():
            line, what = locate(place)
            raise self._source.error(line, f"{what} is {shown(cells.text(place))}, which is not a known date. {_ISO}")
        for place, spelling in parsed.spellings.items():
            first = next(iter(self._spellings.values()), spelling)
            if (spelling.has_date, spelling.has_zone) != (first.has_date, first.has_zone):
                part = "a date" if spelling.has_date != first.has_date else "a time zone"
                raise self._source.error(
                    locate(place)[0],
                    f"of {shown(cells.text(place))} and {shown(self._first[1])} on line {self._first[0]}, only one has "
                    f"{part}. Write all times alike.",
                )
            self._spellings.setdefault((spelling.has_date, spelling.may_swap, spelling.has_clock), spelling)
        if next(iter(self._spellings.values())).has_zone:
            self._offsets.append(parsed.offsets)
        if self._if_year_first is not None:
            self._if_year_first = None if INVALID in parsed.year_first else [*self._if_year_first, parsed.year_first]
        for is_month_first, moments in ((False, parsed.day_first), (True, parsed.month_first)):
            self._orders[is_month_first].append(moments)
            for place in np.flatnonzero(moments == INVALID)[:1].tolist():
                self._disproof.setdefault(is_month_first, (locate(place)[0], cells.text(place)))

    def finish(self) -> Times:
        if not self._spellings:
            return numbered_times(self._source, self._numbers.finish())
        spelling = self._spellings[max(self._spellings)]
        if len(self._disproof) == 2:
            (early, one), (line, other) = sorted(self._disproof.values())
            raise self._source.error(
                line, f"{shown(other)} and {shown(one)} on line {early} differ in whether the day is first. {_ISO}"
            )
        is_month_first: bool | None = False in self._disproof
        moments = np.concatenate(self._orders[bool(is_month_first)])
        values, samples = _ranked(moments)
        if spelling.may_swap and not self._disproof:
            is_month_first = None
            if not np.array_equal(samples, _ranked(np.concatenate(self._orders[True]))[1]):
                assert self._first is not None
                raise self._source.error(
                    self._first[0],
                    f"dates like {shown(self._first[1])} may have the day or the month first, and the order of the "
                    f"times depends on which. {_ISO}",
                )
        offsets, if_year_first = (np.concatenate(p) if p else None for p in (self._offsets, self._if_year_first))
        if_month_first = np.concatenate(self._orders[True]) if spelling.is_dotted and not self._disproof else None
        return Times(self._source, values, samples, spelling, offsets, is_month_first, if_year_first, if_month_first)


def numbered_times(source: Source, numbers: NDArray[np.float64]) -> Times:
    return Times(source, *_ranked(numbers))


def _ranked(times: NDArray[Any]) -> tuple[NDArray[Any], NDArray[np.intp]]:
    """As `np.unique` with its inverse, but quick on the runs that a log is made of."""
    order = np.argsort(times, kind="stable")
    ascending = times[order]
    is_new = np.concatenate([[True], ascending[1:] != ascending[:-1]])
    ranks = np.empty_like(order)
    ranks[order] = np.cumsum(is_new) - 1
    return ascending[is_new], ranks


@dataclass(frozen=True, eq=False)
class SplitTimes(Times):
    """Ordered by the first part, then by the second, and so on. A part may be any count, such as a period."""

    parts: tuple[Times, ...] = ()

    def label(self, sample: int) -> str:
        row = int(np.argmax(self.sample_of_row == sample % len(self.values)))
        return ",".join(part.label(int(part.sample_of_row[row])) for part in self.parts)

    def find(self, text: str) -> int:
        """--at gives the numbers of the parts in their order, as `2031,5,1,8` or `2031-05-01 08:00`."""
        asked, is_asked = _numbers(text), np.ones(len(self.sample_of_row), bool)
        for part in self.parts:
            own = [_numbers(part.label(sample)) for sample in range(len(part.values))]
            wanted, asked = asked[: len(own[0])], asked[len(own[0]) :]
            is_asked &= np.array([numbers[: len(wanted)] == wanted for numbers in own])[part.sample_of_row]
        found = [] if any(asked) or not _numbers(text) else np.unique(self.sample_of_row[is_asked]).tolist()
        if len(found) == 1:
            return int(found[0])
        if found:
            raise self.source.file_error(
                f"--at {shown(text)} fits {len(found):,} times. Give all its parts, like {self.label(found[0])}."
            )
        span = f"{counted(len(self.values), 'time')}, from {self.label(0)} to {self.label(-1)}"
        raise self.source.file_error(f"there is no time {shown(text)} for --at. It has {span}. Give one of them.")


def joined(parts: list[Times]) -> Times:
    whole = parts[0]
    for part in parts[1:]:
        keys = whole.sample_of_row * len(part.values) + part.sample_of_row
        whole = numbered_times(whole.source, keys.astype(np.float64))
    if len(parts) == 1:
        return whole
    return SplitTimes(whole.source, np.arange(len(whole.values)), whole.sample_of_row, parts=tuple(parts))


def _numbers(text: str) -> list[float]:
    return [float(number) for number in re.findall(r"[0-9]+(?:\.[0-9]+)?", text)]
