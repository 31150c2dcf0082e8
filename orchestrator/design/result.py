"""What a design is asked, and what it answers."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from orchestrator.faults.model import FaultModel
from orchestrator.program import Program


@dataclass(frozen=True)
class Request:
    """A connected network with its fault model, and the user's choices. It holds no readings and no seed."""

    faults: FaultModel
    method: str = "sdp"
    weights: str = "metropolis"
    gamma: float | None = None
    degree: int | None = None
    filter_form: str | None = None
    endpoint: float | str | None = None
    solver: str | None = None
    rule_options: Mapping[str, float] = field(default_factory=dict)
    tol: float = 1e-9  # never 0
    # After a change of membership nobody is there to correct a choice, so fall back rather than refuse.
    is_redesign: bool = False


@dataclass(frozen=True)
class Design:
    method: str  # what runs: never "auto"
    program: Program
    label: str  # for people, such as "sdp filter, degree 4, history form"
    facts: Mapping[str, Any]  # plain JSON values: `design --json`, and `design` in summary.json
    chosen: Mapping[str, Any] = field(default_factory=dict)  # settings left open; giving them yields the same program
    notes: tuple[str, ...] = ()  # why this was chosen
    warnings: tuple[str, ...] = ()  # shown before a launch
