"""What a search found, in a sentence and as a command."""

from __future__ import annotations

import shlex
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from polyconsensus.node.plugins import PluginSource, flag_of
from polyconsensus.orchestrator.experiments.falsify.schedules import CUT, Added, both_ways
from polyconsensus.orchestrator.experiments.falsify.search import Finding
from polyconsensus.orchestrator.scenario.settings import DEFAULTS, SETTINGS, Scenario, flag
from polyconsensus.orchestrator.verdict.goals import Goal
from polyconsensus.topology.network import Network
from polyconsensus.topology.number_text import counted

_MOST_NAMED = 3


def sentence(finding: Finding, network: Network, goal: Goal, target: str) -> str:
    """Returns a sentence that names the faults, and says what they do. `target` is the summary's key of that name."""
    schedule, failure = finding.schedule, finding.outcome.failure
    assert failure is not None
    if len(schedule) > _MOST_NAMED:
        cuts = [fault for fault in schedule if fault.kind == CUT]
        groups = [[cut for cut in cuts if cut.every], [cut for cut in cuts if not cut.every]]
        subjects = [_of_cuts(group, network) for group in groups if group]
        if others := len(schedule) - len(cuts):
            subjects.append((counted(others, "other fault" if cuts else "fault"), others > 1))
    else:
        subjects = [
            _of_cuts([fault], network) if fault.kind == CUT else _of_other(fault, network) for fault in schedule
        ]
    whatever_the_goal = {
        "failed": "make the rule fail with an error",
        "requirement": f"make the run miss {failure.detail}",
    }
    effect = whatever_the_goal.get(failure.status) or goal.harm(
        failure.status, "mean" if target == "mean" else "answer"
    )
    if len(subjects) == 1 and not subjects[0][1]:
        effect = effect.replace(" ", "s ", 1)  # it starts with a verb
    return f"{' and '.join(text for text, _ in subjects)} {effect}."


def nothing_found(result: Mapping[str, Any], scenario: Scenario, goal: Goal) -> str:
    why = {"time": " before the time ran out", "interrupted": " before the interrupt"}.get(result["ended"], "")
    sentences = [f"The method withstood {counted(result['trials'], 'trial')} of {', '.join(result['kinds'])}{why}."]
    if not goal.has_tolerance:
        sentences.append(f"Its accuracy was judged only by {' and '.join(scenario.require)}.")
    return " ".join([*sentences, "That is no proof: other faults, networks or seeds may break it."])


def command(scenario: Scenario | str, sources: Sequence[PluginSource]) -> str:
    """Returns the command that runs a scenario, or the scenario file at this path."""
    words = [scenario] if isinstance(scenario, str) else _flags(replace(scenario, plant=None))  # a source names it
    return shlex.join(["polyconsensus", "simulate", *words, *(word for source in sources for word in flag_of(source))])


def _flags(scenario: Scenario) -> list[str]:
    words = []
    for name in SETTINGS:
        if (value := getattr(scenario, name)) == getattr(DEFAULTS, name):
            continue
        if isinstance(value, bool):
            words.append(flag(name if value else f"no_{name}"))
        else:
            for each in value if isinstance(value, tuple) else [value]:
                words += [flag(name), str(each)]
    return words


def _of_cuts(cuts: Sequence[Added], network: Network) -> tuple[str, bool]:
    """Returns these cuts as the subject of a sentence, and whether that subject is a plural."""
    arcs = sorted({arc for cut in cuts for arc in cut.arcs})
    links = len(both_ways(arcs, network)) // 2
    one, other = (network.ids[ends[arcs[-1]]] for ends in (network.arcs.sender, network.arcs.receiver))
    if links > 1:
        where = f"on {links:,} links"
    else:
        where = f"between {one} and {other}" if len(arcs) > 1 else f"from {one} to {other}"
    if every := cuts[0].every:
        until = f" until round {cuts[0].until:,}" if cuts[0].until else ""
        return f"a schedule of cuts {where}, which repeats every {every} rounds{until},", False
    count = sum(len(cut.arcs) * (cut.end - cut.first) for cut in cuts)
    when = _rounds(min(cut.first for cut in cuts), max(cut.end for cut in cuts))
    return f"{'one message' if count == 1 else f'{count:,} messages'} {where}, lost in {when},", count > 1


def _of_other(fault: Added, network: Network) -> tuple[str, bool]:
    if not fault.end:
        return f"a lag of {counted(int(fault.numbers), 'round')} on every link, and no shorter one,", False
    return f"the fault {fault.text(network).rpartition('@')[0]}, in {_rounds(fault.first, fault.end)},", False


def _rounds(first: int, end: int) -> str:
    return f"round {first:,}" if end == first + 1 else f"rounds {first:,} to {end - 1:,}"
