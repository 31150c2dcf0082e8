"""A trace's times as seconds after its earliest row. They are decimals, so that 0.3 s falls in round 4 of 0.1 s."""

from __future__ import annotations

from collections.abc import Sequence
from decimal import Decimal

import numpy as np

from polyconsensus.topology.formats.roles.declared import TIMES
from polyconsensus.topology.formats.roles.named import unit_s
from polyconsensus.topology.tables.bulk.blocks import Cells
from polyconsensus.topology.tables.bulk.dates import DAY
from polyconsensus.topology.tables.bulk.times import MONTH_FIRST, TimeCells
from polyconsensus.topology.tables.numerals import is_missing
from polyconsensus.topology.tables.table import Table

_LATEST_UNIX_S = 1e11  # in the year 5138


def read_seconds(table: Table, times: Sequence[Sequence[int]]) -> list[list[Decimal]]:
    """For each of `times`, which is one column or a date and a clock, the seconds in every row."""
    source, rows = table.source, table.rows
    texts = [" ".join(map(row.cell, columns)) for columns in times for row in rows]
    for place, text in enumerate(texts):
        if is_missing(text.strip()):
            title = table.title(*times[place // len(rows)])
            raise source.error(rows[place % len(rows)].line, f"{title} has no time. Fill it in or delete the row.")
    cells = TimeCells(source, table.separator)
    cells.add(Cells.of(texts), lambda place: (rows[place % len(rows)].line, "the time"))
    found = cells.finish()
    if found.spelling is None:
        unit = _unit_of_numbers(table, [columns[0] for columns in times], float(found.values[0]))
    else:
        unit = Decimal("1e-6")
        if found.is_month_first is None and found.values[-1] // DAY > found.values[0] // DAY:
            raise source.error(
                rows[0].line,
                "the dates may have the day or the month first, and the length of the trace depends on which. Write "
                "them as 2031-05-01 08:00:00.",
            )
        swapped, given = found.if_month_first, found.sample_of_row[: len(rows)]
        if swapped is not None and (np.diff(swapped[: len(rows)]) >= 0).all() and (np.diff(given) < 0).any():
            source.warn(MONTH_FIRST)
    values = [Decimal(repr(value)) for value in found.values.tolist()]
    seconds = [(value - values[0]) * unit for value in values]
    return [[seconds[sample] for sample in part] for part in found.sample_of_row.reshape(len(times), -1).tolist()]


def _unit_of_numbers(table: Table, columns: list[int], earliest: float) -> Decimal:
    units = {unit for column in columns if (unit := unit_s(table.label(column)))}
    if len(units) > 1:
        raise table.error(f"{table.title(*columns)} have different units. Use one for both.")
    if not units and earliest > _LATEST_UNIX_S:
        problem = f"the times start at {earliest:.0f}, which is too late for seconds."
        if not table.source.columns.keys() & TIMES:
            raise table.source.error(
                table.rows[0].line,
                f"{problem} Give their unit in a header, with a name such as time_ms or time_us. Or declare them with "
                "--columns, and give --play-trace in their unit.",
            )
        table.source.warn(f"{problem} So --play-trace and the trace's length are in their unit, and not in seconds.")
    return units.pop() if units else Decimal(1)
