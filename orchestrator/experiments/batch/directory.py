"""The directory of a comparison or a reproduction. Like a run's, it is never overwritten and is marked until whole."""

from __future__ import annotations

import csv
import shutil
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from polyconsensus.node import __version__
from polyconsensus.orchestrator.errors import RunFailed
from polyconsensus.orchestrator.records.json_text import to_json
from polyconsensus.orchestrator.records.versions import versions
from polyconsensus.orchestrator.records.writer import UNFINISHED, claim_directory
from polyconsensus.orchestrator.scenario.inputs import input_files
from polyconsensus.orchestrator.scenario.settings import Scenario
from polyconsensus.orchestrator.scenario.toml_file import FORMAT_VERSION, scenario_text
from polyconsensus.topology.tables.cells import as_text_cell


class ResultDirectory:
    def __init__(self, out: Path | None) -> None:
        self.path = claim_directory(out)
        self._write(UNFINISHED, "These trials are still going, or they were cut off. There is no summary.\n")

    def keep_scenario(self, scenario: Scenario) -> None:
        """With copies of its inputs, so that the directory reruns anywhere."""
        copies: dict[str, Any] = {}
        for setting, source in input_files(scenario).items():
            copies[setting] = f"inputs/{setting}/{source.name}"
            with self._writing(copies[setting]) as path:
                path.parent.mkdir(parents=True)
                shutil.copyfile(source, path)
        self._write("scenario.toml", scenario_text(replace(scenario, **copies)))

    def add_rows(self, name: str, rows: Iterable[Sequence[Any]]) -> None:
        """Appends to a CSV file. None is an empty cell."""
        with self._writing(name) as path, path.open("a", encoding="utf-8", newline="") as file:
            cells = ([as_text_cell(cell) if isinstance(cell, str) else cell for cell in row] for row in rows)
            csv.writer(file).writerows(cells)

    def finish(self, kind: str, facts: Mapping[str, Any]) -> dict[str, Any]:
        """Writes summary.json, and returns what it holds."""
        summary = {"format_version": FORMAT_VERSION, "version": __version__, "kind": kind, **facts}
        summary |= {"versions": versions(), "directory": str(self.path)}
        self._write("summary.json", to_json(summary, indent=2) + "\n")
        with self._writing(UNFINISHED) as mark:
            mark.unlink()
        return summary

    def _write(self, name: str, text: str) -> None:
        with self._writing(name) as path:
            path.write_text(text, encoding="utf-8", errors="backslashreplace")

    @contextmanager
    def _writing(self, name: str) -> Iterator[Path]:
        try:
            yield self.path / name
        except OSError as error:
            raise RunFailed(
                f"cannot write {self.path / name}: {error.strerror}. Make room, or name another place with --out"
            ) from None
