"""The ways in which a linear rule can be repaired, and what each of them asks of a design."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from polyconsensus.node.methods import DEFAULT_KAPPA
from polyconsensus.orchestrator.design.problem.phases import deliveries_only, with_crashes_as_silence
from polyconsensus.orchestrator.faults.model import FaultModel


@dataclass(frozen=True)
class RepairForm:
    deliveries: Callable[[FaultModel], FaultModel]  # picks the faults that one design has to bear
    numbers: Mapping[str, float] = field(default_factory=dict)  # what the form is given, beside the patience
    # Other values to try for those numbers under one-way loss. The safest comes first.
    candidates: Mapping[str, tuple[float, ...]] = field(default_factory=dict)
    needs_cycles: bool = False  # it puts the sum right at the end of each cycle, so the rule must have cycles
    outlives_losses: bool = False  # nothing is designed again when a link or a sensor is lost


NO_REPAIR = RepairForm(deliveries_only)  # a crash then begins a new design
# A large κ drains a link's imbalance sooner, and stirs the estimates more. Too large a one ends in divergence.
LEDGER = RepairForm(
    with_crashes_as_silence,
    numbers={"kappa": DEFAULT_KAPPA},
    candidates={"kappa": (0.1, 0.15, 0.2, 0.3, 0.4, 0.5)},
    needs_cycles=True,
    outlives_losses=True,
)
