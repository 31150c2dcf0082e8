"""Writes a run directory. Every line reaches the system at once and whole, so a killed run stays readable."""

from __future__ import annotations

import contextlib
import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from io import FileIO
from pathlib import Path
from typing import Any

from polyconsensus.orchestrator.faults.deliveries import Deliveries
from polyconsensus.orchestrator.faults.draws import RoundFaults
from polyconsensus.orchestrator.records.deliveries import deliveries_line
from polyconsensus.orchestrator.records.directory import Directory
from polyconsensus.orchestrator.records.json_text import to_json
from polyconsensus.orchestrator.records.parsed_inputs import PARSED_FILE, write_inputs
from polyconsensus.orchestrator.records.program_logs import ProgramLogs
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


def row_text(row: Row) -> str:
    """With the header before round 0."""
    header = ",".join(row.cells()) + "\n" if row.round == 0 else ""
    usual = "%d,%r,%r,%r,%r,%d,%d,%d,%d" % row[:-1]  # noqa: UP031
    return header + usual + "".join([f",{value!r}" for value in row.extra.values()]) + "\n"


class RunWriter(Observer):
    def __init__(self, out: Path | None, experiment: Experiment, pinned: Mapping[str, Any]) -> None:
        self.directory = Directory(out, _UNFINISHED_TEXT)
        self.path = self.directory.path
        self._files: dict[str, FileIO] = {}
        self._snapshots = Snapshots(experiment.network)
        self._logs = ProgramLogs(self.directory)
        self._has_epoch, self._next_check = False, 0.0
        self._scenario = self._keep_inputs(experiment)
        self.chosen(pinned)
        self._append("trace.csv", "")
        self._append("events.jsonl", "")

    def round(self, row: Row, estimates: Floats, faults: RoundFaults) -> None:
        if (now := time.monotonic()) >= self._next_check:
            self._next_check = now + _CHECK_INTERVAL_S
            self.directory.check()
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
        self._append("deliveries.jsonl", deliveries_line(round_number, deliveries))

    def chosen(self, settings: Mapping[str, Any]) -> None:
        self._scenario = replace(self._scenario, **settings)
        self.directory.write("scenario.toml", scenario_text(self._scenario))

    def write_scenario(self, name: str, **settings: Any) -> None:
        """The run's scenario with other settings, beside it, so that it finds the same inputs."""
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
        if name not in self._files:
            with self.directory.writing(name) as path:
                self._files[name] = FileIO(path, "a")
        file, data, written = self._files[name], text.encode(), 0
        try:
            while written < len(data):
                written += file.write(data[written:])
        except OSError as error:
            with contextlib.suppress(OSError):
                file.truncate(file.tell() - written)
            raise self.directory.failure(name, error) from None
