"""What a search found, in a sentence and as a command."""

from __future__ import annotations

import shlex
from collections.abc import Mapping, Sequence
from typing import Any

from polyconsensus.node.plugins import PlantFile, PluginSource, is_plant
from polyconsensus.orchestrator.experiments.falsify.schedules import CUT, Added, both_ways
from polyconsensus.orchestrator.experiments.falsify.search import Finding
from polyconsensus.orchestrator.records.results import Summary
from polyconsensus.orchestrator.scenario.settings import DEFAULTS, SETTINGS, Scenario, flag
from polyconsensus.orchestrator.verdict.goals import goal_of
from polyconsensus.topology.network import Network
from polyconsensus.topology.number_text import counted

_MOST_NAMED = 3
# Each starts with a verb, which takes an s after one fault.
_EFFECTS = {
    "wrong_mean": "leave the sensors on a wrong {answer}",
    "diverged": "make the estimates diverge",
    "max_rounds": "keep the sensors from reaching the {answer}",
    "stalled": "make the sensors stop short of the {answer}",
    "failed": "make the rule fail with an error",
    "requirement": "make the run miss {missed}",
    "partitioned": "make the swarm fall apart",
}
_EFFECTS_ON_A_PLANT = {"diverged": "make the loop diverge", "max_rounds": "keep the plant's error from settling"}


def sentence(finding: Finding, network: Network, alone: Summary) -> str:
    """Returns a sentence that names the faults, and says what they do. `alone` is the run without them."""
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
    effects = _EFFECTS if alone.goal.plant_error is None else _EFFECTS | _EFFECTS_ON_A_PLANT
    effect = effects[failure.status].format(
        answer="mean" if alone.target == "mean" else "answer", missed=failure.detail
    )
    if len(subjects) == 1 and not subjects[0][1]:
        effect = effect.replace(" ", "s ", 1)
    return f"{' and '.join(text for text, _ in subjects)} {effect}."


def nothing_found(result: Mapping[str, Any], scenario: Scenario, alone: Summary) -> str:
    why = {"time": " before the time ran out", "interrupted": " before the interrupt"}.get(result["ended"], "")
    sentences = [f"The method withstood {counted(result['trials'], 'trial')} of {', '.join(result['kinds'])}{why}."]
    if not goal_of(scenario, alone.goal.plant_error is not None).has_tolerance:
        sentences.append(f"Its accuracy was judged only by {' and '.join(scenario.require)}.")
    return " ".join([*sentences, "That is no proof: other faults, networks or seeds may break it."])


def command(scenario: Scenario | str, sources: Sequence[PluginSource]) -> str:
    """Returns the command that runs a scenario, or the scenario file at this path."""
    words = ["polyconsensus", "simulate", *([scenario] if isinstance(scenario, str) else _flags(scenario))]
    for source in sources:
        is_the_plant = isinstance(source, PlantFile) or is_plant(source)
        if isinstance(source, tuple):
            words += ["--exec", shlex.join(source)]
        elif isinstance(scenario, str) or not is_the_plant:  # a scenario's own flags name its plant
            words += [
                "--plant" if is_the_plant else "--plugin",
                source if isinstance(source, str) else source.__module__,
            ]
    return shlex.join(words)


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
