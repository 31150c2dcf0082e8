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
    # Other values to try for those numbers where messages are lost. The safest comes first.
    candidates: Mapping[str, tuple[float, ...]] = field(default_factory=dict)
    needs_cycles: bool = False  # it puts the sum right at the end of each cycle, so the rule must have cycles
    outlives_losses: bool = False  # nothing is designed again when a link or a sensor is lost
    # A message makes up for all that were lost before it. Silence then slows nothing on average, but any kind of it,
    # one-way or not, ends in a long step.
    catches_up: bool = False


NO_REPAIR = RepairForm(None, deliveries_only)  # a crash then begins a new design
# A large κ drains a link's imbalance sooner, and stirs the estimates more. Too large a one ends in divergence.
LEDGER = RepairForm(
    "ledger",
    with_crashes_as_silence,
    numbers={"kappa": DEFAULT_KAPPA},
    candidates={"kappa": (0.1, 0.15, 0.2, 0.3, 0.4, 0.5)},
    needs_cycles=True,
    outlives_losses=True,
)
TOTALS = RepairForm(
    "totals",
    with_crashes_as_silence,
    numbers={"step_scale": 1.0},
    candidates={"step_scale": (0.03, 0.06, 0.12, 0.2, 0.3, 0.45, 0.6, 0.8, 1.0)},
    needs_cycles=True,
    outlives_losses=True,
    catches_up=True,
)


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
        return LEDGER if faults.medium is None or reason else TOTALS
    if asked == TOTALS.name and reason:
        raise InputError(f"running totals {reason}. Use --repair-form ledger")
    return TOTALS if asked == TOTALS.name else LEDGER
