"""A run's summary, for someone who has not read the docs."""

from __future__ import annotations

import math
from collections.abc import Mapping
from itertools import islice
from typing import Any

from polyconsensus._cli.output import print_fields, print_headline
from polyconsensus.orchestrator.records.requirements import describe
from polyconsensus.topology.number_text import counted, figure

_MOST_PARTS = 8
_MOST_FAULTS = 4
_LONGEST_FAULT = 48  # characters


def print_summary(summary: Mapping[str, Any], topology: str, is_success: bool) -> None:
    print_headline(summary["status"], summary["message"], is_success)
    where = "as real processes" if summary["engine"] == "processes" else "simulated"
    more_parts = len(summary["parts"]) - _MOST_PARTS
    print_fields(
        [
            ("network", f"{topology}: {_network(summary)}, {where}"),
            ("method", f"{summary['label']}; {summary['design']['weights']} weights"),
            ("rounds", _rounds(summary)),
            (_answer_name(summary["target"]), _answer(summary)),
            ("messages", _messages(summary)),
            ("speed", _speed(summary["rounds_per_second"])),
            ("clock", _clock(summary)),
            ("missed", _missed(summary)),
            ("faults", _faults(summary)),
            ("dropped", _dropped(summary["dropped_frames"])),
            *(
                (f"part {number}", _part(part, summary["target"]))
                for number, part in enumerate(summary["parts"][:_MOST_PARTS], 1)
            ),
            ("parts", f"{more_parts:,} more in summary.json" if more_parts > 0 else ""),
            ("trials", _trials(summary)),
            *(("required", describe(result)) for result in summary.get("requirements", ())),
            *(("note", note) for note in summary["notes"]),
            ("files", summary["directory"]),
        ]
    )


def _network(summary: Mapping[str, Any]) -> str:
    sensors, links = counted(summary["nodes"], "sensor"), counted(summary["links"], "link")
    if summary["moves"]:
        return f"{sensors} on the move, with {links if summary['links'] else 'less than 1 link'} in an average round"
    return f"{sensors} on {links}" + f" ({summary['one_way_links']:,} one-way)" * bool(summary["one_way_links"])


def _answer_name(target: str) -> str:
    return "mean" if target in ("mean", "range") else "target"


def _answer(summary: Mapping[str, Any]) -> str:
    present, honest, whose = len(summary["estimates"]), summary["honest"], ""
    if honest is not None and honest["round"] == summary["rounds"]:
        whose = f" (of the {counted(present - len(honest['liars']), 'honest sensor')})"
    elif present < summary["nodes"]:
        whose = f" (of the {counted(present, 'sensor')} present)"
    when = "" if summary["tracking_from_round"] is None else " in the last round"
    unsought = ", which this method does not seek" if summary["target"] == "range" else ""
    return _numbers(summary["mean"]) + when + whose + unsought


def _rounds(summary: Mapping[str, Any]) -> str:
    rounds, standard = summary["rounds"], summary["standard"]
    if standard is None or standard["source"] == "this run":
        return f"{rounds:,}"
    who = "the standard method" + ", missing the same messages," * ("recorded_rounds" in standard)
    if standard["rounds"] is None and "recorded_rounds" in standard:
        error = figure(standard["relative_error"], 2)
        return f"{rounds:,}; {who} is still at a relative error of {error} by then, where the record of misses ends"
    if (theirs := standard.get("tracking_error")) is not None and standard["status"] == "completed":
        return f"{rounds:,}, in which {who} has a tracking error of {figure(theirs)}"
    predicts_other_readings = summary["tracking_from_round"] is not None and standard["source"] == "predicted"
    # With no tolerance, rounds compare nothing.
    if standard["rounds"] is None or predicts_other_readings or standard["status"] == "completed":
        return f"{rounds:,}"
    if standard["status"] == "max_rounds":
        return f"{rounds:,}; {who} has not converged after {standard['rounds']:,}"
    if standard["status"] not in ("converged", None):
        return f"{rounds:,}; {who} ends {standard['status']} after {standard['rounds']:,}"
    takes = f"{'takes' if standard['source'] == 'simulated' else 'is predicted to take'} {standard['rounds']:,}"
    if summary["target"] == "range":
        return f"{rounds:,}; {who} {takes} to reach the mean"
    ratio = f" ({standard['rounds'] / rounds:.1f} times as many)" if rounds and summary["status"] == "converged" else ""
    return f"{rounds:,}, where {who} {takes}{ratio}"


def _messages(summary: Mapping[str, Any]) -> str:
    sent, delivered = summary["messages_sent"], summary["messages"]
    size = f" ({counted(summary['bytes_sent'], 'byte')})" if summary["bytes_sent"] else ""
    return f"{sent:,} sent{size}" + f", {'all' if delivered == sent else f'{delivered:,}'} delivered" * bool(sent)


def _speed(rounds_per_second: float) -> str:
    if not rounds_per_second:
        return ""
    rate = figure(rounds_per_second)
    return f"{rate} round{'s' * (rate != '1')} a second"


def _clock(summary: Mapping[str, Any]) -> str:
    if not summary["period_seconds"]:
        return ""
    took = f"{figure(summary['seconds'])} s {'to converge' if summary['status'] == 'converged' else 'in all'}"
    skipped = f"; sensors came too late for {counted(count, 'round')}" if (count := summary["skipped_rounds"]) else ""
    return f"{figure(1000 * summary['period_seconds'], 6)} ms a round, {took}{skipped}"


def _missed(summary: Mapping[str, Any]) -> str:
    if (missed := summary["missed_messages"]) is None:
        return ""
    apart = ", apart from any that the faults below silenced" * bool(summary["faults"]["planned"])
    if not missed:
        return f"no message was late or lost{apart}"
    share = figure(100 * missed / (missed + summary["messages"]))
    worst = ", ".join(f"{link['from']}>{link['to']} ({link['missed']:,})" for link in summary["missed_by_link"][:3])
    return f"{counted(missed, 'message')} ({share} %) late or lost{apart}; most on {worst}"


def _faults(summary: Mapping[str, Any]) -> str:
    planned, unplanned = summary["faults"]["planned"], summary["faults"]["unplanned"]
    by_hand = set(summary["faults"]["injected"])
    listed = [_fault(text, hits, text in by_hand) for text, hits in islice(planned.items(), _MOST_FAULTS)]
    listed += [f"{len(planned) - _MOST_FAULTS:,} more in summary.json"] * (len(planned) > _MOST_FAULTS)
    for kind, count in unplanned.items():
        noun, verb = kind.split("_")
        listed.append(f"{counted(count, noun)} {verb} unplanned")
    return "; ".join(listed)


def _fault(text: str, hits: int, is_by_hand: bool) -> str:
    from polyconsensus.orchestrator.faults.kinds import Effect  # these load NumPy, which --help does without
    from polyconsensus.orchestrator.faults.notation import effect_of

    effects: dict[Effect | None, str] = {
        Effect.MEMBERSHIP: f"stopped {counted(hits, 'sensor')}",
        Effect.READING: "took effect",
    }
    effect = effects.get(effect_of(text), f"affected {counted(hits, 'message')}")
    half = _LONGEST_FAULT // 2
    shown = text if len(text) <= _LONGEST_FAULT else f"{text[:half]} ... {text[-half:]}"
    return f"{shown}{', given by hand,' * is_by_hand} {effect}"


def _dropped(frames: Mapping[str, int]) -> str:
    reasons = ", ".join(f"{count:,} {reason.replace('_', ' ')}" for reason, count in frames.items())
    return f"{counted(sum(frames.values()), 'frame')} that sensors could not use: {reasons}" if frames else ""


def _part(part: Mapping[str, Any], target: str) -> str:
    names = ", ".join(part["sensors"][:4] + ["..."] * (len(part["sensors"]) > 4))
    held = f"at {_numbers(part['estimate'])}, where its own {_answer_name(target)} is {_numbers(part['mean'])}"
    return f"{counted(len(part['sensors']), 'sensor')} ({names}): {part['status']} {held}"


def _trials(summary: Mapping[str, Any]) -> str:
    if (trials := summary.get("trials")) is None:
        return ""
    text = ", ".join(f"{count:,} {status}" for status, count in trials["statuses"].items())
    median, fewest, most = (
        f"{trials[key]:,.1f}".removesuffix(".0") if math.isfinite(trials[key]) else "never"
        for key in ("median_rounds", "min_rounds", "max_rounds")
    )
    if (error := trials["median_tracking_error"]) is None:
        text += f"; rounds: median {median}, from {fewest} to {most}"
    else:
        text += f"; tracking error: median {figure(error)}"
    return f"{text}; seed {summary['seed']} is shown above"


def _numbers(value: float | list[float]) -> str:
    values = value if isinstance(value, list) else [value]
    return ", ".join([f"{number:.9g}" for number in values[:8]] + ["..."] * (len(values) > 8))
