"""Whether sensors that come to agree will agree on the mean. It follows from the kinds of rule and of fault."""

from __future__ import annotations

from polyconsensus.orchestrator.design.problem.one_way_cuts import links_to_keep
from polyconsensus.orchestrator.design.problem.phases import distortions, silences_a_link
from polyconsensus.orchestrator.faults.model import FaultModel


def loses_sum(model: FaultModel) -> bool:
    """Whether these faults move the sum that a linear rule relies on."""
    return model.is_one_way or bool(distortions(model))


def why_inexact(model: FaultModel, keeps_link_state: bool) -> str | None:
    """A warning if a rule of this kind will miss the mean, with the way out."""
    if not len(model.network.links):
        return None
    if model.link_faults and (parts := len(model.network.components(~model.cut_for_good()))) > 1:
        return f"The planned faults split the network into {parts} parts for good, so no method reaches the whole mean."
    if keeps_link_state and silences_a_link(model):
        return (
            "This method is sure to be exact only if every link delivers again some time. One that is cut for good "
            f"can keep part of the sum, so the sensors may miss the mean. {_way_out(model)}."
        )
    if endless := [fault.text for fault in distortions(model) if fault.end is None]:
        wander = "" if keeps_link_state else " This method also lets the mean wander, which --method admm does not."
        return f"{endless[0]} never ends, so the error stops falling at its level.{wander}"
    if keeps_link_state or not loses_sum(model):
        return None
    cause = "One-way loss" if model.is_one_way else distortions(model)[0].text
    return (
        f"{cause} breaks the sum that this method keeps: sensors that still differ will agree on a wrong mean. "
        f"{_way_out(model)}."
    )


def _way_out(model: FaultModel) -> str:
    if not silences_a_link(model):
        return "--method admm and --method push-sum stay exact"
    if not loses_sum(model) or links_to_keep(model) is not None:
        return "--method auto stays exact"
    return "No method is exact under these faults together, unless every cut has an end"
