"""Writes a run directory. Every line reaches the system at once and whole, so a killed run stays readable."""

from __future__ import annotations

import contextlib
import os
import shutil
import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from io import FileIO
from itertools import count
from pathlib import Path
from typing import Any

from polyconsensus.orchestrator.errors import RunFailed
from polyconsensus.orchestrator.faults.deliveries import Deliveries
from polyconsensus.orchestrator.faults.draws import RoundFaults
from polyconsensus.orchestrator.records.deliveries import deliveries_line
from polyconsensus.orchestrator.records.json_text import to_json
from polyconsensus.orchestrator.records.snapshots import Snapshots
from polyconsensus.orchestrator.run.design_cache import design_records
from polyconsensus.orchestrator.run.membership import Epoch
from polyconsensus.orchestrator.run.observer import Observer, Row
from polyconsensus.orchestrator.scenario.experiment import Experiment
from polyconsensus.orchestrator.scenario.inputs import input_files
from polyconsensus.orchestrator.scenario.settings import Scenario
from polyconsensus.orchestrator.scenario.toml_file import scenario_text
from polyconsensus.topology.errors import InputError
from polyconsensus.topology.network import Floats

UNFINISHED = "UNFINISHED"
_UNFINISHED_TEXT = (
    "This run is still going, or it was cut off. The rounds in trace.csv are whole; there is no verdict.\n"
)


def check_unused(out: Path | None) -> None:
    with contextlib.suppress(OSError):
        if out is not None and out.exists() and (not out.is_dir() or any(out.iterdir())):
            raise _taken(out)


def claim_directory(out: Path | None) -> Path:
    """Makes the directory and marks it unfinished. Making the mark is what settles a race between two runs."""
    check_unused(out)
    stamp = time.strftime("%Y%m%d-%H%M%S")
    fresh = (Path("runs") / (stamp if number == 1 else f"{stamp}-{number}") for number in count(1))
    try:
        for path in fresh if out is None else [out]:
            path.parent.mkdir(parents=True, exist_ok=True)
            with contextlib.suppress(FileExistsError):
                path.mkdir(exist_ok=out is not None)
                with (path / UNFINISHED).open("x") as mark:
                    mark.write(_UNFINISHED_TEXT)
                return path
    except OSError as error:
        raise InputError(
            f"cannot make the directory {out or 'runs'}: {error.strerror}. Name another with --out"
        ) from None
    raise _taken(path)


def row_text(row: Row) -> str:
    """With the header before round 0."""
    header = ",".join(row.cells()) + "\n" if row.round == 0 else ""
    usual = "%d,%r,%r,%r,%r,%d,%d,%d,%d" % row[:-1]  # noqa: UP031
    return header + usual + "".join([f",{value!r}" for value in row.extra.values()]) + "\n"


class RunWriter(Observer):
    def __init__(self, out: Path | None, experiment: Experiment, pinned: Mapping[str, Any]) -> None:
        self.path = claim_directory(out)
        self._files: dict[str, FileIO] = {}
        self._snapshots = Snapshots(experiment.network)
        self._has_epoch = self._has_failed = False
        with self._writing("scenario.toml"):
            self._scenario = self._copy_inputs(experiment.scenario)
        self.chosen(pinned)
        self._append("trace.csv", "")
        self._append("events.jsonl", "")

    def round(self, row: Row, estimates: Floats, faults: RoundFaults) -> None:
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
        self.write("scenario.toml", scenario_text(self._scenario))

    def write_scenario(self, name: str, **settings: Any) -> None:
        """The run's scenario with other settings, beside it, so that it finds the same inputs."""
        self.write(name, scenario_text(replace(self._scenario, **settings)))

    def event(self, event: Mapping[str, Any]) -> None:
        self._append("events.jsonl", to_json(event) + "\n")

    def write(self, name: str, text: str) -> None:
        """A whole file, which appears complete or not at all."""
        draft = self.path / f".{name}.part"
        with self._writing(name):
            try:
                draft.write_text(text, encoding="utf-8")
                draft.replace(self.path / name)
            finally:
                draft.unlink(missing_ok=True)

    def write_baseline(self, rows: Sequence[Row]) -> None:
        self.write("baseline.csv", "".join(map(row_text, rows)))

    def finish(self, summary: Mapping[str, Any]) -> None:
        if self._has_failed:
            return  # something is missing, so the mark stays even if there is room again
        if (snapshot := self._snapshots.last()) is not None:
            self._append("snapshots.jsonl", snapshot + "\n")
        self.write("summary.json", to_json(summary, indent=2) + "\n")
        with self._writing(UNFINISHED):
            (self.path / UNFINISHED).unlink()

    def close(self) -> None:
        for file in self._files.values():
            file.close()

    def _copy_inputs(self, scenario: Scenario) -> Scenario:
        copies: dict[str, Any] = {}
        for setting, source in input_files(scenario).items():
            name = f"inputs/{source.name}"
            copies[setting] = f"inputs/{setting}/{source.name}" if name in copies.values() else name
            (self.path / copies[setting]).parent.mkdir(exist_ok=True)
            shutil.copyfile(source, self.path / copies[setting])
        return replace(scenario, **copies)

    def _append(self, name: str, text: str) -> None:
        data, written = text.encode(), 0
        try:
            file = self._files.get(name) or self._files.setdefault(name, FileIO(self.path / name, "a"))
            while written < len(data):
                written += file.write(data[written:])
        except OSError as error:
            with contextlib.suppress(OSError):
                os.truncate(self.path / name, (self.path / name).stat().st_size - written)
            raise self._failure(name, error) from None

    @contextlib.contextmanager
    def _writing(self, name: str) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise self._failure(name, error) from None

    def _failure(self, name: str, error: OSError) -> RunFailed:
        self._has_failed = True
        return RunFailed(
            f"cannot write {self.path / name}: {error.strerror}. The run is unfinished; the rounds recorded so far "
            "are whole. Make room, or name another place with --out"
        )


def _taken(path: Path) -> InputError:
    return InputError(f"{path} already holds something, and a run is never written over it. Name a new --out")
