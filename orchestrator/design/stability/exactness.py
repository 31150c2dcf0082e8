"""Whether sensors that come to agree will agree on the mean. It follows from the kinds of rule and of fault."""

from __future__ import annotations

from polyconsensus.node.methods import method_of_rule, methods_that
from polyconsensus.node.rules import LinkRule
from polyconsensus.orchestrator.arrays.algorithm import Algorithm
from polyconsensus.orchestrator.design.problem.phases import (
    distortions,
    endless_distortions,
    silences_a_link,
    written_off_for_good,
)
from polyconsensus.orchestrator.faults.kinds import Effect
from polyconsensus.orchestrator.faults.model import FaultModel


def loses_sum(model: FaultModel) -> bool:
    """Whether these faults move the sum that a linear rule relies on."""
    return model.is_one_way or bool(distortions(model))


def why_inexact(model: FaultModel, algorithm: Algorithm) -> str | None:
    """A warning if this algorithm will miss the mean, with the way out."""
    if not len(model.network.links) or method_of_rule(algorithm.rule_name).target == "range":
        return None
    if algorithm.repair:
        return _why_inexact_with_repair(model)
    keeps_link_state = isinstance(algorithm.rule, LinkRule)
    if model.link_faults and (parts := len(model.network.components(~model.cut_for_good()))) > 1:
        return f"The planned faults split the network into {parts} parts for good, so no method reaches the whole mean."
    if keeps_link_state and silences_a_link(model):
        return (
            "This method is sure to be exact only if every link delivers again some time. One that is cut for good "
            f"can keep part of the sum, so the sensors may miss the mean. {_way_out(model, algorithm)}."
        )
    if endless := _endless_distortion(model):
        wanders = not (keeps_link_state or model.with_effect(Effect.FORGERY))
        return endless + " This method also lets the mean wander, which --repair prevents." * wanders
    if keeps_link_state or not loses_sum(model):
        return None
    cause = "One-way loss" if model.is_one_way else distortions(model)[0].text
    return (
        f"{cause} breaks the sum that this method keeps: sensors that still differ will agree on a wrong mean. "
        f"{_way_out(model, algorithm)}."
    )


def _why_inexact_with_repair(model: FaultModel) -> str | None:
    gone = written_off_for_good(model)
    if gone.any() and (parts := len(model.network.components(~gone))) > 1:
        one_way = " A link that is cut one way is given up at both ends." * bool((gone & ~model.cut_for_good()).any())
        return (
            f"The planned faults split the network into {parts} parts for good, so each reaches its own mean.{one_way}"
        )
    return _endless_distortion(model)


def _endless_distortion(model: FaultModel) -> str | None:
    endless = endless_distortions(model)
    if forged := [fault for fault in endless if fault.effect is Effect.FORGERY]:
        defences = methods_that(lambda method: method.target == "range")
        defence = "".join(f" --method {name} keeps them within the range of their readings." for name in defences)
        return f"{forged[0].text} never ends, so the honest sensors will miss their mean.{defence}"
    return f"{endless[0].text} never ends, so the error stops falling at its level." if endless else None


def _way_out(model: FaultModel, algorithm: Algorithm) -> str:
    repair = "--repair" if method_of_rule(algorithm.rule_name).can_repair else "--method auto --repair"
    *others, last = methods_that(lambda method: method.survives_one_way_loss)
    return f"{repair} keeps it exact" + f", as does --method {', '.join(others)} or {last}" * (
        not silences_a_link(model)
    )
