"""Measures what `falsify` finds, how soon, and what a trial costs. Exits 1 if a target is missed.

    python -m benchmarks.falsify [PART ...]

Every search uses two workers, and is timed by the clock on the wall. `cost` is in processor time.
"""

import random
import sys
import time
import warnings
from statistics import median

import networkx as nx
import numpy as np
from threadpoolctl import threadpool_limits

import polyconsensus
from benchmarks import planted_bugs
from benchmarks.figures import Figure, parser_for, print_figures
from polyconsensus.node.methods import METHODS
from polyconsensus.orchestrator.experiments.falsify.search import Search

_MINUTE = 60
_FAULTS_THAT_END = "loss,link-failure,burst,cut,partition,pause,crash"
_MOST_TRIALS = 200  # for each planted bug


def timed_search(topology, **settings):
    began = time.monotonic()
    result = polyconsensus.falsify(topology, **{"workers": 2, **settings})
    return result, time.monotonic() - began


def outcome(result, seconds):
    if not result["found"]:
        return f"nothing in {result['trials']:,} trials, {seconds:.1f} s"
    faults = " ".join(result["faults"])
    shown = faults if len(faults) < 70 else f"{len(result['faults'])} faults"
    return f"{result['status']} in trial {result['trials']}, {seconds:.1f} s: {shown}"


def lost_message():
    result, seconds = timed_search("rgg:20", method="standard")
    is_met = result["message"].startswith("one message") and seconds < _MINUTE
    yield Figure("standard", outcome(result, seconds), "one lost message, in a minute", is_met)


def admm():
    result, seconds = timed_search(nx.connected_caveman_graph(7, 6), method="admm")
    is_met = result["status"] == "diverged" and seconds < _MINUTE
    yield Figure("admm on 7 cliques of 6", outcome(result, seconds), "diverged, in a minute", is_met)
    for topology in ("complete:4", "complete:8", "rgg:20"):
        yield Figure(f"admm on {topology}", outcome(*timed_search(topology, method="admm", time_limit=_MINUTE)))


def repaired_filter():
    """On a geometric network, write-offs keep its error bounded, so it recovers from any loss that ends."""
    for topology, kinds, target in ("ring:30", "loss", True), ("rgg:50", "loss", False), ("rgg:50", None, False):
        result, seconds = timed_search(topology, method="sdp", repair=True, kinds=kinds, time_limit=_MINUTE - 10)
        name, is_met = f"sdp --repair on {topology}, {kinds or 'every kind'}", result["found"] and seconds < _MINUTE
        yield Figure(name, outcome(result, seconds), "found, in a minute" * target, is_met or not target)


def running_totals():
    for method in ("standard", "two-tap"):
        for name, kinds in (("faults that end", _FAULTS_THAT_END), ("schedules", "schedule")):
            settings = {"method": method, "repair_form": "totals", "kinds": kinds, "trials": 200, "time_limit": _MINUTE}
            yield Figure(f"{method} with totals, {name}", outcome(*timed_search("rgg:12", **settings)))


def plug_in_settings(rule):
    """Each rule is run as its author would: one that has hooks for repair is run with it."""
    repair = {"repair": True, "patience": 10} if issubclass(rule, planted_bugs.Flows) else {}
    return {"method": rule, "max_rounds": 3000, **repair}


def trials_under_random_loss(graph, rule):
    """Each trial loses every message of its first 50 rounds with one probability, which is drawn from 0 to 0.7."""
    for trial in range(1, _MOST_TRIALS + 1):
        fault = f"loss:{random.Random(trial).uniform(0.001, 0.7):.3f}@1..51"
        try:
            result = polyconsensus.simulate(graph, fault=fault, unforeseen=1, seed=trial, **plug_in_settings(rule))
        except polyconsensus.RunFailed:
            return trial
        if result.status != "converged":
            return trial
    return None


def planted():
    graph, ours, theirs, small, in_all = nx.lollipop_graph(4, 2), [], [], 0, 0.0
    for rule in planted_bugs.CORRECT:
        result, seconds = timed_search(graph, kinds=_FAULTS_THAT_END, trials=_MOST_TRIALS, **plug_in_settings(rule))
        yield Figure(f"{rule.name}, which is correct", outcome(result, seconds), "nothing", not result["found"])
    for rule in planted_bugs.BUGGY:
        result, seconds = timed_search(graph, kinds=_FAULTS_THAT_END, trials=_MOST_TRIALS, **plug_in_settings(rule))
        ours.append(result["trials"])
        theirs.append(trials_under_random_loss(graph, rule))
        small, in_all = small + (result["found"] and len(result["faults"]) <= 3), in_all + seconds
        yield Figure(rule.name, f"{outcome(result, seconds)}; random loss: {theirs[-1] or 'nothing'}")
    is_met = small >= 9 and in_all < _MINUTE
    yield Figure("bugs shrunk to at most three faults", f"{small} of 10, {in_all:.1f} s", "9, in a minute", is_met)
    missed, total = theirs.count(None), sum(trials or _MOST_TRIALS for trials in theirs)
    measured = f"{sum(ours)}; random loss took {total}, and gave up on {missed} bugs"
    yield Figure("trials for all ten", measured, "fewer than random loss", sum(ours) < total)


def false_accusations():
    for method in ("standard", "push-sum"):
        result, seconds = timed_search("rgg:20", method=method, repair=True, kinds=_FAULTS_THAT_END, trials=2000)
        is_met = not result["found"] and seconds < _MINUTE
        yield Figure(f"{method} --repair", outcome(result, seconds), "nothing, in a minute", is_met)


def bare_loop_s(graph, rounds=200):
    """The standard method under random loss, with a dense matrix, and its error in every round."""
    links = nx.to_numpy_array(graph)
    weights = links / (1 + np.maximum.outer(links.sum(1), links.sum(1)))
    rng, estimates, began = np.random.default_rng(0), np.arange(len(graph), dtype=float), time.process_time()
    mean = estimates.mean()
    for _ in range(rounds):
        heard = weights * (rng.random(weights.shape) > 0.1)
        estimates = estimates + heard @ estimates - heard.sum(1) * estimates
        np.linalg.norm(estimates - mean)
    return time.process_time() - began


def cost():
    """All that a search does between its first trial and its last, for each 200 rounds that its trials ran."""
    graph, explore, seen = nx.random_geometric_graph(20, 0.4, seed=1), Search.explore, []

    def timed_explore(search, trials):
        began = time.process_time()
        explore(search, trials)
        seen.append((time.process_time() - began, search.counts.rounds, search.counts.trials))

    Search.explore = timed_explore
    two_way = {"kinds": "link-failure,burst,partition,pause"}
    for name, settings in {
        "standard": {"method": "standard", **two_way},
        "sdp": {"method": "sdp", "degree": 1, **two_way},
        "standard --repair": {"method": "standard", "repair": True},
        "push-sum": {"method": "push-sum", "kinds": "loss,link-failure,burst,cut,partition,pause"},
        "push-sum --repair": {"method": "push-sum", "repair": True},
        "admm": {"method": "admm", "kinds": "loss,link-failure,burst,cut,partition,pause"},
        "adaptive": {"method": "adaptive"},
    }.items():
        ratios, bare = [], []
        for seed in range(5):
            bare.append(median(bare_loop_s(graph) for _ in range(9)))
            polyconsensus.falsify(graph, **{"kinds": _FAULTS_THAT_END, **settings}, trials=24, seed=seed)
            seconds, rounds, _ = seen[-1]
            ratios.append(200 * seconds / rounds / bare[-1])
        measured = f"{median(ratios):.1f} times the bare loop's {1000 * median(bare):.1f} ms"
        yield Figure(f"200 rounds of a trial of {name}", measured, "at most 8", median(ratios) <= 8)
    Search.explore = explore


def methods():
    for name, method in METHODS.items():
        for repair in [None] + [True] * (method.can_repair and not method.tunes_itself):
            topology = "complete:8" if method.target == "range" else "rgg:12"
            for kinds in (_FAULTS_THAT_END, "schedule"):
                settings = {"method": name, "repair": repair, "kinds": kinds, "trials": 200, "time_limit": _MINUTE}
                result, seconds = timed_search(topology, **settings)
                label = (
                    f"{name}{' --repair' * bool(repair)}, {'schedules' if kinds == 'schedule' else 'faults that end'}"
                )
                target = "nothing" * method.tunes_itself
                yield Figure(label, outcome(result, seconds), target, not (target and result["found"]))


if __name__ == "__main__":
    searches = lost_message, admm, repaired_filter, running_totals, planted, false_accusations, cost, methods
    parts = {part.__name__: part for part in searches}
    chosen = parser_for(list(parts), __doc__).parse_args().parts or parts
    threadpool_limits(1)
    warnings.simplefilter("ignore", UserWarning)
    sys.exit(print_figures(figure for name in chosen for figure in parts[name]()))
