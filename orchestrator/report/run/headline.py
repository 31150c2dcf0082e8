"""The figures under a run's verdict. One that says nothing about this kind of run is left empty."""

from __future__ import annotations

from typing import Any

import numpy as np

from polyconsensus.orchestrator.records.results import Summary
from polyconsensus.orchestrator.report.run.contents import RunContents
from polyconsensus.orchestrator.verdict.network_checker import SUCCESSES
from polyconsensus.topology.number_text import figure

_Figures = list[tuple[str, str]]
_MOST_NUMBERS = 4  # of one vector


def headline_figures(contents: RunContents) -> _Figures:
    summary = contents.summary
    return [
        ("rounds", f"{contents.last_round:,}"),
        *(_convergence(contents) if contents.goal.has_fixed_answer else _following(contents)),
        *(_costs_and_liars(summary) if summary else ()),
        ("gain learnt", _last_gain(contents)),
        *(_timing(summary) if summary else ()),
        ("sensors lost", f"{summary.sensors_lost:,}" if summary and summary.sensors_lost else ""),
    ]


def numbers_text(value: Any, digits: int = 9) -> str:
    if value is None:
        return ""
    texts = [f"{number:.{digits}g}" for number in np.ravel(np.array(value, float))]
    return ", ".join(texts if len(texts) <= _MOST_NUMBERS else [*texts[:_MOST_NUMBERS], "…"])


def _convergence(contents: RunContents) -> _Figures:
    error = ("relative error", f"{contents.trace.errors[-1]:.2g}" if len(contents.trace.errors) else "")
    if not contents.goal.has_tolerance:
        return [error]
    predicted = ""
    if contents.predictions and (expected := contents.predictions[-1][1]) is not None:
        predicted = f"{contents.predictions[-1][0] - 1 + expected:,}"
    when = ""
    if len(contents.predictions) > 1:
        when = " at the last redesign"
    elif contents.events_of("membership") or contents.injected:
        when = " at the start"
    # The bound is that of the first network, so it holds only for a run that nothing has changed.
    bound = contents.inspection.get("krylov_bound") if contents.seeks_fixed_mean and not when else None
    return [
        (f"predicted{when}", predicted),
        (contents.standard_label, _standard_rounds(contents)),
        ("Krylov bound", "" if bound is None else f"{bound:,}"),
        error,
    ]


def _standard_rounds(contents: RunContents) -> str:
    standard = contents.summary.standard if contents.summary and contents.goal.is_timed_like_standard else None
    if standard is None or standard.rounds is None or standard.source == "this run":
        return ""
    ending = standard.status or "predicted"
    return f"{standard.rounds:,}" + ("" if ending in SUCCESSES else f" ({ending.replace('_', ' ')})")


def _following(contents: RunContents) -> _Figures:
    """Returns the goal's score beside the design's prediction and the standard method's, and then its details."""
    score = contents.goal.score
    assert score is not None
    keys = contents.summary.to_json() if contents.summary else {}
    figures = {
        score.label: keys.get(score.key),
        "predicted": contents.predicted_error,
        contents.standard_label: (keys.get("standard") or {}).get(score.key),
        **{label: keys.get(key) for label, key in contents.goal.details},
    }
    return [(label, numbers_text(value, 3)) for label, value in figures.items()]


def _costs_and_liars(summary: Summary) -> _Figures:
    costs = {
        "messages sent": summary.messages_sent,
        "bytes sent": summary.bytes_sent,
        "messages delivered": summary.messages,
    }
    figures = [(label, f"{count:,}") for label, count in costs.items() if count is not None]
    if air := summary.air:
        figures.append(("airtime", f"{figure(air.air_seconds, 4)} s"))
        figures += [("packets sent", f"{air.packets_sent:,}"), ("messages collided", f"{air.collisions:,}")]
    if honest := summary.honest:
        figures.append(("honest sensors were off their mean by", numbers_text(honest.worst_error, 3)))
        figures.append(("they stayed within their readings' range", "yes" if honest.stayed_in_range else "no"))
    return figures


def _last_gain(contents: RunContents) -> str:
    if (gain := contents.trace.gain) is None:
        return ""
    return " to ".join(dict.fromkeys(figure(float(values[-1]), 2) for values in (gain.lowest, gain.highest)))


def _timing(summary: Summary) -> _Figures:
    if (clock := summary.clock) is None:
        return []
    missed = clock.missed_messages
    share = f" ({figure(100 * missed / (missed + summary.messages), 2)} %)" if missed and summary.messages else ""
    return [
        ("missed messages", f"{missed:,}{share}"),
        ("period", f"{figure(1000 * clock.period_seconds, 4)} ms"),
        ("seconds" if clock.seconds_to_convergence is None else "seconds to convergence", figure(clock.seconds, 4)),
    ]
