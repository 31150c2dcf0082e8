"""Writes a run directory. Every line reaches the system at once and whole, so a killed run stays readable."""

from __future__ import annotations

import contextlib
import json
import math
import time
import zlib
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from io import FileIO
from pathlib import Path
from typing import Any
from urllib.parse import quote

from polyconsensus.node.drivers.plug_in.instance import LOG_LIMITS_BYTES
from polyconsensus.orchestrator.faults.deliveries import Deliveries
from polyconsensus.orchestrator.faults.round_faults import RoundFaults
from polyconsensus.orchestrator.records.directory import Directory
from polyconsensus.orchestrator.records.json_text import to_json
from polyconsensus.orchestrator.records.parsed_inputs import PARSED_FILE, write_inputs
from polyconsensus.orchestrator.records.snapshots import Snapshots
from polyconsensus.orchestrator.run.design_cache import design_records
from polyconsensus.orchestrator.run.membership import Epoch
from polyconsensus.orchestrator.run.observer import Observer, Row
from polyconsensus.orchestrator.scenario.experiment import Experiment
from polyconsensus.orchestrator.scenario.inputs import input_files
from polyconsensus.orchestrator.scenario.settings import Scenario
from polyconsensus.orchestrator.scenario.toml_file import scenario_text
from polyconsensus.topology.network import Floats
from polyconsensus.topology.tables.text import stored_bytes

_UNFINISHED_TEXT = (
    "This run is still going, or it was cut off. The rounds in trace.csv are whole; there is no verdict.\n"
)

_CHECK_INTERVAL_S = 1.0  # a run whose directory has gone stops this soon, since all its further work would be lost
_FIRST_LINE = b'{"type": "start"'  # how a program's input begins, each time that it is started
_LONGEST_NAME = 100  # characters of a sensor's id in the name of a file


def row_text(row: Row) -> str:
    """Returns a row's line of trace.csv. That of round 0 has the header before it."""
    header = ",".join(row.cells()) + "\n" if row.round == 0 else ""
    usual = "%d,%r,%r,%r,%r,%d,%d,%d,%d" % row[:-1]  # noqa: UP031
    return header + usual + "".join([f",{value!r}" for value in row.extra.values()]) + "\n"


def _deliveries_line(round_number: int, deliveries: Deliveries) -> str:
    """Returns a line of deliveries.jsonl, which names arcs and sensors by their places in the network."""
    listed = {
        "missed": deliveries.missed.tolist(),
        "skipped": deliveries.skipped.tolist(),
        "overheard": {str(arc): payload.hex() for arc, payload in deliveries.overheard.items()},
    }
    record = {"round": round_number, "seconds": deliveries.seconds, **{key: it for key, it in listed.items() if it}}
    return json.dumps(record, separators=(",", ":")) + "\n"


class RunWriter(Observer):
    def __init__(self, out: Path | None, experiment: Experiment, pinned: Mapping[str, Any]) -> None:
        self.directory = Directory(out, _UNFINISHED_TEXT)
        self.path = self.directory.path
        self._files: dict[str, FileIO] = {}
        self._snapshots = Snapshots(experiment.network)
        self._logs = _ProgramLogs(self.directory)
        self._has_epoch = False
        self._next_check = 0.0
        self._scenario = self._keep_inputs(experiment)
        self.chosen(pinned)
        self._append("trace.csv", "")
        self._append("events.jsonl", "")

    def round(self, row: Row, estimates: Floats, faults: RoundFaults) -> None:
        if (now := time.monotonic()) >= self._next_check:
            self._next_check = now + _CHECK_INTERVAL_S
            self.directory.check()
        if row.round == 0:
            self._first_row = row
        elif row.round == 1 and list(row.extra) != list(self._first_row.extra):
            self._widen_trace(row)
        self._append("trace.csv", row_text(row))
        if (snapshot := self._snapshots.take(row.round, estimates, faults)) is not None:
            self._append("snapshots.jsonl", snapshot + "\n")

    def epoch(self, epoch: Epoch, mean: Floats) -> None:
        self._snapshots.epoch = epoch
        if epoch.has_new_designs:
            records = design_records(epoch, not self._has_epoch)
            self._append("designs.jsonl", "".join(to_json(record) + "\n" for record in records))
        self._has_epoch = True

    def mean(self, mean: Floats) -> None:
        self._snapshots.mean = mean

    def delivered(self, round_number: int, deliveries: Deliveries) -> None:
        self._append("deliveries.jsonl", _deliveries_line(round_number, deliveries))

    def chosen(self, settings: Mapping[str, Any]) -> None:
        self._scenario = replace(self._scenario, **settings)
        self.directory.write("scenario.toml", scenario_text(self._scenario))

    def write_scenario(self, name: str, **settings: Any) -> None:
        """Writes the scenario with other settings, beside the run's own so that it finds the same inputs."""
        self.directory.write(name, scenario_text(replace(self._scenario, **settings)))

    def event(self, event: Mapping[str, Any]) -> None:
        self._append("events.jsonl", to_json(event) + "\n")

    def program_output(self, sensor: str, stream: str, data: bytes) -> None:
        self.directory.check()
        self._logs.add(sensor, stream, data)

    def write_baseline(self, rows: Sequence[Row]) -> None:
        self.directory.write("baseline.csv", "".join(map(row_text, rows)))

    def finish(self, summary: Mapping[str, Any]) -> None:
        if self.directory.has_failed:
            return  # something is missing, so the mark stays even if there is room again
        if (snapshot := self._snapshots.last()) is not None:
            self._append("snapshots.jsonl", snapshot + "\n")
        self.directory.write("summary.json", to_json(summary, indent=2) + "\n")
        self.directory.finish()

    def close(self) -> None:
        self.directory.close()
        for file in self._files.values():
            file.close()

    def _widen_trace(self, row: Row) -> None:
        """Writes round 0 again under this row's columns. A plant need not say what it logs until its first step."""
        first = self._first_row
        self._files.pop("trace.csv").close()
        widened = first._replace(extra={name: first.extra.get(name, math.nan) for name in row.extra})
        self.directory.write("trace.csv", row_text(widened))

    def _keep_inputs(self, experiment: Experiment) -> Scenario:
        """Copies the input files, saves what was read from them, and returns a scenario that names the copies."""
        copies: dict[str, Any] = {}
        for setting, source in input_files(experiment.scenario).items():
            name = f"inputs/{source.name}"
            copies[setting] = f"inputs/{setting}/{source.name}" if name in copies.values() else name
            with self.directory.writing(copies[setting]) as path:
                path.parent.mkdir(exist_ok=True)
                path.write_bytes(stored_bytes(source))
        if copies and experiment.inputs is not None:
            with self.directory.writing(PARSED_FILE) as path:
                write_inputs(experiment.inputs, path)
        return replace(experiment.scenario, **copies)

    def _append(self, name: str, text: str) -> None:
        """Adds whole lines to a file. If that fails, the part that was written is taken back."""
        if name not in self._files:
            with self.directory.writing(name) as path:
                self._files[name] = FileIO(path, "a")
        file, data = self._files[name], text.encode()
        written = 0
        try:
            while written < len(data):
                written += file.write(data[written:])
        except OSError as error:
            with contextlib.suppress(OSError):
                file.truncate(file.tell() - written)
            raise self.directory.failure(name, error) from None


class _ProgramLogs:
    """Keeps what each sensor's `--exec` program reads and writes, in the folder `sensors`.

    A sensor has one file of standard error. Each start of its program has its own files of input and output.
    """

    def __init__(self, directory: Directory) -> None:
        self._directory = directory
        self._starts: Counter[str] = Counter()
        self._sizes: Counter[tuple[str, str]] = Counter()

    def add(self, sensor: str, stream: str, data: bytes) -> None:
        if (room := LOG_LIMITS_BYTES.get(stream, 0) - self._sizes[sensor, stream]) <= 0:
            return
        self._sizes[sensor, stream] += len(data)
        if stream == "stdin" and data.startswith(_FIRST_LINE):
            self._starts[sensor] += 1
        start = f"@{self._starts[sensor]}" if stream != "stderr" and self._starts[sensor] > 1 else ""
        with self._directory.writing(f"sensors/{_file_name(sensor)}{start}.{stream}") as path:
            path.parent.mkdir(exist_ok=True)
            with path.open("ab") as file:
                file.write(data[:room])
                if stream == "stderr" and len(data) >= room:
                    file.write(b"\n[The log is full, and the rest is left out.]\n")


def _file_name(sensor: str) -> str:
    """Returns a sensor's id as the name of a file. An id may be any text, so it is quoted as in a URL."""
    name = quote(sensor, safe="", errors="backslashreplace")
    return name if len(name) <= _LONGEST_NAME else f"{name[:_LONGEST_NAME]}-{zlib.crc32(name.encode()):08x}"
