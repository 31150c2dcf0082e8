"""The readings in a file, for the sensors of a network."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from polyconsensus.topology import limits
from polyconsensus.topology.errors import InputError
from polyconsensus.topology.readings.parsing.layout import series_error
from polyconsensus.topology.readings.parsing.request import Request
from polyconsensus.topology.readings.parsing.sensors import Sensors
from polyconsensus.topology.readings.snapshot import Readings, read_snapshot
from polyconsensus.topology.readings.through_time import read_through_time
from polyconsensus.topology.tables.bulk.blocks import read_head
from polyconsensus.topology.tables.opening import with_text
from polyconsensus.topology.tables.rows import read_sheet
from polyconsensus.topology.tables.source import Source
from polyconsensus.topology.tables.text import read_bytes


def load_readings(path: Path, ids: Sequence[str], request: Request) -> Readings:
    return read_readings(open_readings(Source(path, ""), request), ids, request)


def open_readings(source: Source, request: Request) -> Source:
    source = replace(source, decimal=request.decimal, sheet=request.sheet, encoding=request.encoding)
    return with_text(source, read_bytes(source.path), "--values-sheet")


def read_readings(source: Source, ids: Sequence[str], request: Request) -> Readings:
    sensors = Sensors(ids, request)
    if request.is_through_time:
        return read_through_time(source, sensors, request)
    if not request.where:  # which may leave a single time
        _refuse_series(source, sensors, request)
    limits.check_text(source.text, str(source.path))
    return read_snapshot(read_sheet(source, sensors.places), sensors, request)


def _refuse_series(source: Source, sensors: Sensors, request: Request) -> None:
    """Judged by the first rows, since a series may be far too long to read as a snapshot."""
    try:
        error = series_error(read_head(source.afresh(), sensors.places), sensors, request)
    except InputError:
        return  # the whole file may read better than its first rows, and if not, it gives the better message
    if error is not None:
        raise error
