"""W-MSR: each sensor drops up to F values from either side of its own, and averages the rest.

The honest sensors stay within the range of their readings if none has more than F lying neighbours. With F liars in
all, each telling its neighbours the same, they are sure to agree if and only if the network is (F + 1, F + 1)-robust.

Call a sensor *open* if it hears more than F sensors outside its group. A network has that robustness if, of any two
disjoint groups, one has only open sensors, or the two have more than F open sensors between them.
"""

from __future__ import annotations

from itertools import combinations, islice

import numpy as np

from polyconsensus.orchestrator.design.problem.statement import Forecast, Problem, Proposal
from polyconsensus.topology.network import Indices, Mask, Network

# Deciding robustness is coNP-complete. Up to this many sensors every group is tried, which takes milliseconds.
_EXHAUSTIVE_LIMIT = 16
_GROUPS_TRIED = 200  # on a larger network


def propose(problem: Problem) -> Proposal:
    trim = problem.request.trim
    algorithm = problem.unrepaired.algorithm("w-msr", trim=trim)
    warnings = tuple(filter(None, [_why_they_may_stop_apart(problem, trim)]))
    label = f"W-MSR, trim {trim}"
    return Proposal("w-msr", algorithm, label, Forecast(), parameters={"trim": trim}, warnings=warnings)


def _why_they_may_stop_apart(problem: Problem, trim: int) -> str | None:
    network = problem.network
    condition = f"With --trim {trim}, W-MSR is sure to agree only if"
    least_degree = f"every sensor hears at least {2 * trim} neighbours"  # which the robustness implies
    if problem.faults.links_change:
        return (
            f"{condition} {least_degree}, and sensors whose links keep changing may hear fewer. They still stay "
            "within the range of their readings."
        )
    if network.size == 1:
        return None
    way_out = "The sensors may stop apart. Use a denser network" + (", or a smaller --trim." if trim > 1 else ".")
    sparse = np.flatnonzero(_heard_among(network, np.ones(network.size, bool)) < 2 * trim)
    if len(sparse):
        which = f"{len(sparse):,} sensors hear" if len(sparse) > 1 else "one sensor hears"
        return f"{condition} {least_degree}, and {which} fewer: {network.names(sparse)}. {way_out}"
    groups = _search_all(network, trim) if network.size <= _EXHAUSTIVE_LIMIT else _search_sparse(network, trim)
    if groups is None:
        return None
    first, second = map(network.names, groups)
    return (
        f"{condition} the network is ({trim + 1}, {trim + 1})-robust, and this one is not: in the groups ({first}) and "
        f"({second}), too few sensors hear {trim + 1} or more others from outside their group. {way_out}"
    )


def _heard_among(network: Network, senders: Mask) -> Indices:
    """Returns how many of these senders each sensor can hear."""
    is_heard = senders[network.arcs.sender]
    if network.arc_exists is not None:
        is_heard &= network.arc_exists
    return np.bincount(network.arcs.receiver[is_heard], minlength=network.size)


def _search_all(network: Network, trim: int) -> tuple[Indices, Indices] | None:
    """Returns two groups that break the robustness, or None if there are none. A group's index has a bit a member."""
    size = network.size
    members = (np.arange(2**size)[:, None] >> np.arange(size)) & 1 == 1
    hears = np.array([_heard_among(network, sender) for sender in np.eye(size, dtype=bool)], float)
    open_counts = (members & (~members @ hears > trim)).sum(axis=1)
    # A group whose sensors are all open breaks nothing, so it is given a count that is too high.
    open_counts[open_counts == members.sum(axis=1)] = trim + 1
    fewest_within = open_counts.copy()  # the lowest count of any group that lies within this one
    for sensor in range(size):
        halves = fewest_within.reshape(-1, 2, 2**sensor)  # the groups without this sensor, and the same with it
        halves[:, 1] = halves.min(axis=1)
    totals = open_counts + fewest_within[::-1]  # reversing the order turns each group into its complement
    first = totals.argmin()
    if totals[first] > trim:
        return None
    second = np.where(np.arange(2**size) & first, trim + 1, open_counts).argmin()
    return np.flatnonzero(members[first]), np.flatnonzero(members[second])


def _search_sparse(network: Network, trim: int) -> tuple[Indices, Indices] | None:
    """Sets a sensor that hears only 2F others, and F of those, against the rest. It may miss other weak groups."""
    arcs = network.arcs
    sparse = np.flatnonzero(_heard_among(network, np.ones(network.size, bool)) == 2 * trim)
    groups = (
        [sensor, *neighbours]
        for sensor in sparse
        for neighbours in combinations(arcs.sender[arcs.starts[sensor] : arcs.starts[sensor + 1]], trim)
    )
    for group in islice(groups, _GROUPS_TRIED):
        inside = np.isin(np.arange(network.size), group)
        is_open = np.where(inside, _heard_among(network, ~inside), _heard_among(network, inside)) > trim
        if is_open.sum() <= trim and not is_open[~inside].all():
            return np.flatnonzero(inside), np.flatnonzero(~inside)
    return None
