"""summary.json, which `--json` prints. docs/runs.md describes every key."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from polyconsensus.node import __version__
from polyconsensus.orchestrator.records.verdict_text import describe_parts, explain, likely_cause
from polyconsensus.orchestrator.records.versions import versions
from polyconsensus.orchestrator.run.membership import UNPLANNED
from polyconsensus.orchestrator.run.state import RunState
from polyconsensus.orchestrator.scenario.toml_file import FORMAT_VERSION
from polyconsensus.orchestrator.verdict.error_meter import plain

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
    """The keys that the run's state decides. A replay finds all of them again, except for the speed."""
    experiment, row, design = run.experiment, run.row, run.design
    network, estimates, moves = experiment.network, run.estimates, experiment.faults.moves
    planned = {name: hits for name, hits in run.counts.hits.items() if hits}
    unplanned = Counter(change.kind for _, change in run.changes if change.kind in UNPLANNED)
    texts = [fault.text for fault in run.faults]
    injected = texts[len(texts) - sum(change.kind == "fault_injected" for _, change in run.changes) :]
    values = (estimates[:, 0] if estimates.shape[1] == 1 else estimates).tolist()
    honest = run.checker.history.honest.figures(network.ids)
    return {
        "format_version": FORMAT_VERSION,
        "version": __version__,
        "versions": dict(versions()),
        "status": status,
        "message": f"{failure or _explain(run, status)} {'' if failure else run.hold.remark()}".strip(),
        "method": design.method,
        "label": design.label,
        "repair": run.repair,
        "sync": experiment.scenario.sync,
        "seed": experiment.scenario.seed,
        "nodes": network.size,
        "links": round(run.checker.history.links_in_range / (row.round + 1)) if moves else len(network.links),
        "one_way_links": int(run.checker.conditions.fate.missing_arcs.sum()),
        "moves": moves,
        "columns": list(experiment.columns),
        "rounds": row.round,
        "hold": run.hold.rounds,
        "held": run.hold.is_met if run.hold.rounds else None,
        "touched_in_round": run.hold.touched_in,
        "relative_error": row.relative_error,
        "column_errors": None if run.checker.is_split else run.checker.largest.relative_errors.tolist(),
        **asdict(run.goal.figures(run.checker.history)),
        "drift": row.drift,
        "cause": likely_cause(run) if status == "wrong_mean" else None,
        "target": experiment.plugin.target_name if experiment.plugin else run.goal.target,
        "mean": plain(run.checker.meter.mean),
        "messages": run.counts.messages,
        "bytes": run.counts.bytes,
        "messages_sent": run.counts.messages_sent,
        "bytes_sent": run.counts.bytes_sent,
        **_clock_figures(run, status),
        "rounds_per_second": row.round / run.running_s if run.running_s else 0.0,
        "faults_fired": len(planned) + unplanned["sensor_lost"] + unplanned["link_cut"],
        "faults": {"planned": planned, "unplanned": dict(unplanned), "injected": injected},
        "sensors_lost": int(run.lost.sum()),
        "honest": None if honest is None else asdict(honest),
        "redesigns": run.redesigns,
        "parts": describe_parts(run) if run.checker.is_split else [],
        "design": design.facts.to_json(),
        "notes": [*network.notes, *design.notes, *run.notes],
        "warnings": [*network.warnings, *design.warnings, *run.warnings],
        "estimates": {network.ids[sensor]: value for sensor, value in zip(run.sensors, values, strict=True)},
    }


def exit_code(summary: Mapping[str, Any]) -> int:
    """That of the status, or 1 where a run that succeeded has missed a requirement."""
    return EXIT_CODES[summary["status"]] or int(any(not each["met"] for each in summary.get("requirements", ())))


def sensors_lost(summary: Mapping[str, Any]) -> int:
    """A summary of format 1 has only the counts of losses and returns."""
    unplanned = summary["faults"].get("unplanned", {})
    return int(summary.get("sensors_lost", unplanned.get("sensor_lost", 0) - unplanned.get("sensor_rejoined", 0)))


def _explain(run: RunState, status: str) -> str:
    if run.hold.is_cut_short:
        return (
            f"The error was within --tol in round {run.round:,}, but the rounds had run out, and it had not been held. "
            "Raise --max-rounds, or lower --hold."
        )
    return explain(run, status)


def _clock_figures(run: RunState, status: str) -> dict[str, Any]:
    network, missed, seconds = run.experiment.network, run.counts.missed, run.row.extra.get("seconds")
    worst_first = np.argsort(-missed, kind="stable")[: np.count_nonzero(missed)]
    ids, arcs = network.ids, network.arcs
    figures = {
        "missed_messages": int(missed.sum()),
        "missed_by_link": [
            {"from": ids[arcs.sender[arc]], "to": ids[arcs.receiver[arc]], "missed": int(missed[arc])}
            for arc in worst_first
        ],
        "skipped_rounds": run.counts.skipped_rounds,
        "period_seconds": run.period_s,
        "seconds": seconds,
        "seconds_to_convergence": seconds if status == "converged" else None,
    }
    return figures if run.by_clock else dict.fromkeys(figures)
