"""--where, and the columns that say which quantity a row holds. A mean of temperatures and pressures is refused."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from polyconsensus.topology.network import Floats, Indices
from polyconsensus.topology.readings.parsing.request import Request
from polyconsensus.topology.tables.bulk.dates import spelling_of
from polyconsensus.topology.tables.numerals import is_missing, is_number, rough_value
from polyconsensus.topology.tables.source import listed, shown
from polyconsensus.topology.tables.table import Table, folded, name_key

Conditions = dict[int, frozenset[str]]  # for a column, the texts of which a row must have one

MOST_LABELS = 1000  # a column with more different texts holds remarks
_MOST_COLUMNS = 12
_SURE = "param(?:eter)?|variable|field|quantity|measurand|metric|pollutant|element|phenomenon|observedproperty"
_SURE_NAME = re.compile(f"(?:{_SURE})(?:name|id|code|type)?|(?:measurement|reading|value|data)type")
_CODE_NAME = re.compile(f"(?:{_SURE})(?:id|code)|parameter")
_LIKELY_NAME = re.compile(r"(?:sensor)?(?:type|kind)|measure(?:ment)?|channel|units?|var|key|topic|signal|property")
_QUANTITIES = re.compile(
    r"(?<![a-z])(?:(temp(?:erature?)?|°?c|degc)|(°f|degf)|(humid\w*|hum|rh|%)|(press\w*|[hk]pa)|(volt\w*|batt\w*|m?v)"
    r"|(co2|ppm)|(pm ?2\W?5)|(pm ?10)|(no2)|(o3)|(light|lux)|(wind\w*)|(rain\w*|precip\w*)"
    r"|(power|k?w)|(rssi|dbm))(?![a-z])"
)


class Labels(NamedTuple):
    """A column of text: its different texts, and which of them each row has."""

    column: int
    texts: Sequence[str]
    of_row: Indices


def conditions_of(table: Table, request: Request) -> Conditions:
    """Conditions on different columns must all hold. Those on one column are alternatives."""
    found: Conditions = {}
    for name, condition in zip(request.where_names, request.where, strict=True):
        column = table.column(name, "--where")
        found[column] = found.get(column, frozenset()) | {condition.partition("=")[2].strip()}
    if found:
        table.source.understood["rows"] = f"only rows with {' and '.join(map(shown, request.where))} count"
    return found


def check_conditions(table: Table, conditions: Conditions, seen: Mapping[int, Collection[str]], any_row: bool) -> None:
    """`seen` has the texts that each column of the conditions holds."""
    for column, texts in conditions.items():
        if absent := sorted(texts.difference(seen[column])):
            raise table.source.file_error(
                f"no row has {shown(absent[0])} in {table.title(column)}. Give --where one of its texts: "
                f"{listed(list(seen[column]), 20)}."
            )
        spellings = {folded(text).rstrip(".") for text in texts}
        if alike := [text for text in seen[column] if text not in texts and folded(text).rstrip(".") in spellings]:
            table.source.warn(
                f"--where left out the rows with {listed(alike)} in {table.title(column)}, since texts must match as "
                "written. If they are the same thing, add a --where for each spelling."
            )
    if conditions and not any_row:
        raise table.source.file_error("no row of the network's sensors meets every --where at once. Leave one out.")


def rows_meeting(table: Table, conditions: Conditions) -> Table:
    rows = [row for row in table.rows if all(row.cell(column) in texts for column, texts in conditions.items())]
    seen = {column: dict.fromkeys(row.cell(column) for row in table.rows) for column in conditions}
    check_conditions(table, conditions, seen, bool(rows))
    return replace(table, rows=rows)


def is_quantity_name(name: str) -> bool:
    return bool(_SURE_NAME.fullmatch(name_key(name)) or _LIKELY_NAME.fullmatch(name_key(name)))


def label_columns(table: Table, used: Collection[int]) -> list[int]:
    """The other columns that could name a quantity: those of words, and those of codes under a telling name."""

    def holds_labels(column: int) -> bool:
        first = next((row.cell(column) for row in table.rows if not is_missing(row.cell(column))), None)
        if first is None or is_number(first):
            return bool(_CODE_NAME.fullmatch(name_key(table.label(column))))
        return spelling_of(first) is None

    found = [column for column in range(table.width) if column not in used and holds_labels(column)]
    return sorted(found, key=lambda column: not is_quantity_name(table.label(column)))[:_MOST_COLUMNS]


def check_quantities(table: Table, columns: Sequence[Labels], sensors: Indices, values: Floats) -> None:
    """`sensors` and `values` have an entry for each row, and NaN is a row with no reading."""
    doubts = []
    for column, texts, of_row in columns:
        counts = ~np.isnan(values) & ~np.array(list(map(is_missing, texts)), bool)[of_row]
        present = np.flatnonzero(np.bincount(of_row[counts], minlength=1))
        if len(present) < 2:
            continue
        found, key = [texts[place] for place in present.tolist()], name_key(table.label(column))
        pairs = np.unique(sensors[counts] * len(texts) + of_row[counts])
        varies = len(pairs) > len(np.unique(pairs // len(texts)))  # within one sensor's rows
        kinds = {match.lastindex for text in found if (match := _QUANTITIES.search(folded(text)))}
        are_apart = varies and _are_apart(of_row[counts], values[counts], present)
        is_likely = bool(_LIKELY_NAME.fullmatch(key))
        message = (
            f"{table.title(column)} holds {listed(found)}, so the readings seem to be different quantities, which must "
            f"not be averaged together. Choose one with --where {_condition(table.label(column), found[0])}."
        )
        if _SURE_NAME.fullmatch(key) or (len(kinds) > 1 and (varies or is_likely)) or (is_likely and are_apart):
            table.source.refuse(table.first_line, message)
        elif are_apart or (is_likely and varies):
            doubts.append(message.replace("seem to be", "may be"))
    for message in doubts[:1]:
        table.source.warn(message)


def check_fixed_quantities(table: Table, places: Mapping[str, int], ids: int, used: Sequence[int]) -> None:
    """Does the same for a table of fixed readings, which are in the first of the `used` columns."""
    columns = label_columns(table, {ids, *used})
    if not columns or not (rows := [row for row in table.rows if row.cell(ids) in places]):
        return
    labels = []
    for column in columns:
        texts: dict[str, int] = {}
        of_row = np.array([texts.setdefault(row.cell(column), len(texts)) for row in rows], np.intp)
        labels.append(Labels(column, list(texts), of_row))
    sensors = np.array([places[row.cell(ids)] for row in rows], np.intp)
    check_quantities(table, labels, sensors, np.array([rough_value(row.cell(used[0])) for row in rows], float))


def _are_apart(labels: Indices, values: Floats, present: Indices) -> bool:
    """Whether the labels fall into two groups whose readings lie further apart than the narrowest label's range."""
    low, high = np.full(labels.max() + 1, np.inf), np.full(labels.max() + 1, -np.inf)
    np.minimum.at(low, labels, values)
    np.maximum.at(high, labels, values)
    order = present[np.argsort(low[present])]
    gaps = low[order][1:] - np.maximum.accumulate(high[order])[:-1]
    return len(labels) > 2 * len(present) and bool((gaps > (high - low)[order].min()).any())


def _condition(name: str, text: str) -> str:
    return f"{name}={text}" if re.fullmatch(r"[\w.-]+", name + text) else shown(f"{name}={text}")
