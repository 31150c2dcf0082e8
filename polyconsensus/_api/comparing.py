"""`compare` in Python."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal, Unpack

from polyconsensus._api.arguments import FileName, Readings, Topology, arguments_of
from polyconsensus._api.settings import Settings
from polyconsensus.node.plugins import EXEC, UpdateRule
from polyconsensus.orchestrator.errors import RunFailed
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
    also = [] if exec is None else [EXEC]
    with arguments_of(topology, plugins, exec, settings) as given:
        asked: dict[str, Any] = {"degrees": degrees, "link_failures": link_failures, "trials": trials, "engine": engine}
        asked["methods"] = given.each_plain("method", methods)
        asked["vary"] = vary
        if isinstance(vary, Mapping):  # anything else is refused when the comparison is planned
            asked["vary"] = {name: given.each_plain(name, values) for name, values in vary.items()}
        if readings is not None:
            given.add_readings(readings, lambda flags: plan_comparison(path, flags, asked, also).shared)
        plan = plan_comparison(path, given.flags, asked, also)
        run = ComparisonRun(plan, given.sources, workers)
        if out is None:
            summary = run.in_memory().summary
        else:
            from polyconsensus.orchestrator.report.comparison.page import comparison_files

            summary = run.into(Path(out), comparison_files).summary
    if summary["status"] == "interrupted":
        raise KeyboardInterrupt
    troubles = comparison_warnings(summary)
    if summary["status"] != "completed":
        raise (InputError if summary["status"] == "refused" else RunFailed)("\n".join([summary["message"], *troubles]))
    for trouble in (*troubles, *missed_requirements(summary)):
        warnings.warn(trouble, stacklevel=2)
    return [{column: row[column] for column in result_columns(plan)} for row in summary["variants"]]
