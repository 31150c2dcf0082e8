"""Faults that are added or ended by hand. Each becomes a fault with rounds of its own, as if it had been planned."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from polyconsensus.orchestrator.faults.notation import Fault, parse_fault, with_rounds
from polyconsensus.orchestrator.run.membership import Change
from polyconsensus.orchestrator.scenario.experiment import Experiment, check_fault
from polyconsensus.topology.errors import InputError

_MOST_FAULTS = 10_000


def injection(experiment: Experiment, text: str, earliest: int, is_exact: bool) -> Change:
    """Rounds that the text names are kept, as far as they are still to come."""
    asked = parse_fault(text, experiment.network)
    if asked.end is not None and asked.end <= earliest:
        raise InputError(f"fault {text!r} would be over already: the next round that can be changed is {earliest:,}")
    if asked.kind == "reading" and experiment.scenario.sync == "clock" and not is_exact:
        raise InputError(f"fault {text!r} has no effect by the clock with --no-repair, where nobody starts again")
    if len(experiment.faults.faults) >= _MOST_FAULTS:
        raise InputError(f"the run has {_MOST_FAULTS:,} faults, which is the limit. Start another")
    first = max(asked.first, earliest)
    change = Change("fault_injected", first, with_rounds(text, first, asked.end))
    changed = with_change(experiment, change)
    check_fault(changed, changed.faults.faults[-1])
    return change


def ending(experiment: Experiment, text: str, earliest: int) -> Change:
    """Of the fault with this very text, or else of the latest that is the same but for its rounds."""
    asked = parse_fault(text, experiment.network)
    lasting = [fault for fault in experiment.faults.faults if fault.end is None or fault.end > earliest]
    alike = [fault for fault in lasting if fault.text == text] or [fault for fault in lasting if _alike(fault, asked)]
    if not alike:
        known = ", ".join(fault.text for fault in lasting[:8]) or "none"
        raise InputError(f"no fault like {text!r} is acting or still to come. Those that are: {known}")
    end = max(earliest, alike[-1].first + 1)
    return Change("fault_withdrawn", end, with_rounds(alike[-1].text, alike[-1].first, end), alike[-1].text)


def loss_fault(experiment: Experiment, probability: float) -> str:
    """What must come on top of `--loss`, which lasts the whole run, to lose this share. Empty if nothing."""
    standing = experiment.scenario.loss
    if not standing <= probability <= 1:
        reason = ", since --loss lasts the whole run" * bool(standing)
        raise InputError(f"the loss must be from {standing:g} to 1{reason}")
    return f"loss:{(probability - standing) / (1 - standing):.6g}" if probability > standing else ""


def with_change(experiment: Experiment, change: Change) -> Experiment:
    """The experiment that would have had this change planned."""
    if change.kind == "stopped":
        return replace(experiment, scenario=replace(experiment.scenario, max_rounds=change.place))
    faults, fault = list(experiment.faults.faults), parse_fault(change.cause, experiment.network)
    if change.kind == "fault_injected":
        faults.append(fault)
    else:
        faults[max(place for place, each in enumerate(faults) if each.text == change.replaces)] = fault
    unforeseen = experiment.scenario.unforeseen + (change.kind == "fault_injected")
    scenario = replace(experiment.scenario, fault=tuple(each.text for each in faults), unforeseen=unforeseen)
    return replace(experiment, scenario=scenario, faults=replace(experiment.faults, faults=tuple(faults)))


def _alike(first: Fault, second: Fault) -> bool:
    masks = (first.arcs, second.arcs), (first.sensors, second.sensors)
    is_same_place = all(one is other or np.array_equal(np.asarray(one), np.asarray(other)) for one, other in masks)
    return first.kind == second.kind and first.numbers == second.numbers and is_same_place
