"""Times that are spread over several columns, such as year, month, day and hour."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np

from polyconsensus.topology.number_text import counted
from polyconsensus.topology.tables.bulk.cells import Cells
from polyconsensus.topology.tables.bulk.dates import month_named
from polyconsensus.topology.tables.bulk.times import Times, numbered_times
from polyconsensus.topology.tables.source import shown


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
            raise self.source.error(
                None, f"--at {shown(text)} fits {len(found):,} times. Give all its parts, like {self.label(found[0])}."
            )
        span = f"{counted(len(self.values), 'time')}, from {self.label(0)} to {self.label(-1)}"
        raise self.source.error(None, f"there is no time {shown(text)} for --at. It has {span}. Give one of them.")


def joined(parts: list[Times]) -> Times:
    whole = parts[0]
    for part in parts[1:]:
        keys = whole.sample_of_row * len(part.values) + part.sample_of_row
        whole = numbered_times(whole.source, keys.astype(np.float64))
    if len(parts) == 1:
        return whole
    return SplitTimes(whole.source, np.arange(len(whole.values)), whole.sample_of_row, parts=tuple(parts))


def with_months_as_numbers(cells: Cells) -> Cells:
    if month_named(cells.text(0)) is None:
        return cells
    firsts, which = cells.distinct()
    names = map(cells.text, firsts.tolist())
    return Cells(Cells.of([str(month_named(name) or name) for name in names]).letters[which])


def _numbers(text: str) -> list[float]:
    return [float(number) for number in re.findall(r"[0-9]+(?:\.[0-9]+)?", text)]
