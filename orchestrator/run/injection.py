"""Faults that are added or ended by hand. Each becomes a fault with rounds of its own, as if it had been planned."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from polyconsensus.orchestrator.faults.kinds import Effect
from polyconsensus.orchestrator.faults.notation import Fault, effect_of, parse_fault, with_rounds
from polyconsensus.orchestrator.run.membership import Change
from polyconsensus.orchestrator.scenario.experiment import (
    MOST_PAIRED,
    Experiment,
    check_fault,
    check_someone_is_left,
    names_links,
)
from polyconsensus.topology.errors import InputError
from polyconsensus.topology.network import Mask


def injection(experiment: Experiment, text: str, earliest: int, lost: Mask) -> Fault:
    """The fault as it will be recorded. Rounds that the text names are kept, as far as they are still to come."""
    network = experiment.network
    if not experiment.faults.lists_pairs and effect_of(text) is not None and names_links(text, network):
        raise InputError(
            f"fault {text!r} acts on named links, and a run with over {MOST_PAIRED} moving sensors lists its links "
            "only if it starts with such a fault. Plan it with --fault"
        )
    asked = parse_fault(text, network)
    windows = (opens for opens, _ in asked.windows(earliest) if opens >= earliest or not asked.repeat)
    if (opens := next(windows, None)) is None:
        raise InputError(f"fault {text!r} would be over already: the next round that can be changed is {earliest:,}")
    first = max(opens, earliest)
    is_now = first == earliest and asked.effect is not Effect.READING
    if is_now and asked.sensors is not None and lost[asked.sensors].all():
        names = network.names(np.flatnonzero(asked.sensors))
        raise InputError(f"fault {text!r} has nothing to act on: the run has lost sensor {names}. Start it again first")
    fault = parse_fault(with_rounds(text, first, asked.end), network)
    check_fault(experiment, fault)
    if fault.effect in (Effect.MEMBERSHIP, Effect.FORGERY):
        check_someone_is_left(with_faults(experiment, [*experiment.faults.faults, fault]), fault)
    return fault


def injected(fault: Fault) -> Change:
    return Change("fault_injected", fault.first, fault.text)


def withdrawn(fault: Fault, earliest: int) -> Change:
    """A fault always keeps its first round, which may have been drawn already."""
    end = max(earliest, fault.first + 1)
    return Change("fault_withdrawn", end, with_rounds(fault.text, fault.first, end), fault.text)


def overlapping(experiment: Experiment, fault: Fault) -> list[Fault]:
    """The run's faults that are the same as this one but for their rounds, and share some of those with it."""
    return [
        other
        for other in experiment.faults.with_effect(fault.effect)
        if (other.is_under_way(fault.first) or fault.is_under_way(other.first)) and other.is_like(fault)
    ]


def superseded(experiment: Experiment, reading: Fault) -> list[Fault]:
    """The readings that can never be in force again once this one is."""
    if reading.effect is not Effect.READING or not reading.is_permanent:
        return []
    return [
        other
        for other in experiment.faults.with_effect(Effect.READING)
        if other.is_under_way(reading.first)
        and other.end != other.first + 1
        and not other.repeat
        and not np.any(np.greater(np.asarray(other.sensors), np.asarray(reading.sensors)))
    ]


def to_end(experiment: Experiment, text: str, earliest: int) -> list[Fault]:
    """The faults with this very text. Or else all that are like it and under way, or else the last that is like it."""
    asked = parse_fault(text, experiment.network)
    lasting = [fault for fault in experiment.faults.faults if fault.end is None or fault.end > earliest]
    if not (alike := [fault for fault in lasting if fault.is_like(asked)]):
        known = ", ".join(fault.text for fault in lasting[:8]) or "none"
        raise InputError(f"no fault like {text!r} is acting or still to come. Those that are: {known}")
    named = [fault for fault in alike if fault.text == text and "@" in text]
    return named or [fault for fault in alike if fault.first <= earliest] or alike[-1:]


def loss_fault(experiment: Experiment, probability: float) -> str:
    """What must come on top of `--loss`, which lasts the whole run, to lose this share. Empty if nothing."""
    standing = experiment.scenario.loss
    if not standing <= probability <= 1:
        reason = ", since --loss lasts the whole run" * bool(standing)
        raise InputError(f"the loss must be from {standing:g} to 1{reason}")
    return f"loss:{(probability - standing) / (1 - standing):.6g}" if probability > standing else ""


def changed_fault(experiment: Experiment, change: Change) -> tuple[Fault, Fault | None]:
    """The fault as it now stands, and the one that it replaces, unless it is new."""
    fault = parse_fault(change.cause, experiment.network)
    if change.kind == "fault_injected":
        return fault, None
    faults = experiment.faults.faults
    return fault, faults[max(place for place, each in enumerate(faults) if each.text == change.replaces)]


def with_changes(experiment: Experiment, changes: Iterable[Change]) -> Experiment:
    """The experiment that would have had these changes by hand planned. Raises KeyError if one does not fit it."""
    faults, places = list(experiment.faults.faults), dict[str, list[int]]()
    for place, fault in enumerate(faults):
        places.setdefault(fault.text, []).append(place)
    for change in changes:
        if change.kind == "stopped":
            experiment = replace(experiment, scenario=replace(experiment.scenario, max_rounds=change.place))
            continue
        if change.kind != "fault_injected" and not places[change.replaces]:
            raise KeyError(change.replaces)
        place = len(faults) if change.kind == "fault_injected" else places[change.replaces].pop()
        faults[place : place + 1] = [parse_fault(change.cause, experiment.network)]
        places.setdefault(change.cause, []).append(place)
    return with_faults(experiment, faults)


def with_change(experiment: Experiment, change: Change) -> Experiment:
    return with_changes(experiment, [change])


def with_faults(experiment: Experiment, faults: list[Fault]) -> Experiment:
    """The design is told of no more faults than before."""
    unforeseen = experiment.scenario.unforeseen + len(faults) - len(experiment.faults.faults)
    scenario = replace(experiment.scenario, fault=tuple(fault.text for fault in faults), unforeseen=unforeseen)
    return replace(experiment, scenario=scenario, faults=replace(experiment.faults, faults=tuple(faults)))
