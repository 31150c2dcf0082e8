"""Whether sensors that come to agree will agree on the mean. It follows from the kind of rule and the kinds of fault."""

from __future__ import annotations

from orchestrator.design.phases import distortions
from orchestrator.faults.model import FaultModel

_LINK_METHODS = "--method admm and --method push-sum"


def loses_sum(model: FaultModel) -> bool:
    """Whether these faults move the sum that a linear rule relies on."""
    return model.is_one_way or bool(distortions(model))


def silences_a_link(model: FaultModel) -> bool:
    """Whether some link carries nothing, at least one way, from some round on."""
    return any(fault.end is None and fault.arcs is not None and fault.arcs.any() for fault in model.link_faults)


def why_inexact(model: FaultModel, keeps_link_state: bool) -> str | None:
    """A warning if a rule of this kind will miss the mean, with the way out."""
    if not len(model.network.links):
        return None
    if model.link_faults and (parts := len(model.network.components(~model.cut_for_good()))) > 1:
        return f"The planned faults split the network into {parts} parts for good, so no method reaches the whole mean."
    if endless := [fault.text for fault in distortions(model) if fault.end is None]:
        return f"{endless[0]} never ends, so the error stops falling at its level. " + (
            "Give it an end to reach the tolerance."
            if keeps_link_state
            else "This method also lets the mean wander, which --method admm does not."
        )
    if keeps_link_state:
        return _why_link_state_is_inexact(model)
    if not loses_sum(model):
        return None
    cause = "One-way loss" if model.is_one_way else distortions(model)[0].text
    way_out = "No method is exact here" if silences_a_link(model) else f"{_LINK_METHODS} stay exact"
    return (
        f"{cause} breaks the sum that this method keeps: the sensors will agree on a wrong mean, if at all. {way_out}."
    )


def _why_link_state_is_inexact(model: FaultModel) -> str | None:
    if not silences_a_link(model):
        return None
    way_out = "Give the cut an end" if loses_sum(model) else "--method two-tap stays exact"
    return (
        "This method needs every link to deliver again some time. One that is cut for good keeps part of the sum, "
        f"so the sensors will miss the mean. {way_out}."
    )
