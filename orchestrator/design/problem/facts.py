"""The facts about a design that users see: in `design --json`, in summary.json and in designs.jsonl."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any, Literal

import numpy as np


@dataclass(frozen=True)
class Stability:
    kind: Literal["certificate", "estimate", "none"] = "none"  # a proof, the result of a rehearsal, or no claim
    stable: bool | None = None  # None where it is not known
    radius: float | None = None  # the factor by which a round shrinks the mean squared error, in the long run


@dataclass(frozen=True, kw_only=True)
class Facts:
    """The fields are the public JSON keys, in their order. Those with a default are missing from format 1."""

    method: str
    weights: str  # the rule that gave the link weights
    gamma: float | None
    degree: int | None
    filter_form: str | None
    solver: str | None
    period: int  # the rounds of a cycle. The key has the paper's name for it
    repair: bool = False
    repair_form: str | None = None  # of a linear method
    kappa: float | None = None
    step_scale: float | None = None
    patience: int | None = None  # None where no link is ever written off
    coefficients: Sequence[float | None] | None  # one that has overflowed is None
    parameters: Mapping[str, Any]
    spectrum: Literal["exact", "estimated"]
    spectral_radius: float | None
    lambda_2: float
    lambda_min: float
    filtered_radius: float | None
    factor_per_round: float | None
    predicted_rounds: int | None
    standard_predicted_rounds: int | None
    predicted_tracking_error: float | None = None
    standard_predicted_tracking_error: float | None = None
    stability: Stability
    reason: str | None  # why `auto` chose this method

    def to_json(self) -> dict[str, Any]:
        return {name: json_value(value) for name, value in asdict(self).items()}

    @classmethod
    def from_json(cls, recorded: Mapping[str, Any]) -> Facts:
        """Reads what any release has written. It raises LookupError or TypeError if the record is damaged."""
        return cls(**{**recorded, "stability": Stability(**recorded["stability"])})


def json_value(value: Any) -> Any:
    """Returns the value in Python's own types, with None in place of any number that is not finite."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {name: json_value(entry) for name, entry in value.items()}
    if isinstance(value, list | tuple):
        return [json_value(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
