"""The ways in which a linear rule can be repaired, and what each of them asks of a design."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from polyconsensus.node.methods import DEFAULT_KAPPA
from polyconsensus.orchestrator.design.problem.phases import deliveries_only, with_crashes_as_silence
from polyconsensus.orchestrator.faults.model import FaultModel
from polyconsensus.topology.errors import InputError


@dataclass(frozen=True)
class RepairForm:
    name: str | None
    deliveries: Callable[[FaultModel], FaultModel]  # picks the faults that one design has to bear
    numbers: Mapping[str, float] = field(default_factory=dict)  # what the form is given, beside the patience
    needs_cycles: bool = True  # it puts the sum right at the end of each cycle, so the rule must have cycles
    outlives_losses: bool = True  # nothing is designed again when a link or a sensor is lost
    wording: str = ""  # follows the word "repaired" in a design's label


# Without repair, a crash begins a new design.
NO_REPAIR = RepairForm(None, deliveries_only, needs_cycles=False, outlives_losses=False)
LEDGER = RepairForm("ledger", with_crashes_as_silence, {"kappa": DEFAULT_KAPPA})
TOTALS = RepairForm("totals", with_crashes_as_silence, {"step_scale": 1.0}, wording=" by running totals")


def _why_no_totals(faults: FaultModel) -> str | None:
    """Returns the words that say why running totals would miss the mean under these faults, if they would."""
    if faults.links_change:
        return "need each link to keep its weight, and these links change"
    if faults.longest_lag:
        return "compare two totals of the same round, and these messages lag"
    return None


def form_for(faults: FaultModel, asked: str | None) -> RepairForm:
    """Returns the form that was asked for. By default a shared radio gets totals, whose packets are far shorter."""
    reason = _why_no_totals(faults)
    if asked is None:
        return TOTALS if faults.medium.is_shared and not reason else LEDGER
    if asked == TOTALS.name and reason:
        raise InputError(f"running totals {reason}. Use --repair-form ledger")
    return TOTALS if asked == TOTALS.name else LEDGER
