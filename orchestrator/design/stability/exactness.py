"""Whether sensors that come to agree will agree on the mean. It follows from the kinds of rule and of fault."""

from __future__ import annotations

from polyconsensus.node.methods import methods_that
from polyconsensus.orchestrator.arrays.algorithm import Algorithm
from polyconsensus.orchestrator.design.problem.phases import (
    distortions,
    endless_distortions,
    with_crashes_as_silence,
)
from polyconsensus.orchestrator.faults.fate import LinkFate
from polyconsensus.orchestrator.faults.kinds import Effect
from polyconsensus.orchestrator.faults.model import FaultModel


def loses_sum(model: FaultModel) -> bool:
    """Whether these faults move the sum that a linear rule relies on."""
    return model.is_one_way or bool(distortions(model))


def what_moves_sum(model: FaultModel) -> str | None:
    """Names the messages' fate if that moves a linear rule's sum, as the subject of a sentence."""
    return "Lag" if model.longest_lag else "One-way loss" if model.is_one_way else None


def connects_both_ways(model: FaultModel) -> bool:
    """Whether the sensors that stay need none of the links that exist in one direction only."""
    if not (one_way := model.one_way_links).any():
        return True
    model = with_crashes_as_silence(model)
    gone = LinkFate(model).written_off_links
    return len(model.network.components(~gone & ~one_way)) == len(model.network.components(~gone))


def why_inexact(model: FaultModel, algorithm: Algorithm) -> str | None:
    """Returns a warning with the way out if this algorithm will miss the mean, and otherwise None."""
    if model.network.size == 1 or algorithm.method.target == "range":
        return None
    if reason := _why_inexact_on_one_way_links(model, algorithm) or _why_inexact_in_motion(model, algorithm):
        return reason
    return _why_inexact_with_repair(model) if algorithm.repair else _why_inexact_without_repair(model, algorithm)


def _why_inexact_without_repair(model: FaultModel, algorithm: Algorithm) -> str | None:
    keeps_link_state, fate = algorithm.traits.keeps_link_state, LinkFate(model)
    if model.link_faults and (parts := len(model.network.components(~fate.cut_links(one_way_too=False)))) > 1:
        return f"The planned faults split the network into {parts} parts for good, so no method reaches the whole mean."
    if keeps_link_state and fate.loses_particular_links:
        return (
            "This method is sure to be exact only if every link delivers again some time. One that is cut for good "
            f"can keep part of the sum, so the sensors may miss the mean. {_way_out(model, algorithm)}."
        )
    if endless := _endless_distortion(model):
        wanders = not (keeps_link_state or model.with_effect(Effect.FORGERY))
        return f"{endless} This method also lets the mean wander, which --repair prevents." if wanders else endless
    if keeps_link_state or not loses_sum(model):
        return None
    cause = what_moves_sum(model) or distortions(model)[0].text
    will = "can" if model.longest_lag else "will"  # one lag for all keeps the mean where all sensors are placed alike
    return (
        f"{cause} breaks the sum that this method keeps: sensors that still differ {will} agree on a wrong mean. "
        f"{_way_out(model, algorithm)}."
    )


def _why_inexact_on_one_way_links(model: FaultModel, algorithm: Algorithm) -> str | None:
    if not (one_way := model.one_way_links).any():
        return None
    method, is_spared = algorithm.method, connects_both_ways(model)
    # Without repair, a crash makes the other sensors start again, and takes nothing with it.
    fate = LinkFate(with_crashes_as_silence(model) if algorithm.repair else model)
    is_one_lost = (one_way & fate.written_off_links).any()
    if (not is_one_lost) if method.uses_one_way_links else (algorithm.repair and is_spared):
        return None
    users = methods_that(lambda other: other.uses_one_way_links and other.target == "mean")
    ways_out = [f"--method {name}" for name in users if not is_one_lost]
    if is_spared:
        ways_out.append("--method auto --repair")
    way_out = f"Use {' or '.join(ways_out)}" if ways_out else "No method here is sure to be exact on this network"
    if method.uses_one_way_links:
        cause = "A one-way link is lost for good, and its ends cannot agree to take back what it carried"
    else:
        count = int(one_way.sum())
        cause = f"This method cannot use a link that exists in one direction only, and this network has {count:,}"
    return f"{cause}, so the sensors may miss the mean. {way_out}."


def _why_inexact_in_motion(model: FaultModel, algorithm: Algorithm) -> str | None:
    """Warns where two sensors may never meet again, since only a meeting settles what is left on their link."""
    movement = model.network.movement
    if movement is None or not algorithm.traits.keeps_link_state:
        return None
    if algorithm.repair and any(fault.is_permanent for fault in model.with_effect(Effect.MEMBERSHIP)):
        return (
            "Sensors that move cannot tell a neighbour that has crashed from one that is out of range. They keep what "
            "they traded with it, so they will agree on a value that is not their own mean. With --no-repair, the "
            "orchestrator starts them again after the crash."
        )
    if algorithm.traits.is_linear and not loses_sum(model):  # the two ends of a ledger then always agree
        return None
    if LinkFate(model).loses_particular_links:
        return "No link is written off where sensors move, so one that is cut for good can keep part of the sum."
    if movement.last_round is not None:
        return (
            f"Nobody moves after round {movement.last_round:,}. Sensors that have parted by then never settle what "
            "they last traded, so they may all miss the mean."
        )
    return None


def _why_inexact_with_repair(model: FaultModel) -> str | None:
    fate = LinkFate(model)
    gone = fate.written_off_links
    if not gone.any() or (parts := len(model.network.components(~gone))) == 1:
        return _endless_distortion(model)
    split = f"The planned faults split the network into {parts} parts for good, so each reaches its own mean."
    has_one_way_cut = (gone & ~fate.cut_links(one_way_too=False)).any()
    return f"{split} A link that is cut one way is given up at both ends." if has_one_way_cut else split


def _endless_distortion(model: FaultModel) -> str | None:
    endless = endless_distortions(model)
    if forged := [fault for fault in endless if fault.effect is Effect.FORGERY]:
        defences = methods_that(lambda method: method.target == "range")
        defence = "".join(f" --method {name} keeps them within the range of their readings." for name in defences)
        return f"{forged[0].text} never ends, so the honest sensors will miss their mean.{defence}"
    return f"{endless[0].text} never ends, so the error stops falling at its level." if endless else None


def _way_out(model: FaultModel, algorithm: Algorithm) -> str:
    repair = "--repair" if algorithm.method.can_repair else "--method auto --repair"
    if model.longest_lag:  # a filter that is repaired is exact too, but seldom bears much lag
        return "--method auto picks one that stays exact"
    if LinkFate(model).loses_particular_links:
        return f"{repair} keeps it exact"
    *others, last = methods_that(lambda method: method.survives_one_way_loss)
    return f"{repair} keeps it exact, as does --method {', '.join(others)} or {last}"
