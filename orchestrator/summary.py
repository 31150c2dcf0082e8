"""summary.json, which `--json` prints. docs/runs.md describes every key."""

from __future__ import annotations

from collections import Counter
from typing import Any

import numpy as np

from node import __version__
from orchestrator.course import Course
from orchestrator.scenario_file import FORMAT_VERSION
from orchestrator.verdict.explanation import describe_parts, explain, likely_cause, plain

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
def summarise(course: Course, status: str, failure: str | None = None) -> dict[str, Any]:
    """Holds what the course decides, all of which but the speed a replay finds again."""
    experiment, row, design = course.experiment, course.row, course.design
    network, estimates = experiment.network, course.estimates
    planned = {name: hits for name, hits in course.tally.hits.items() if hits}
    unplanned = Counter(change.kind for _, change in course.changes)
    values = (estimates[:, 0] if estimates.shape[1] == 1 else estimates).tolist()
    return {
        "format_version": FORMAT_VERSION,
        "version": __version__,
        "status": status,
        "message": failure or explain(course, status),
        "method": design.method,
        "label": design.label,
        "seed": experiment.scenario.seed,
        "nodes": network.size,
        "links": len(network.links),
        "columns": list(experiment.columns),
        "rounds": row.round,
        "relative_error": row.relative_error,
        "drift": row.drift,
        "cause": likely_cause(course) if status == "wrong_mean" else None,
        "mean": plain(course.judge.gauge.mean),
        "messages": course.tally.messages,
        "rounds_per_second": row.round / course.running_s if course.running_s else 0.0,
        "faults_fired": len(planned) + unplanned["sensor_lost"] + unplanned["link_cut"],
        "faults": {"planned": planned, "unplanned": dict(unplanned)},
        "redesigns": course.redesigns,
        "parts": describe_parts(course) if course.judge.is_split else [],
        "design": dict(design.facts),
        "notes": [*network.notes, *design.notes],
        "warnings": list(design.warnings),
        "estimates": {network.ids[sensor]: value for sensor, value in zip(course.sensors, values, strict=True)},
    }
