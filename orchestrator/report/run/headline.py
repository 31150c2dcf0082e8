"""The figures under a run's verdict. One that says nothing about this kind of run is left empty."""

from __future__ import annotations

from typing import Any

import numpy as np

from polyconsensus.orchestrator.records.summary import sensors_lost
from polyconsensus.orchestrator.report.run.contents import RunContents
from polyconsensus.orchestrator.verdict.network_checker import SUCCESSES
from polyconsensus.topology.number_text import figure

_Figures = list[tuple[str, str]]
_COSTS = {"messages_sent": "messages sent", "bytes_sent": "bytes sent", "messages": "messages delivered"}


def headline_figures(contents: RunContents) -> _Figures:
    summary = contents.summary or {}
    return [
        ("rounds", f"{contents.last_round:,}"),
        *(_of_tracking if contents.experiment.scenario.is_tracking else _of_convergence)(contents),
        *((name, f"{summary[key]:,}" if key in summary else "") for key, name in _COSTS.items()),
        *_of_liars(contents),
        ("gain learnt", _last_gain(contents)),
        *_of_clock(contents),
        ("sensors lost", f"{lost:,}" if summary and (lost := sensors_lost(summary)) else ""),
    ]


def numbers_text(value: Any, digits: int = 9) -> str:
    if value is None:
        return ""
    values = np.ravel(np.array(value, float))
    return ", ".join([f"{number:.{digits}g}" for number in values[:4]] + ["…"] * (len(values) > 4))


def _of_convergence(contents: RunContents) -> _Figures:
    name = "relative error" + " from agreement" * contents.seeks_range
    error = (name, f"{contents.trace.values[-1]:.2g}" if len(contents.trace.values) else "")
    if not contents.experiment.scenario.tol:
        return [error]
    standard, yardstick, predicted = (contents.summary or {}).get("standard") or {}, "", ""
    if standard.get("rounds") is not None and standard["source"] != "this run" and not contents.seeks_range:
        ending = standard["status"] or "predicted"
        yardstick = f"{standard['rounds']:,}" + ("" if ending in SUCCESSES else f" ({ending.replace('_', ' ')})")
    if contents.predictions and (expected := contents.predictions[-1][1]) is not None:
        predicted = f"{contents.predictions[-1][0] - 1 + expected:,}"
    is_redesigned, is_disturbed = len(contents.predictions) > 1, contents.events_of("membership") or contents.injected
    bound = None if is_redesigned or is_disturbed else contents.inspection.get("krylov_bound")
    when = " at the last redesign" if is_redesigned else " at the start" if is_disturbed else ""
    return [
        (f"predicted{when}", predicted),
        ("standard method", yardstick),
        ("Krylov bound", f"{bound:,}" if bound is not None and contents.seeks_fixed_mean else ""),
        error,
    ]


def _of_tracking(contents: RunContents) -> _Figures:
    summary = contents.summary or {}
    predicted = contents.design.facts.predicted_tracking_error if contents.design else None
    figures = {
        "tracking error": summary.get("tracking_error"),
        "predicted": predicted,
        "standard method": (summary.get("standard") or {}).get("tracking_error"),
        "a sensor is off by (RMS)": summary.get("rms_sensor_error"),
        "and at worst by": summary.get("worst_sensor_error"),
    }
    return [(name, numbers_text(value, 3)) for name, value in figures.items()]


def _of_liars(contents: RunContents) -> _Figures:
    if not (honest := (contents.summary or {}).get("honest")):
        return []
    return [
        ("honest sensors were off their mean by", numbers_text(honest["worst_error"], 3)),
        ("they stayed within their readings' range", "yes" if honest["stayed_in_range"] else "no"),
    ]


def _last_gain(contents: RunContents) -> str:
    if (gain := contents.gain) is None:
        return ""
    return " to ".join(dict.fromkeys(figure(float(values[-1]), 2) for values in (gain.lowest, gain.highest)))


def _of_clock(contents: RunContents) -> _Figures:
    summary = contents.summary or {}
    if (missed := summary.get("missed_messages")) is None:
        return []
    share = f" ({figure(100 * missed / (missed + summary['messages']), 2)} %)" if missed and summary["messages"] else ""
    return [
        ("missed messages", f"{missed:,}{share}"),
        ("period", f"{figure(1000 * summary['period_seconds'], 4)} ms"),
        (
            "seconds" + " to convergence" * (summary["seconds_to_convergence"] is not None),
            figure(summary["seconds"], 4),
        ),
    ]
