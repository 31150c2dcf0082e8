"""The directory of a comparison or a reproduction. Like a run's, it is never overwritten and is marked until whole."""

from __future__ import annotations

import csv
import shutil
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from polyconsensus.node import __version__
from polyconsensus.orchestrator.records.directory import Directory
from polyconsensus.orchestrator.records.json_text import to_json
from polyconsensus.orchestrator.records.versions import versions
from polyconsensus.orchestrator.scenario.inputs import input_files
from polyconsensus.orchestrator.scenario.settings import Scenario
from polyconsensus.orchestrator.scenario.toml_file import FORMAT_VERSION, scenario_text
from polyconsensus.topology.tables.cells import as_text_cell


class ResultDirectory:
    def __init__(self, out: Path | None) -> None:
        self._directory = Directory(out, "These trials are still going, or they were cut off. There is no summary.\n")
        self.path = self._directory.path

    def keep_scenario(self, scenario: Scenario) -> None:
        """With copies of its inputs, so that the directory reruns anywhere."""
        copies: dict[str, Any] = {}
        for setting, source in input_files(scenario).items():
            copies[setting] = f"inputs/{setting}/{source.name}"
            with self._directory.writing(copies[setting]) as path:
                path.parent.mkdir(parents=True)
                shutil.copyfile(source, path)
        self._directory.write("scenario.toml", scenario_text(replace(scenario, **copies)))

    def add_rows(self, name: str, rows: Iterable[Sequence[Any]]) -> None:
        """Appends to a CSV file. None is an empty cell."""
        with self._directory.writing(name) as path, path.open("a", encoding="utf-8", newline="") as file:
            cells = ([as_text_cell(cell) if isinstance(cell, str) else cell for cell in row] for row in rows)
            csv.writer(file).writerows(cells)

    def finish(self, kind: str, facts: Mapping[str, Any]) -> dict[str, Any]:
        """Writes summary.json, and returns what it holds."""
        summary = {"format_version": FORMAT_VERSION, "version": __version__, "kind": kind, **facts}
        summary |= {"versions": versions(), "directory": str(self.path)}
        self._directory.write("summary.json", to_json(summary, indent=2) + "\n")
        self._directory.finish()
        return summary
