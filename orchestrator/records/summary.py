"""summary.json, which `--json` prints. docs/runs.md describes every key."""

from __future__ import annotations

from collections import Counter
from typing import Any

import numpy as np

from polyconsensus.node import __version__
from polyconsensus.orchestrator.records.verdict_text import describe_parts, explain, likely_cause, plain
from polyconsensus.orchestrator.run.state import RunState
from polyconsensus.orchestrator.scenario.toml_file import FORMAT_VERSION

EXIT_CODES = {
    "converged": 0,
    "completed": 0,
    "max_rounds": 1,
    "diverged": 1,
    "wrong_mean": 1,
    "stalled": 1,
    "partitioned": 1,
    "failed": 3,
    "interrupted": 130,
}


@np.errstate(all="ignore")
def summarise(run: RunState, status: str, failure: str | None = None) -> dict[str, Any]:
    """Holds what the run's state decides, all of which but the speed a replay finds again."""
    experiment, row, design = run.experiment, run.row, run.design
    network, estimates = experiment.network, run.estimates
    planned = {name: hits for name, hits in run.counts.hits.items() if hits}
    unplanned = Counter(change.kind for _, change in run.changes)
    values = (estimates[:, 0] if estimates.shape[1] == 1 else estimates).tolist()
    return {
        "format_version": FORMAT_VERSION,
        "version": __version__,
        "status": status,
        "message": failure or explain(run, status),
        "method": design.method,
        "label": design.label,
        "seed": experiment.scenario.seed,
        "nodes": network.size,
        "links": len(network.links),
        "columns": list(experiment.columns),
        "rounds": row.round,
        "relative_error": row.relative_error,
        "drift": row.drift,
        "cause": likely_cause(run) if status == "wrong_mean" else None,
        "mean": plain(run.checker.meter.mean),
        "messages": run.counts.messages,
        "rounds_per_second": row.round / run.running_s if run.running_s else 0.0,
        "faults_fired": len(planned) + unplanned["sensor_lost"] + unplanned["link_cut"],
        "faults": {"planned": planned, "unplanned": dict(unplanned)},
        "redesigns": run.redesigns,
        "parts": describe_parts(run) if run.checker.is_split else [],
        "design": dict(design.facts),
        "notes": [*network.notes, *design.notes],
        "warnings": list(design.warnings),
        "estimates": {network.ids[sensor]: value for sensor, value in zip(run.sensors, values, strict=True)},
    }
