"""The readings in a file, for the sensors of a network."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from polyconsensus.topology.errors import InputError
from polyconsensus.topology.readings.parsing.layout import series_error
from polyconsensus.topology.readings.parsing.request import Request
from polyconsensus.topology.readings.parsing.sensors import Sensors
from polyconsensus.topology.readings.snapshot import Readings, read_snapshot
from polyconsensus.topology.readings.through_time import read_through_time
from polyconsensus.topology.tables.bulk.blocks import read_head
from polyconsensus.topology.tables.source import Source
from polyconsensus.topology.tables.text import read_bytes, unbounded_text


def load_readings(path: Path, ids: Sequence[str], request: Request) -> Readings:
    text = unbounded_text(read_bytes(path), path, request.encoding, request.sheet, "--values-sheet")
    source, sensors = Source(path, text, decimal=request.decimal, legacy=request.legacy), Sensors(ids, request)
    if request.is_through_time:
        return read_through_time(source, sensors, request)
    if not request.legacy:
        _refuse_series(source, sensors, request)
    return read_snapshot(source, sensors, request)


def _refuse_series(source: Source, sensors: Sensors, request: Request) -> None:
    """Judged by the first rows, since a series may be far too long to read as a snapshot."""
    try:
        error = series_error(read_head(replace(source, notes=[]), sensors.places), sensors, request)
    except InputError:
        return  # the whole file may read better than its first rows, and if not, it gives the better message
    if error is not None:
        raise error
