"""Opens a run directory, finished or not. A last line that was cut short is left out; any other damage is an error."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, get_type_hints

import numpy as np

from polyconsensus.node.plugins import Plugins
from polyconsensus.orchestrator.faults.deliveries import Deliveries
from polyconsensus.orchestrator.faults.plant import PLANT_ERROR
from polyconsensus.orchestrator.records.directory import UNFINISHED
from polyconsensus.orchestrator.records.parsed_inputs import PARSED_FILE, read_inputs
from polyconsensus.orchestrator.records.results import Summary
from polyconsensus.orchestrator.run.design_cache import DesignCache
from polyconsensus.orchestrator.run.injection import with_changes
from polyconsensus.orchestrator.run.membership import BY_HAND, UNPLANNED, Change, change_of
from polyconsensus.orchestrator.run.observer import COLUMNS, Row
from polyconsensus.orchestrator.scenario.experiment import Experiment, prepare, with_plugin
from polyconsensus.orchestrator.scenario.inputs import input_files
from polyconsensus.orchestrator.scenario.migration import FORMATS, Format
from polyconsensus.orchestrator.scenario.toml_file import check_format_version, format_version_of, load_scenario
from polyconsensus.topology.errors import InputError
from polyconsensus.topology.network import Indices, Network

_COLUMN_TYPES = {name: kind for name, kind in get_type_hints(Row).items() if name in COLUMNS}
_EXTRA_COLUMN = re.compile(
    r"(mean|lowest|highest)(_\d+)?|(lowest|highest)_gain|missed_messages|seconds|messages_sent|bytes_sent"
    r"|air_seconds|packets_sent|collisions"
)
_WHOLE_NUMBERS = ("missed_messages", "messages_sent", "bytes_sent", "packets_sent", "collisions")
_LINE_LIMIT_BYTES = 256 << 20  # so that a damaged file with no line breaks cannot fill the memory


class RecordedRun:
    def __init__(self, path: Path) -> None:
        if not ((path / "scenario.toml").is_file() and (path / "trace.csv").is_file()):
            raise InputError(
                f"{path} is not a run directory: it lacks scenario.toml or trace.csv. Name one under runs/"
            )
        self.path = path

    @cached_property
    def experiment(self) -> Experiment:
        scenario = load_scenario(self.path / "scenario.toml", {})[0]
        if self.format.old_reading is not None:
            experiment = prepare(scenario, None, self.format)
            faults = replace(experiment.faults, last_listed_reading_wins=self.format.last_listed_reading_wins)
            return replace(experiment, faults=faults)
        if not input_files(scenario):
            return prepare(scenario, None, self.format)
        try:
            inputs = read_inputs(self.path / PARSED_FILE)
        except (OSError, ValueError):
            raise self._damage(PARSED_FILE, None, "it is missing, or holds no network with its readings") from None
        return prepare(scenario, inputs, self.format)

    def load_plugin(self, plugins: Plugins) -> None:
        """Adds the run's plug-in to its experiment. Only a replay needs that, since the summary has the target."""
        shares_memory = self.format.simulated_plug_ins_share_memory and not any(
            event.get("kind") == "start"
            for event in self.records("events.jsonl")  # only real sensors record a start
        )
        as_recorded = replace(self.format, simulated_plug_ins_share_memory=shares_memory)
        self.experiment = with_plugin(self.experiment, plugins, as_recorded)

    @property
    def format(self) -> Format:
        return FORMATS[self.format_version]

    @cached_property
    def format_version(self) -> int:
        if self.summary is not None:
            return int(self.summary["format_version"])
        return format_version_of(self.path / "scenario.toml")

    @cached_property
    def summary(self) -> dict[str, Any] | None:
        """The object in summary.json, with the keys of its own format. It is None for an unfinished run."""
        path = self.path / "summary.json"
        if not path.exists():
            return None
        summary = self._object(path.name, None, "".join(text for _, text in self._lines(path.name)))
        check_format_version(summary.get("format_version"), path)
        try:
            Summary.from_json(summary)
        except (LookupError, TypeError, AttributeError) as error:
            key = error.args[0] if isinstance(error, KeyError) else "a key"
            raise self._damage(path.name, None, f"{key} is missing, or of the wrong kind") from None
        return summary

    @cached_property
    def summary_record(self) -> Summary | None:
        return None if self.summary is None else Summary.from_json(self.summary)

    def rows(self, name: str = "trace.csv") -> Iterator[Row]:
        """Reads `trace.csv` or `baseline.csv` as it goes, so a long run takes no memory."""
        lines = self._lines(name)
        header = next(lines, (1, ",".join(COLUMNS)))[1].strip().split(",")
        others = {name: int if name in _WHOLE_NUMBERS else float for name in header if _EXTRA_COLUMN.fullmatch(name)}
        if PLANT_ERROR in header:
            others |= dict.fromkeys(header[header.index(PLANT_ERROR) :], float)
        if not set(COLUMNS) <= set(header):
            raise self._damage(name, 1, f"the header should be {','.join(COLUMNS)}")
        for number, text in lines:
            try:
                cells = dict(zip(header, text.split(","), strict=True))
                usual = [kind(cells[column]) for column, kind in _COLUMN_TYPES.items()]
                yield Row._make([*usual, {column: kind(cells[column]) for column, kind in others.items()}])
            except ValueError:
                raise self._damage(name, number, "this is not a row of numbers") from None

    def records(self, name: str) -> Iterator[dict[str, Any]]:
        """Yields the objects of a file of JSON lines, such as `events.jsonl`. A file that is missing holds none."""
        if (self.path / name).exists():
            for number, text in self._lines(name):
                record = self._object(name, number, text)
                if type(record.get("round")) is not int:
                    raise self._damage(name, number, "it has no round")
                yield record

    def changes(self) -> list[tuple[int, Change]]:
        """Returns the unplanned changes and those by hand, each with the round from which it was known."""
        experiment = self.experiment
        events = [event for event in self.records("events.jsonl") if event.get("kind") in (*UNPLANNED, *BY_HAND)]
        try:
            changes = [change_of(event, experiment.network) for event in events]
            with_changes(experiment, [change for _, change in changes if change.kind in BY_HAND])
        except (KeyError, TypeError, ValueError):
            raise self._damage("events.jsonl", None, "an event names no sensor, link or fault of this run") from None
        return changes

    def deliveries(self, network: Network | None = None) -> Iterator[Deliveries]:
        """Yields who was heard in each round by the clock, from round 1 on. Asking past the last one is an error."""
        round_number = 0
        for round_number, record in enumerate(self.records("deliveries.jsonl"), 1):
            try:
                if record["round"] != round_number:
                    raise ValueError("out of order")
                yield _deliveries_from(record, network or self.experiment.network)
            except (KeyError, TypeError, ValueError, AttributeError):
                raise self._damage("deliveries.jsonl", round_number, "it does not fit this run") from None
        raise self._damage("deliveries.jsonl", None, f"round {round_number + 1} is missing")

    def designs(self) -> DesignCache:
        records = list(self.records("designs.jsonl"))
        experiment = self.experiment
        try:
            return DesignCache(experiment, records)
        except (LookupError, TypeError, ValueError, AttributeError, ArithmeticError):
            raise self._damage("designs.jsonl", None, "a design does not fit this scenario") from None

    def _lines(self, name: str) -> Iterator[tuple[int, str]]:
        may_be_cut_short = name != "summary.json" and (self.path / UNFINISHED).exists()
        try:
            with (self.path / name).open("rb") as file:
                for number, line in enumerate(iter(lambda: file.readline(_LINE_LIMIT_BYTES), b""), 1):
                    if line.strip() and (line.endswith(b"\n") or not may_be_cut_short):
                        yield number, line.decode("utf-8-sig", errors="replace")
        except OSError as error:
            raise InputError(f"cannot read {self.path / name}: {error.strerror}. Check the run directory") from None

    def _object(self, name: str, line: int | None, text: str) -> dict[str, Any]:
        try:
            value = json.loads(text)
        except (ValueError, RecursionError):
            value = None
        if not isinstance(value, dict):
            raise self._damage(name, line, "this is not a JSON object")
        return value

    def _damage(self, name: str, line: int | None, why: str) -> InputError:
        place = f"{self.path / name}" + ("" if line is None else f", line {line}")
        return InputError(f"{place}: {why}. The file is damaged: restore it, or rerun its scenario.toml")


def _deliveries_from(record: Mapping[str, Any], network: Network) -> Deliveries:
    """Reads a line of deliveries.jsonl. Raises ValueError or the like if it does not fit the network."""
    overheard = {int(arc): bytes.fromhex(text) for arc, text in record.get("overheard", {}).items()}
    _places(list(overheard), 2 * len(network.links))
    missed = _places(record.get("missed", []), 2 * len(network.links))
    skipped = _places(record.get("skipped", []), network.size)
    return Deliveries(missed, skipped, overheard, float(record["seconds"]))


def _places(listed: list[int], limit: int) -> Indices:
    if not all(type(place) is int and 0 <= place < limit for place in listed):
        raise ValueError("not a place in this network")
    return np.array(listed, np.intp)
