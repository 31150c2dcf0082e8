"""Adds and ends faults by hand. Each becomes a fault with rounds of its own, as if it had been planned."""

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
    check_lags,
    check_someone_is_left,
    names_links,
)
from polyconsensus.topology.errors import InputError
from polyconsensus.topology.network import Mask

# A value that was once wrong can stay in the estimates, so the checkers must go on knowing of these.
_LEAVE_TRACES = (Effect.DISTORTION, Effect.FORGERY, Effect.LAG)


def injection(experiment: Experiment, text: str, earliest: int, lost: Mask) -> Fault:
    """Returns the fault as it will be recorded. It keeps those of the text's rounds that are still to come."""
    network = experiment.network
    if not experiment.faults.lists_pairs and effect_of(text) is not None and names_links(text, network):
        raise InputError(
            f"fault {text!r} acts on named links, and a run with over {MOST_PAIRED} moving sensors lists its links "
            "only if it starts with such a fault. Plan it with --fault"
        )
    asked = parse_fault(text, network)
    earliest += asked.longest_lag  # the senders must first keep that many of their messages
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
    after = with_faults(experiment, [*experiment.faults.faults, fault])
    check_lags(after)
    if fault.effect in (Effect.MEMBERSHIP, Effect.FORGERY):
        check_someone_is_left(after, fault)
    return fault


def injected(fault: Fault) -> Change:
    return Change("fault_injected", fault.first, fault.text)


def withdrawn(fault: Fault, earliest: int) -> Change:
    """Returns the change that ends a fault. It keeps its first round, since that may have been drawn already."""
    end = max(earliest, fault.first + 1)
    return Change("fault_withdrawn", end, with_rounds(fault.text, fault.first, end), fault.text)


def overlapping(experiment: Experiment, fault: Fault) -> list[Fault]:
    """Returns the run's faults that differ from this one only in their rounds, and share some of those with it."""
    return [
        other
        for other in experiment.faults.with_effect(fault.effect)
        if (other.is_under_way(fault.first) or fault.is_under_way(other.first)) and other.is_like(fault)
    ]


def superseded(experiment: Experiment, reading: Fault) -> list[Fault]:
    """Returns the `reading:` faults that can never be in force again once this one is."""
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
    """Returns the faults that a request to end `text` means.

    They are those with this very text. Failing that, they are all that are like it and have begun, or else the last
    one that is like it.
    """
    asked = parse_fault(text, experiment.network)
    lasting = [fault for fault in experiment.faults.faults if fault.end is None or fault.end > earliest]
    if not (alike := [fault for fault in lasting if fault.is_like(asked)]):
        known = ", ".join(fault.text for fault in lasting[:8]) or "none"
        raise InputError(f"no fault like {text!r} is acting or still to come. Those that are: {known}")
    named = [fault for fault in alike if fault.text == text and "@" in text]
    return named or [fault for fault in alike if fault.first <= earliest] or alike[-1:]


def loss_fault(experiment: Experiment, probability: float) -> str:
    """Returns the fault that must be added to `--loss` to lose this share of messages, or "" if none is needed."""
    standing = experiment.scenario.loss
    if not standing <= probability <= 1:
        reason = ", since --loss lasts the whole run" if standing else ""
        raise InputError(f"the loss must be from {standing:g} to 1{reason}")
    return f"loss:{(probability - standing) / (1 - standing):.6g}" if probability > standing else ""


def _place_of(change: Change, faults: list[Fault]) -> int:
    """Returns the place of the fault that a change adds or shortens. Raises KeyError if the list has no such fault."""
    if change.kind == "fault_injected":
        return len(faults)
    for place in reversed(range(len(faults))):
        if faults[place].text == change.replaces:
            return place
    raise KeyError(change.replaces)


def with_changes(experiment: Experiment, changes: Iterable[Change]) -> Experiment:
    """Returns the experiment with these changes by hand as planned ones. Raises KeyError if one does not fit it."""
    faults = list(experiment.faults.faults)
    for change in changes:
        if change.kind == "stopped":
            experiment = replace(experiment, scenario=replace(experiment.scenario, max_rounds=change.place))
        else:
            place = _place_of(change, faults)
            faults[place : place + 1] = [parse_fault(change.cause, experiment.network)]
    return with_faults(experiment, faults)


def with_faults(experiment: Experiment, faults: list[Fault]) -> Experiment:
    """Returns the experiment with this list of faults. Its design is told of none of those that were added."""
    unforeseen = experiment.scenario.unforeseen + len(faults) - len(experiment.faults.faults)
    scenario = replace(experiment.scenario, fault=tuple(fault.text for fault in faults), unforeseen=unforeseen)
    return replace(experiment, scenario=scenario, faults=replace(experiment.faults, faults=tuple(faults)))


class ListedFaults:
    """Keeps a run's faults as they change by hand. Injected faults that are long over cost a round nothing."""

    def __init__(self, experiment: Experiment) -> None:
        self.all = list(experiment.faults.faults)  # those of the scenario, then those injected, as they now stand
        self._planned = len(self.all)
        self._keep(dict(enumerate(self.all)))

    def changed(
        self, experiment: Experiment, change: Change, last_round: int
    ) -> tuple[Experiment, Fault, Fault | None]:
        """Returns the experiment after a change, the fault as it now stands, and the one that it replaces, if any.

        That experiment leaves out the injected faults that are over by `last_round`.
        """
        fault, place = parse_fault(change.cause, experiment.network), _place_of(change, self.all)
        replaced = self._kept.get(place)
        self.all[place : place + 1] = [fault]
        kept = {
            place: each
            for place, each in (self._kept | {place: fault}).items()
            if place < self._planned or each.end is None or each.end > last_round or each.effect in _LEAVE_TRACES
        }
        self._keep(kept)
        return with_faults(experiment, list(kept.values())), fault, replaced

    def turning_in(self, round_number: int) -> list[Fault]:
        """Returns the faults that begin in this round, or that have ended just before it.

        Of the faults that repeat, only a crash counts in each of its windows. The others would flood the log.
        """
        turning = self._by_edge.get(round_number, [])
        for crash in self._repeating_crashes:
            if crash.acts_in(round_number) != crash.acts_in(round_number - 1) and crash not in turning:
                turning = [*turning, crash]
        return turning

    def _keep(self, kept: dict[int, Fault]) -> None:
        self._kept = kept
        self._repeating_crashes = [f for f in kept.values() if f.repeat and f.effect is Effect.MEMBERSHIP]
        self._by_edge: dict[int | None, list[Fault]] = {}
        for fault in kept.values():
            for edge in (fault.first, fault.end):
                self._by_edge.setdefault(edge, []).append(fault)
