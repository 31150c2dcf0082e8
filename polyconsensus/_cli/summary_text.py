"""A run's summary, in words or as JSON."""

from __future__ import annotations

import math
from collections.abc import Mapping
from itertools import islice

from polyconsensus._cli.output import print_fields, print_headline, print_json, tell
from polyconsensus.node.methods import baseline_words
from polyconsensus.orchestrator.faults.kinds import Effect
from polyconsensus.orchestrator.faults.notation import effect_of
from polyconsensus.orchestrator.records.requirements import describe, unmet
from polyconsensus.orchestrator.records.results import EXIT_CODES, PartResult, Summary
from polyconsensus.orchestrator.scenario.settings import Scenario
from polyconsensus.orchestrator.verdict.goals import Goal, goal_of
from polyconsensus.topology.number_text import counted, figure, first_few

_MOST_PARTS = 8
_MOST_FAULTS = 4
_LONGEST_FAULT = 48  # characters


def print_summary(summary: Summary, scenario: Scenario, as_json: bool) -> None:
    if not as_json:
        _print_in_words(summary, scenario.topology, goal_of(scenario))
        return
    print_json(summary.to_json())
    if EXIT_CODES[summary.status]:
        tell(f"{summary.status}: {summary.message}")
    for sentence in unmet(summary.requirements):
        tell(sentence)


def _print_in_words(summary: Summary, topology: str, goal: Goal) -> None:
    print_headline(summary.status, summary.message, summary.exit_code == 0)
    where = "as real processes" if summary.engine == "processes" else "simulated"
    more_parts = len(summary.parts) - _MOST_PARTS
    print_fields(
        [
            ("network", f"{topology}: {_network(summary)}, {where}"),
            ("method", f"{summary.label}; {summary.design.weights} weights"),
            ("rounds", f"{summary.rounds:,}{_against_standard(summary, goal)}"),
            *(("settling", text) for text in _settling(summary) if goal.has_tolerance),
            ("logged", "; ".join(f"{name} {_numbers(value)}" for name, value in (summary.goal.logged or {}).items())),
            (_answer_name(summary.target), _answer(summary, goal)),
            ("messages", _messages(summary)),
            ("airtime", _airtime(summary)),
            ("speed", _speed(summary.rounds_per_second)),
            ("clock", _clock(summary)),
            ("missed", _missed(summary)),
            ("faults", _faults(summary)),
            ("dropped", _dropped(summary.dropped_frames)),
            *(
                (f"part {number}", _part(part, summary.target))
                for number, part in enumerate(summary.parts[:_MOST_PARTS], 1)
            ),
            ("parts", f"{more_parts:,} more in summary.json" if more_parts > 0 else ""),
            ("trials", _trials(summary)),
            *(("required", describe(result)) for result in summary.requirements),
            *(("note", note) for note in summary.notes),
            ("files", summary.directory or ""),
        ]
    )


def _network(summary: Summary) -> str:
    sensors, links = counted(summary.nodes, "sensor"), counted(summary.links, "link")
    if summary.moves:
        return f"{sensors} on the move, with {links if summary.links else 'less than 1 link'} in an average round"
    one_way = f" ({summary.one_way_links:,} one-way)" if summary.one_way_links else ""
    return f"{sensors} on {links}{one_way}"


def _answer_name(target: str) -> str:
    return "mean" if target in ("mean", "range") else "target"


def _answer(summary: Summary, goal: Goal) -> str:
    """Returns the right answer, and says whose readings it is of if those are not all the sensors'."""
    present = len(summary.estimates)
    whose = ""
    if summary.honest is not None and summary.honest.round == summary.rounds:
        whose = f" (of the {counted(present - len(summary.honest.liars), 'honest sensor')})"
    elif present < summary.nodes:
        whose = f" (of the {counted(present, 'sensor')} present)"
    when = "" if goal.has_fixed_answer else " in the last round"
    unsought = ", which this method does not seek" if summary.target == "range" else ""
    return _numbers(summary.mean) + when + whose + unsought


def _against_standard(summary: Summary, goal: Goal) -> str:
    """Returns a clause on how the standard method does in this scenario, or "" if that says nothing."""
    standard = summary.standard
    if standard is None or standard.source == "this run":
        return ""
    who = f"the {baseline_words(summary.repair)}"
    if standard.recorded_rounds is not None:
        who += ", missing the same messages,"
    if standard.rounds is None and standard.relative_error is not None:
        error = figure(standard.relative_error, 2)
        return f"; {who} is still at a relative error of {error} by then, where the record of misses ends"
    if standard.status == "completed":  # it ran every round, so only its error can be compared
        theirs = standard.tracking_error
        return "" if theirs is None else f", in which {who} has a tracking error of {figure(theirs)}"
    # A prediction of rounds is for readings that stay fixed.
    if standard.rounds is None or (standard.source == "predicted" and not goal.has_fixed_answer):
        return ""
    if standard.status == "max_rounds":
        return f"; {who} has not converged after {standard.rounds:,}"
    if standard.status not in ("converged", None):
        return f"; {who} ends {standard.status} after {standard.rounds:,}"
    takes = f"{'takes' if standard.source == 'simulated' else 'is predicted to take'} {standard.rounds:,}"
    if summary.target == "range":
        return f"; {who} {takes} to reach the mean"
    if summary.rounds and summary.status == "converged":
        takes += f" ({standard.rounds / summary.rounds:.1f} times as many)"
    return f", where {who} {takes}"


def _settling(summary: Summary) -> list[str]:
    """Returns a line for the start and for each disturbance, unless they would only repeat the verdict."""
    responses = summary.settling
    if summary.goal.plant_error is None and (len(responses) < 2 or summary.goal.tracking_error is not None):
        return []
    lines = []
    for each in responses:
        unsettled = "not settled" if each is responses[-1] else "disturbed again before it settled,"
        took = unsettled if (rounds := each["settling_rounds"]) is None else counted(rounds, "round")
        after = f"round {each['round']:,} ({each['cause'][:_LONGEST_FAULT]})" if each["round"] else "the start"
        lines.append(f"{took} after {after}, with a peak of {figure(each['peak'])}")
    more = f"{len(lines) - _MOST_FAULTS:,} more in summary.json"
    return lines if len(lines) <= _MOST_FAULTS + 1 else [*lines[: _MOST_FAULTS - 1], more, lines[-1]]


def _messages(summary: Summary) -> str:
    if not summary.messages_sent:
        return "0 sent"
    size = f" ({counted(summary.bytes_sent, 'byte')})" if summary.bytes_sent else ""
    delivered = "all" if summary.messages == summary.messages_sent else f"{summary.messages:,}"
    return f"{summary.messages_sent:,} sent{size}, {delivered} delivered"


def _airtime(summary: Summary) -> str:
    if (air := summary.air) is None:
        return ""
    packets, slots = counted(air.packets_sent, "packet"), counted(air.slots, "slot")
    text = f"{figure(air.air_seconds, 4)} s for {packets}, at {slots} a round"
    standard = summary.standard
    if standard and standard.air_seconds is not None and standard.status == summary.status == "converged":
        text += f"; the {baseline_words(summary.repair)} takes {figure(standard.air_seconds, 4)} s"
    return text


def _speed(rounds_per_second: float) -> str:
    if not rounds_per_second:
        return ""
    rate = figure(rounds_per_second)
    return "1 round a second" if rate == "1" else f"{rate} rounds a second"


def _clock(summary: Summary) -> str:
    clock = summary.clock
    if clock is None or not clock.period_seconds:
        return ""
    took = f"{figure(clock.seconds)} s {'to converge' if summary.status == 'converged' else 'in all'}"
    skipped = f"; sensors came too late for {counted(clock.skipped_rounds, 'round')}" if clock.skipped_rounds else ""
    return f"{figure(1000 * clock.period_seconds, 6)} ms a round, {took}{skipped}"


def _missed(summary: Summary) -> str:
    if summary.clock is None:
        return ""
    missed = summary.clock.missed_messages
    apart = ", apart from any that the faults below silenced" if summary.faults.planned else ""
    if not missed:
        return f"no message was late or lost{apart}"
    share = figure(100 * missed / (missed + summary.messages))
    worst = ", ".join(f"{link.sender}>{link.receiver} ({link.missed:,})" for link in summary.clock.missed_by_link[:3])
    return f"{counted(missed, 'message')} ({share} %) late or lost{apart}; most on {worst}"


def _faults(summary: Summary) -> str:
    planned = summary.faults.planned
    listed = [_fault(text, planned[text], text in summary.faults.injected) for text in islice(planned, _MOST_FAULTS)]
    if len(planned) > _MOST_FAULTS:
        listed.append(f"{len(planned) - _MOST_FAULTS:,} more in summary.json")
    for kind, count in summary.faults.unplanned.items():
        noun, verb = kind.split("_")
        listed.append(f"{counted(count, noun)} {verb} unplanned")
    return "; ".join(listed)


def _fault(text: str, hits: int, is_by_hand: bool) -> str:
    effects: dict[Effect | None, str] = {
        Effect.MEMBERSHIP: f"stopped {counted(hits, 'sensor')}",
        Effect.READING: "took effect",
        Effect.LAG: f"delayed {counted(hits, 'message')}",
        Effect.TIMING: f"delayed {counted(hits, 'message')}",
    }
    effect = effects.get(effect_of(text), f"affected {counted(hits, 'message')}")
    half = _LONGEST_FAULT // 2
    shown = text if len(text) <= _LONGEST_FAULT else f"{text[:half]} ... {text[-half:]}"
    return f"{shown}, given by hand, {effect}" if is_by_hand else f"{shown} {effect}"


def _dropped(frames: Mapping[str, int]) -> str:
    reasons = ", ".join(f"{count:,} {reason.replace('_', ' ')}" for reason, count in frames.items())
    return f"{counted(sum(frames.values()), 'frame')} that sensors could not use: {reasons}" if frames else ""


def _part(part: PartResult, target: str) -> str:
    names = first_few(part.sensors, 4)
    held = f"at {_numbers(part.estimate)}, where its own {_answer_name(target)} is {_numbers(part.mean)}"
    return f"{counted(len(part.sensors), 'sensor')} ({names}): {part.status} {held}"


def _trials(summary: Summary) -> str:
    if (trials := summary.trials) is None:
        return ""
    text = ", ".join(f"{count:,} {status}" for status, count in trials.statuses.items())
    median, fewest, most = (
        f"{rounds:,.1f}".removesuffix(".0") if math.isfinite(rounds) else "never"
        for rounds in (trials.median_rounds, trials.min_rounds, trials.max_rounds)
    )
    if (error := trials.median_tracking_error) is None:
        text += f"; rounds: median {median}, from {fewest} to {most}"
    else:
        text += f"; tracking error: median {figure(error)}"
    if trials.median_air_seconds is not None and math.isfinite(trials.median_air_seconds):
        text += f"; airtime: median {figure(trials.median_air_seconds, 4)} s"
    return f"{text}; seed {summary.seed} is shown above"


def _numbers(value: float | list[float]) -> str:
    values = value if isinstance(value, list) else [value]
    return first_few([f"{number:.9g}" for number in values], 8)
