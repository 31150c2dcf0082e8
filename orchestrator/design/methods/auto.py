"""Designs every method that can be exact under the planned faults, and takes the stable one with the fewest rounds.

On a shared radio it goes by the airtime instead, and with changing readings by the steady error.
"""

from __future__ import annotations

import contextlib
import math
from dataclasses import replace

import numpy as np

from polyconsensus.node.methods import method_named
from polyconsensus.orchestrator.arrays.algorithm import Algorithm
from polyconsensus.orchestrator.design.methods import (
    adaptive,
    admm,
    chebyshev,
    finite_time,
    push_sum,
    standard,
    two_tap,
)
from polyconsensus.orchestrator.design.problem.phases import (
    distortions,
    endless_distortions,
    last_crash_change,
    link_schedules,
)
from polyconsensus.orchestrator.design.problem.request import Request
from polyconsensus.orchestrator.design.problem.statement import Problem, Proposal
from polyconsensus.orchestrator.design.stability.exactness import (
    connects_both_ways,
    loses_sum,
    what_moves_sum,
    why_inexact,
)
from polyconsensus.orchestrator.design.tuning import with_true_pace
from polyconsensus.orchestrator.faults.fate import LinkFate
from polyconsensus.orchestrator.faults.model import FaultModel
from polyconsensus.topology.errors import InputError
from polyconsensus.topology.network import Mask


def propose(problem: Problem, linear_only: bool = False) -> Proposal:
    if problem.faults.one_way_links.any():
        setting, candidates = "Some links exist in one direction only", _on_one_way_links(problem)
    elif _waits_for_reunions(problem):
        setting = f"The sensors move and {'messages lag' if problem.faults.longest_lag else 'lose messages'}"
        candidates = [_for_reunions(problem.repaired)]
    elif problem.is_repaired:
        setting, candidates = "Repair is on", _repaired_candidates(problem)
    else:
        setting, candidates = _unrepaired(problem, linear_only)
        if not linear_only:
            setting, candidates = _with_repaired(problem, setting, candidates)
    if not linear_only and _may_need_adaptive(problem):
        candidates.append(adaptive.propose(problem))
    # Where no rounds could be predicted the sort keeps their order, which is from most to least promising.
    best, *others = sorted(candidates, key=lambda found: (not found.forecast.stable, _cost(problem, found)))
    return replace(best, reason=f"{setting}, and {name_with_flags(problem, best)} {_merit(problem, best, others)}.")


def _may_repair(problem: Problem) -> bool:
    """Returns whether repair is on, or may be turned on. Sensors that began a run without it keep to that."""
    return problem.is_repaired or (problem.request.repair is None and not problem.request.is_redesign)


def _waits_for_reunions(problem: Problem) -> bool:
    """Returns whether the rounds will go into waiting for sensors that parted after a loss to meet again.

    That takes repair, which after a crash would keep the lost sensor's share of the sum.
    """
    faults = problem.faults
    is_plain_loss = faults.is_one_way and problem.request.signal is None and not endless_distortions(faults)
    is_repair_right = problem.is_repaired or (_may_repair(problem) and not last_crash_change(faults))
    return faults.moves and is_plain_loss and is_repair_right


def _for_reunions(repaired: Problem) -> Proposal:
    """Returns the shortest filter if it is safe, and otherwise the standard iteration. No filter bears lag well.

    The waits vary too much for a rehearsal to rank the methods. Over many runs, that filter saves as much of them as
    any, and ADMM and push-sum do worst, because they leave more on a link than a ledger does.
    """
    if not repaired.faults.longest_lag:
        shortest = chebyshev.restarted(with_true_pace(repaired), steps=1)
        if shortest.forecast.stable:
            return shortest
    return standard.propose(repaired)


def _repaired_candidates(repaired: Problem) -> list[Proposal]:
    return _with_admm(repaired, [two_tap.propose(repaired), standard.propose(repaired)])


def _on_one_way_links(problem: Problem) -> list[Proposal]:
    """Returns push-sum, which uses one-way links, and the repaired methods if the other links connect the sensors."""
    may_repair = _may_repair(problem)
    needs_repair = LinkFate(problem.faults).loses_particular_links
    found = [push_sum.propose(problem.repaired if may_repair and needs_repair else problem)]
    if may_repair and connects_both_ways(problem.faults):
        found += _repaired_candidates(problem.repaired)
    return [exact for exact in found if not why_inexact(problem.faults, exact.algorithm)] or found


def _may_need_adaptive(problem: Problem) -> bool:
    """Returns whether links keep to a schedule. Under random faults a designed method is faster than `adaptive`."""
    return _may_repair(problem) and bool(link_schedules(problem.faults)) and connects_both_ways(problem.faults)


def _cost(problem: Problem, found: Proposal) -> float:
    """Returns the forecast cost, plus the rounds that are wasted where a crash or a return makes all start again."""
    is_spared = found.algorithm.repair or problem.request.repair is not None or problem.request.is_redesign
    wasted = 0 if is_spared else max(last_crash_change(problem.faults) - 1, 0)
    return (found.forecast.cost + wasted) * _cost_of_a_round(problem, found.algorithm)


def _ranks_by_airtime(problem: Problem) -> bool:
    return problem.faults.medium.is_shared and problem.request.signal is None


def _cost_of_a_round(problem: Problem, algorithm: Algorithm) -> float:
    return problem.air_seconds_a_round(algorithm) if _ranks_by_airtime(problem) else 1.0


def _unrepaired(problem: Problem, linear_only: bool) -> tuple[str, list[Proposal]]:
    """Returns the clause that describes these faults, and the methods that are exact under them without repair."""
    faults = problem.faults
    if problem.request.signal is not None:
        return "Without repair only ADMM follows readings that change", [admm.propose(problem)]
    if faults.is_fixed or problem.network.size == 1:
        found = [chebyshev.propose(problem)]
        if not faults.moves:
            with contextlib.suppress(InputError):
                found.append(finite_time.propose(problem))
        return "The network is fixed", found
    if linear_only or LinkFate(faults).loses_particular_links:
        return "A link that is cut for good rules out plain push-sum and ADMM", _sum_keeping(problem)
    if loses_sum(faults):
        cause = what_moves_sum(faults) or "Distortion of the messages"
        return f"{cause} rules out the plain linear methods", [admm.propose(problem), push_sum.propose(problem)]
    return "The sensors move" if faults.moves else "Links fail both ways", _with_admm(problem, _sum_keeping(problem))


def _with_repaired(problem: Problem, setting: str, plain: list[Proposal]) -> tuple[str, list[Proposal]]:
    """Adds the repaired methods that may do better. Elsewhere repair would only cost bytes or speed."""
    faults, repaired = problem.faults, problem.repaired
    if not _may_repair(problem) or faults.moves:  # where sensors move, repair writes nobody off
        return setting, plain
    has_cuts = LinkFate(faults).loses_particular_links
    if has_cuts and loses_sum(faults):
        return "Only repair is exact under these faults", _repaired_candidates(repaired)
    # Rounds are no measure where noise sets the error, and momentum amplifies it.
    if endless_distortions(faults):
        return setting, plain
    if loses_sum(faults) or last_crash_change(faults):
        plain = [*plain, two_tap.propose(repaired)]
    if has_cuts or last_crash_change(faults):
        plain = _with_admm(repaired, plain, min(_cost(problem, found) for found in plain))
    return setting, plain


def _with_admm(problem: Problem, others: list[Proposal], to_beat: float | None = None) -> list[Proposal]:
    """Adds ADMM to the candidates, if a short rehearsal says that it may beat them."""
    if to_beat is None:
        to_beat = min(other.forecast.cost * _cost_of_a_round(problem, other.algorithm) for other in others)
    untuned = problem.without_ledger("admm", penalty=1.0, relaxation=0.5)  # its numbers do not change a round's cost
    if problem.network.size == 1 or not admm.may_beat(problem, to_beat / _cost_of_a_round(problem, untuned)):
        return others
    found = admm.propose(problem)
    # Untuned, it is less promising than a two-tap rule that has momentum.
    is_last = found.algorithm.repair and not math.isfinite(found.forecast.cost)
    return [*others, found] if is_last else [found, *others]


def _sum_keeping(problem: Problem) -> list[Proposal]:
    return [standard.propose(problem), two_tap.propose(problem)]


def name_with_flags(problem: Problem, found: Proposal) -> str:
    """Returns what a user would write after --method to get this proposal."""
    adds_repair = found.algorithm.repair and not (problem.is_repaired or found.algorithm.method.tunes_itself)
    return f"{found.method} --repair" if adds_repair else found.method


def _merit(problem: Problem, best: Proposal, others: list[Proposal]) -> str:
    """Returns the words that follow the chosen method's name in the reason."""
    if not best.forecast.stable:
        return "is the most cautious choice, since none could be shown to be stable"
    if not math.isfinite(cost := _cost(problem, best)):
        return "is safe, although the network is too large or too slow to rank the methods"
    style = ".0f" if problem.request.signal is None and not _ranks_by_airtime(problem) else ".3g"
    costs = ((name_with_flags(problem, other), _cost(problem, other)) for other in others)
    rivals = [f"{name} {theirs:{style}}" for name, theirs in costs if math.isfinite(theirs)]
    beaten = f" (against {', '.join(rivals)})" if rivals else ""
    if problem.request.is_in_a_loop:
        return "follows readings that drift most closely"
    if problem.request.signal is not None:
        return f"follows the mean most closely: about {cost:{style}} off, in the readings' units{beaten}"
    if _ranks_by_airtime(problem):
        return f"is the safe method with the least airtime: about {cost:{style}} seconds{beaten}"
    return f"is the fastest safe method: about {cost:{style}} {'round' if cost == 1 else 'rounds'}{beaten}"


def links_to_keep(request: Request) -> Mask | None:
    """Returns the links that are never cut one way, or None where using only those is not needed or not enough.

    A link that is cut one way for good leaves no method safe: a linear rule loses its sum, push-sum leaves part of its
    own on the link, and ADMM has no guarantee. But a linear rule that gives the link no weight never notices the cut.
    """
    if not method_named(request.method).chooses_another or request.repair or request.signal is not None:
        return None
    model = request.faults
    if not (LinkFate(model).loses_particular_links and model.is_one_way) or distortions(model) or model.links_change:
        return None
    arcs, kept = model.network.arcs, np.ones(len(model.network.links), bool)
    for fault in model.link_faults:
        if (cut := fault.cut_arcs) is not None:
            kept[arcs.link[cut != cut[arcs.reverse]]] = False
    is_connected = len(model.network.components(kept & ~LinkFate(model).cut_links(one_way_too=False))) == 1
    return kept if is_connected and not on_links(model, kept).is_one_way else None


def on_links(model: FaultModel, kept: Mask) -> FaultModel:
    """Returns the fault model of the network that has only these links."""
    network = model.network
    faults = (
        fault if fault.arcs is None else replace(fault, arcs=fault.arcs[kept[network.arcs.link]])
        for fault in model.faults
    )
    return replace(
        model,
        network=network.subnetwork(np.arange(network.size), kept),
        faults=tuple(fault for fault in faults if fault.arcs is None or fault.arcs.any()),
    )


def on_all_links(algorithm: Algorithm, kept: Mask) -> Algorithm:
    """Returns the algorithm with the weight 0 on the other links.

    The weight rule gets a new name, which tells the run's record that the weights no longer follow from the network.
    """
    weights = np.zeros(len(kept))
    weights[kept] = algorithm.weights
    return replace(algorithm, weights=weights, weight_rule=f"{algorithm.weight_rule} on the links kept")
