"""A fault model as a sequence of phases: stretches of rounds in which the same listed faults act."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace
from itertools import accumulate, pairwise

from polyconsensus.orchestrator.faults.kinds import Effect
from polyconsensus.orchestrator.faults.model import FaultModel
from polyconsensus.orchestrator.faults.notation import Fault

_DELIVERY_EFFECTS = (Effect.SILENCE, Effect.LAG)


def distortions(model: FaultModel) -> tuple[Fault, ...]:
    """Returns the faults that change what a message says: noise, rounding and forgery."""
    return tuple(fault for fault in model.link_faults if fault.effect not in _DELIVERY_EFFECTS)


def endless_distortions(model: FaultModel) -> tuple[Fault, ...]:
    return tuple(fault for fault in distortions(model) if fault.end is None)


def deliveries_only(model: FaultModel) -> FaultModel:
    """Returns the model with only the faults that decide whether and when a message arrives.

    Noise adds to the error without changing its dynamics, and a design cannot set it against readings it never sees.
    """
    return replace(model, faults=tuple(fault for fault in model.faults if fault.effect in _DELIVERY_EFFECTS))


def with_crashes_as_silence(model: FaultModel) -> FaultModel:
    """Returns the deliveries that a repaired rule meets. To it a crash is a pause, after which the sensor restarts."""
    pauses = (fault.as_silence(model.network) for fault in model.with_effect(Effect.MEMBERSHIP))
    return replace(model, faults=(*deliveries_only(model).faults, *pauses))


def recurring_silences(model: FaultModel) -> tuple[Fault, ...]:
    """Returns the faults that silence a link again and again, by chance or on a schedule, but not for good."""
    silences = model.with_effect(Effect.SILENCE)
    return tuple(fault for fault in silences if fault.delivered_share or (fault.repeat and not fault.restarts))


def link_schedules(model: FaultModel) -> tuple[Fault, ...]:
    """Returns the recurring silences that let nothing through in their windows."""
    return tuple(fault for fault in recurring_silences(model) if not fault.delivered_share)


def random_phases(model: FaultModel) -> list[FaultModel]:
    """Returns a model for each different mix of the recurring silences and lags, in which it goes on for ever."""
    faults = (*recurring_silences(model), *model.with_effect(Effect.LAG))
    return [phase for phase, _ in all_phases(replace(model, faults=faults))]


def steady_phase(model: FaultModel) -> FaultModel:
    """Returns a model in which the recurring silences, lags, noise and rounding that never end act from round 1."""
    faults = (*recurring_silences(model), *model.with_effect(Effect.LAG), *model.with_effect(Effect.DISTORTION))
    return replace(model, faults=tuple(replace(fault, first=1) for fault in faults if fault.end is None))


def last_crash_change(model: FaultModel) -> int:
    """Returns the last round in which a planned crash changes who takes part, or 0 if none is planned."""
    return replace(model, faults=model.with_effect(Effect.MEMBERSHIP)).last_change


def scheduled_rounds(model: FaultModel) -> int:
    """Returns how many rounds pass until the last listed fault begins or ends. A run may not stop sooner."""
    return max(model.last_change - model.first_round + 1, 0)


def all_phases(model: FaultModel) -> list[tuple[FaultModel, int]]:
    """Returns each different phase as if it went on for ever, with how many of the scheduled rounds it takes up."""
    starts = _starts(model)
    lengths: Counter[tuple[Fault, ...]] = Counter()
    for start, end in pairwise([*starts, starts[-1]]):
        lengths[tuple(fault for fault in model.faults if fault.is_under_way(start))] += end - start
    return [
        (replace(model, faults=tuple(replace(fault, first=1, end=None) for fault in faults)), rounds)
        for faults, rounds in lengths.items()
    ]


def shortened(model: FaultModel, rounds: int) -> FaultModel:
    """Returns the same phases in the same order, with the long ones cut so that all fit into about these rounds."""
    if scheduled_rounds(model) <= rounds:
        return model
    starts = _starts(model)
    longest = max(rounds // max(len(starts) - 1, 1), 1)
    lengths = (min(end - start, longest) for start, end in pairwise(starts))
    moved = dict(zip(starts, accumulate(lengths, initial=starts[0]), strict=True))
    faults = tuple(
        replace(fault, first=moved.get(fault.first, fault.first), end=fault.end and moved.get(fault.end, fault.end))
        for fault in model.faults
    )
    return replace(model, faults=faults)


def _starts(model: FaultModel) -> list[int]:
    changes = {change for fault in model.faults for change in (fault.first, fault.end) if change is not None}
    return sorted({model.first_round, *(change for change in changes if change > model.first_round)})
