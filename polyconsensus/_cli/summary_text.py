"""A run's summary, for someone who has not read the docs."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from polyconsensus._cli.output import counted, print_fields, print_headline
from polyconsensus.orchestrator.records.requirements import describe

_MOST_PARTS = 8


def print_summary(summary: Mapping[str, Any], topology: str, is_success: bool) -> None:
    print_headline(summary["status"], summary["message"], is_success)
    where = "as real processes" if summary["engine"] == "processes" else "simulated"
    size = f" ({summary['bytes']:,} bytes)" if summary["bytes"] else ""
    print_fields(
        [
            (
                "network",
                f"{topology}: {counted(summary['nodes'], 'sensor')} on {counted(summary['links'], 'link')}, {where}",
            ),
            ("method", f"{summary['label']}; {summary['design']['weights']} weights"),
            ("rounds", _rounds(summary)),
            ("mean" if summary["target"] == "mean" else "target", _answer(summary)),
            ("messages", f"{summary['messages']:,}{size}, at {summary['rounds_per_second']:,.0f} rounds a second"),
            ("clock", _clock(summary)),
            ("missed", _missed(summary)),
            ("faults", _faults(summary)),
            ("dropped", ", ".join(f"{count:,} {kind}" for kind, count in summary["dropped_frames"].items())),
            *(
                (f"part {number}", _part(part, summary["target"]))
                for number, part in enumerate(summary["parts"][:_MOST_PARTS], 1)
            ),
            ("trials", _trials(summary)),
            *(("required", describe(result)) for result in summary.get("requirements", ())),
            *(("note", note) for note in summary["notes"]),
            ("files", summary["directory"]),
        ]
    )


def _answer(summary: Mapping[str, Any]) -> str:
    present = len(summary["estimates"])
    whose = f" (of the {counted(present, 'sensor')} present)" if present < summary["nodes"] else ""
    when = "" if summary["tracking_from_round"] is None else " in the last round"
    return _numbers(summary["mean"]) + when + whose


def _rounds(summary: Mapping[str, Any]) -> str:
    rounds, standard = summary["rounds"], summary["standard"]
    if standard is None or standard["source"] == "this run" or standard["rounds"] is None:
        return f"{rounds:,}"
    if (theirs := standard.get("tracking_error")) is not None and standard["status"] == "completed":
        return f"{rounds:,}, in which the standard method's tracking error is {theirs:.3g}"
    predicts_other_readings = summary["tracking_from_round"] is not None and standard["source"] == "predicted"
    if predicts_other_readings or standard["status"] == "completed":  # with no tolerance, rounds compare nothing
        return f"{rounds:,}"
    if standard["status"] not in ("converged", None):
        return f"{rounds:,}; the standard method ends {standard['status']} after {standard['rounds']:,}"
    verb = "takes" if standard["source"] == "simulated" else "is predicted to take"
    ratio = f" ({standard['rounds'] / rounds:.1f} times as many)" if rounds and summary["status"] == "converged" else ""
    return f"{rounds:,}, where the standard method {verb} {standard['rounds']:,}{ratio}"


def _clock(summary: Mapping[str, Any]) -> str:
    if not summary["period_seconds"]:
        return ""
    took = f"{summary['seconds']:,.3g} s" if summary["seconds"] < 100 else f"{summary['seconds']:,.0f} s"
    took += " to converge" if summary["status"] == "converged" else " in all"
    skipped = f"; sensors came too late for {counted(count, 'round')}" if (count := summary["skipped_rounds"]) else ""
    return f"{1000 * summary['period_seconds']:,g} ms a round, {took}{skipped}"


def _missed(summary: Mapping[str, Any]) -> str:
    if not (missed := summary["missed_messages"]):
        return "" if missed is None else "no message"
    worst = ", ".join(f"{link['from']}>{link['to']} ({link['missed']:,})" for link in summary["missed_by_link"][:3])
    return f"{counted(missed, 'message')} ({100 * missed / (missed + summary['messages']):.3g} %), most on {worst}"


def _faults(summary: Mapping[str, Any]) -> str:
    planned, unplanned = summary["faults"]["planned"], summary["faults"]["unplanned"]
    by_hand = dict.fromkeys(summary["faults"]["injected"], ", by hand")
    listed = [f"{name} ({counted(hits, 'hit')}{by_hand.get(name, '')})" for name, hits in planned.items()]
    listed += [f"{count:,} unplanned {kind.replace('_', ' ')}" for kind, count in unplanned.items()]
    return f"{summary['faults_fired']:,} fired: {', '.join(listed)}" if listed else ""


def _part(part: Mapping[str, Any], target: str) -> str:
    names = ", ".join(part["sensors"][:4] + ["..."] * (len(part["sensors"]) > 4))
    answer = "mean" if target == "mean" else "target"
    held = f"at {_numbers(part['estimate'])}, its own {answer} being {_numbers(part['mean'])}"
    return f"{counted(len(part['sensors']), 'sensor')} ({names}): {part['status']} {held}"


def _trials(summary: Mapping[str, Any]) -> str:
    if (trials := summary.get("trials")) is None:
        return ""
    text = ", ".join(f"{count:,} {status}" for status, count in trials["statuses"].items())
    median, fewest, most = (
        f"{trials[key]:,g}" if math.isfinite(trials[key]) else "never"
        for key in ("median_rounds", "min_rounds", "max_rounds")
    )
    if (error := trials["median_tracking_error"]) is None:
        text += f"; rounds: median {median}, from {fewest} to {most}"
    else:
        text += f"; tracking error: median {error:.3g}"
    return f"{text}; seed {summary['seed']} is shown above"


def _numbers(value: float | list[float]) -> str:
    values = value if isinstance(value, list) else [value]
    return ", ".join([f"{number:.9g}" for number in values[:8]] + ["..."] * (len(values) > 8))
