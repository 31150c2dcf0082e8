"""`compare` in Python."""

from __future__ import annotations

import os
import tempfile
import warnings
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal, Unpack

from polyconsensus._api.calls import FileName, Readings, Topology
from polyconsensus._api.graphs import write_topology
from polyconsensus._api.inputs import is_frame, write_readings
from polyconsensus._api.settings import Settings
from polyconsensus.node.errors import SetupError
from polyconsensus.node.plugins import EXEC, PluginSource, UpdateRule, check_name, program_source
from polyconsensus.orchestrator.errors import RunFailed
from polyconsensus.orchestrator.scenario.inputs import read_network
from polyconsensus.topology.errors import InputError


def compare(
    topology: Topology | None = None,
    readings: Readings | None = None,
    *,
    methods: str | Iterable[str | type[UpdateRule]] | None = None,
    vary: Mapping[str, Iterable[Any]] | None = None,
    degrees: Iterable[int] | None = None,
    link_failures: Iterable[float] | None = None,
    trials: int | None = None,
    engine: Literal["simulator", "processes"] | None = None,
    workers: int | None = None,
    scenario: FileName | None = None,
    out: FileName | None = None,
    plugins: Sequence[FileName] = (),
    exec: str | Sequence[FileName] | None = None,
    **settings: Unpack[Settings],
) -> list[dict[str, Any]]:
    """Runs every method under every combination of the varied settings, each with the same seeds.

    Returns the rows of results.csv, one for each variant, which `pandas.DataFrame` takes as they are. `vary` maps a
    setting to its values, as in {"loss": [0, 0.1], "rule_option.step": [0.2, 0.5]}. Nothing is written unless `out`
    names a directory. After an interrupt, the same call with the same `out` goes on from where it stopped.
    """
    from polyconsensus.orchestrator.experiments.compare.comparison import ComparisonRun, result_columns
    from polyconsensus.orchestrator.experiments.compare.plan import plan_comparison
    from polyconsensus.orchestrator.experiments.compare.result_tables import comparison_warnings, missed_requirements

    if workers is not None and (type(workers) is not int or not 1 <= workers <= 1024):
        raise InputError(f"workers must be a whole number from 1 to 1,024, not {workers!r}")
    path = None if scenario is None else Path(scenario)
    try:
        with tempfile.TemporaryDirectory(prefix="polyconsensus-") as folder:
            given = _Given(Path(folder), plugins, program_source(exec), settings.get("directed") is True)
            flags = {name: given.plain(name, value) for name, value in {**settings, "topology": topology}.items()}
            asked: dict[str, Any] = {
                "degrees": degrees,
                "link_failures": link_failures,
                "trials": trials,
                "engine": engine,
            }
            asked["methods"] = given.each_plain("method", methods)
            asked["vary"] = (
                {name: given.each_plain(name, own) for name, own in vary.items()} if isinstance(vary, Mapping) else vary
            )
            also = [EXEC] * (exec is not None)
            if readings is not None:
                if "values" in flags or ("column" in flags and not is_frame(readings)):
                    raise InputError("`readings` is given, so `values` and `column` have no effect. Leave them out")
                flags["values"] = file = Path(folder, "readings.csv")
                # A scenario file's columns are those of its own file of readings.
                first = plan_comparison(path, {"column": (), **flags}, asked, also).shared
                flags["column"] = write_readings(
                    readings, given.sensors or read_network(first).ids, first, file
                ).columns
            plan = plan_comparison(path, flags, asked, also)
            run = ComparisonRun(plan, given.sources, workers)
            if out is None:
                summary = run.in_memory().summary
            else:
                from polyconsensus.orchestrator.report.comparison.page import comparison_files

                summary = run.into(Path(out), comparison_files).summary
    except SetupError as error:
        raise InputError(str(error)) from None
    if summary["status"] == "interrupted":
        raise KeyboardInterrupt
    troubles = comparison_warnings(summary)
    if summary["status"] != "completed":
        raise (InputError if summary["status"] == "refused" else RunFailed)("\n".join([summary["message"], *troubles]))
    for trouble in (*troubles, *missed_requirements(summary)):
        warnings.warn(trouble, stacklevel=2)
    return [{column: row[column] for column in result_columns(plan)} for row in summary["variants"]]


class _Given:
    """Turns the objects that only Python can pass into what a flag would hold."""

    def __init__(
        self, folder: Path, plugins: Sequence[FileName], programs: Sequence[PluginSource], is_directed: bool
    ) -> None:
        files = [plugins] if isinstance(plugins, str | os.PathLike) else plugins
        self.sources: list[PluginSource] = [*(os.fspath(file) for file in files), *programs]
        self.sensors: Sequence[Any] = ()  # of the first graph or matrix
        self._folder, self._graphs, self._is_directed = folder, 0, is_directed

    def each_plain(self, name: str, values: Any) -> Any:
        if isinstance(values, str) or not isinstance(values, Iterable):
            return self.plain(name, values)
        if name not in ("method", "topology"):
            return values
        return [self.plain(name, value) for value in values]

    def plain(self, name: str, value: Any) -> Any:
        if name == "method" and isinstance(value, type):
            self.sources.append(value)
            return check_name(value)
        if name != "topology" or value is None or isinstance(value, str | os.PathLike):
            return value
        self._graphs += 1
        (folder := self._folder / str(self._graphs)).mkdir()
        file, sensors = write_topology(value, folder, self._is_directed)
        self.sensors = self.sensors or sensors
        return file
