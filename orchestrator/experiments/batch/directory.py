"""The directory of a comparison or a reproduction. It is never overwritten, and is marked while it is unfinished."""

from __future__ import annotations

import csv
import io
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from polyconsensus.node import __version__
from polyconsensus.orchestrator.records.directory import Directory
from polyconsensus.orchestrator.records.json_text import to_json
from polyconsensus.orchestrator.records.summary import versions
from polyconsensus.orchestrator.scenario.inputs import input_files
from polyconsensus.orchestrator.scenario.settings import Scenario
from polyconsensus.orchestrator.scenario.toml_file import FORMAT_VERSION, scenario_text
from polyconsensus.topology.tables.cells import as_text_cell
from polyconsensus.topology.tables.text import stored_bytes

_UNFINISHED_TEXT = "These trials are still going, or they were cut off. There is no summary.\n"


class ResultDirectory(Directory):
    def __init__(self, out: Path | None, resumes: bool = False) -> None:
        super().__init__(out, _UNFINISHED_TEXT, resumes)
        self._copies: dict[tuple[str, Path], str] = {}

    def keep_input(self, setting: str, source: Path) -> str:
        """Copies an input file, so that the directory reruns anywhere. Returns the copy's path within it."""
        if (setting, source) not in self._copies:
            name = f"inputs/{setting}/{source.name}"
            if name in self._copies.values():
                name = f"inputs/{setting}/{len(self._copies) + 1}/{source.name}"
            self._copies[setting, source] = name
            with self.writing(name) as path:
                path.parent.mkdir(parents=True, exist_ok=True)
                if not path.exists():  # a comparison that goes on has it already
                    path.write_bytes(stored_bytes(source))
        return self._copies[setting, source]

    def keep_scenario(self, scenario: Scenario) -> None:
        copies: dict[str, Any] = {name: self.keep_input(name, file) for name, file in input_files(scenario).items()}
        self.write("scenario.toml", scenario_text(replace(scenario, **copies)))

    def write(self, name: str, contents: str | bytes) -> None:
        if isinstance(contents, str):
            super().write(name, contents)
        else:
            with self.writing(name) as path:
                path.write_bytes(contents)

    def append(self, name: str, text: str) -> None:
        with self.writing(name) as path, path.open("ab") as file:
            file.write(text.encode(errors="backslashreplace"))

    def write_rows(self, name: str, rows: Iterable[Sequence[Any]]) -> None:
        self.write(name, _csv_text(rows))

    def add_rows(self, name: str, rows: Iterable[Sequence[Any]]) -> None:
        self.append(name, _csv_text(rows))

    def remove(self, *names: str) -> None:
        for name in names:
            with self.writing(name) as path:
                path.unlink(missing_ok=True)

    def write_summary(self, kind: str, facts: Mapping[str, Any], needless: Sequence[str] = ()) -> dict[str, Any]:
        """Writes summary.json, removes the `needless` files, marks the directory finished, and returns the summary."""
        summary = {"format_version": FORMAT_VERSION, "version": __version__, "kind": kind, **facts}
        summary |= {"versions": versions(), "directory": str(self.path)}
        self.write("summary.json", to_json(summary, indent=2) + "\n")
        self.remove(*needless)
        self.finish()
        return summary


def _csv_text(rows: Iterable[Sequence[Any]]) -> str:
    """Returns the rows as CSV, in which None is an empty cell."""
    text = io.StringIO(newline="")
    csv.writer(text).writerows([as_text_cell(cell) if isinstance(cell, str) else cell for cell in row] for row in rows)
    return text.getvalue()
