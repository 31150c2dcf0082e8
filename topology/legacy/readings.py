"""Readings as format versions 1 and 2 read them."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from polyconsensus.topology.legacy.repeating import OldReading, old_reading
from polyconsensus.topology.readings.load import load_readings, open_readings, read_readings
from polyconsensus.topology.readings.parsing.request import Request
from polyconsensus.topology.readings.parsing.sensors import Sensors
from polyconsensus.topology.readings.snapshot import Readings, read_snapshot
from polyconsensus.topology.readings.table_series import TableSeries
from polyconsensus.topology.tables.rows import read_sheet
from polyconsensus.topology.tables.source import Source
from polyconsensus.topology.tables.table import commented_header

_ZONE_AS_SECONDS = re.compile(r"([0-9]{4}[-/.]?[0-9]{1,2}[-/.]?[0-9]{1,2}[Tt_ ][0-9]{4})-([0-9]{2})(?![0-9:])")


def load_old_readings(old: OldReading, path: Path, ids: Sequence[str], request: Request) -> Readings:
    """Reads a file of readings as an old release did. It takes the place of `load_readings`."""

    def as_today() -> Readings:
        return load_readings(path, ids, request)

    def as_then() -> Readings:
        source = open_readings(Source(path, "", time_part_names=(), is_lenient=True), request)
        if old.version == 1 and not request.is_through_time:
            return _snapshot_1(source, ids, request)
        # The zone of 20310501T0800-05 was taken for the seconds.
        at = request.at and _ZONE_AS_SECONDS.sub(r"\1\2", request.at)
        text = _ZONE_AS_SECONDS.sub(r"\1\2", source.text) if request.is_through_time else source.text
        return read_readings(replace(source, text=text), ids, replace(request, at=at))

    if request.where:  # no old run had it
        return as_today()
    return old_reading(old.version, Source(path, ""), "--values", as_then, as_today, _difference)


def _snapshot_1(source: Source, ids: Sequence[str], request: Request) -> Readings:
    """Reads fixed readings, where a comment is a header only if it is right above the first row, and as wide."""
    sensors = Sensors(ids, request)
    sheet = read_sheet(source, sensors.places)
    header = commented_header(sheet, lambda _: True, above_units=False)
    comments = [comment for comment in sheet.comments if header is not None and comment.line == header.line]
    return read_snapshot(replace(sheet, comments=comments), sensors, request)


def _difference(old: Readings, new: Readings) -> str | None:
    def parts(readings: Readings) -> list[object]:
        series = readings.series.parts.values() if isinstance(readings.series, TableSeries) else ()
        return [readings.sensors, readings.values, readings.columns, *series]

    pairs = zip(parts(old), parts(new), strict=True)
    is_same = all(np.asarray(one).tobytes() == np.asarray(other).tobytes() for one, other in pairs)
    return None if is_same else "other readings"
