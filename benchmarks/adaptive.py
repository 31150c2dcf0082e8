"""Measures `adaptive` beside methods that are designed for the network, and exits 1 if a target is missed.

    python -m benchmarks.adaptive [PART ...]

The rules run on the simulator's arrays, under its fault draws. Rounds are counted until the error is 1e-9 of what the
readings start with. docs/methods.md has the results.
"""

import math
import sys
import tempfile
from functools import cache
from pathlib import Path
from statistics import median

import networkx as nx
import numpy as np

from benchmarks.figures import Figure, spread
from benchmarks.methods import TOL, experiment_of
from benchmarks.repair import measure
from polyconsensus.node.rules.adaptive import LEAST_PATIENCE
from polyconsensus.orchestrator.arrays.algorithm import Algorithm
from polyconsensus.orchestrator.arrays.exchange import start_exchange
from polyconsensus.orchestrator.design import design, request_for
from polyconsensus.orchestrator.faults.round_faults import RoundFaults

# The constants of the rule were chosen on these families.
TUNED_ON = {
    "rgg:50": lambda seed: "rgg:50",
    "ring:50": lambda seed: "ring:50",
    "grid:10x10": lambda seed: "grid:10x10",
    "path:20": lambda seed: "path:20",
    "er:50:0.1": lambda seed: "er:50:0.1",
    "star:30": lambda seed: "star:30",
    "complete:20": lambda seed: "complete:20",
    "barbell": lambda seed: nx.barbell_graph(15, 5),
    "caveman": lambda seed: nx.connected_caveman_graph(7, 6),
    "binary tree": lambda seed: nx.balanced_tree(2, 5),
}
NOT_TUNED_ON = {
    "small world": lambda seed: nx.connected_watts_strogatz_graph(80, 4, 0.1, seed=seed),
    "scale-free": lambda seed: nx.barabasi_albert_graph(80, 2, seed=seed),
    "3-regular": lambda seed: nx.random_regular_graph(3, 60, seed=seed),
    "lollipop": lambda seed: nx.lollipop_graph(12, 12),
    "ladder": lambda seed: nx.ladder_graph(25),
    "hypercube": lambda seed: nx.hypercube_graph(6),
    "honeycomb": lambda seed: nx.hexagonal_lattice_graph(5, 5),
    "karate club": lambda seed: nx.karate_club_graph(),
}
FAMILIES = TUNED_ON | NOT_TUNED_ON
MOST_ROUNDS, WARM_UP_ROUNDS = 30_000, 1_500


@cache
def experiment_on(family, seed, **settings):
    topology = FAMILIES[family](seed) if family in FAMILIES else family
    if isinstance(topology, str):
        return experiment_of(topology=topology, seed=seed, **settings)
    with tempfile.TemporaryDirectory() as folder:
        nx.write_edgelist(nx.convert_node_labels_to_integers(topology), path := Path(folder, "g.edges"), data=False)
        return experiment_of(topology=path, seed=seed, **settings)


class Trial:
    """One method on one network. `silent(round)` gives the arcs that deliver nothing."""

    def __init__(self, family, seed, method="adaptive", **settings):
        experiment = experiment_on(family, seed, method=method, **settings)
        self.network, self.readings, self.rng = experiment.network, experiment.readings, np.random.default_rng(seed)
        self.algorithm = _designed(experiment, method)
        self.exchange, self.round = start_exchange(self.network, self.algorithm, self.readings), 0

    def loss(self, share):
        return lambda _round: self.rng.random(2 * len(self.network.links)) < share

    def step(self, silent):
        self.round += 1
        return self.exchange.step(RoundFaults(lost=silent(self.round)))

    def rounds(self, silent, present=slice(None)):
        mean = self.readings[present].mean()
        allowed = TOL * np.linalg.norm(self.readings[present] - mean)
        for rounds in range(1, MOST_ROUNDS):
            if np.linalg.norm(self.step(silent)[present] - mean) <= allowed:
                return rounds
        return math.inf


@cache
def _designed(experiment, method):
    if method == "adaptive":  # its design would only add a forecast
        weights = np.ones(len(experiment.network.links))
        return Algorithm("adaptive", {}, weights, "metropolis", repair={"patience": LEAST_PATIENCE})
    return design(request_for(experiment)).algorithm


@cache
def cold_rounds(family, seed, method, **settings):
    trial = Trial(family, seed, method, loss=0.1, **settings)
    return trial.rounds(trial.loss(0.1))


def warm_rounds(family, seed):
    """The sensors first run on other readings, and are then given those of the cold start."""
    trial = Trial(family, seed, loss=0.1)
    trial.exchange.set_readings(trial.rng.permutation(trial.readings))
    for _ in range(WARM_UP_ROUNDS + trial.rng.integers(500)):
        trial.step(trial.loss(0.1))
    trial.exchange.set_readings(trial.readings)
    return trial.rounds(trial.loss(0.1))


def speed(seeds):
    admm, cold, warm = {}, {}, {}
    for family in FAMILIES:
        admm[family] = median(cold_rounds(family, seed, "admm") for seed in seeds)
        cold[family] = median(cold_rounds(family, seed, "adaptive") for seed in seeds) / admm[family]
        warm[family] = median(warm_rounds(family, seed) for seed in seeds) / admm[family]
        ours = (
            f"{name} {ratios[family] * admm[family]:g} ({ratios[family]:.2f})" for name, ratios in _both(cold, warm)
        )
        yield Figure(f"rounds at 10% loss, {family}", f"admm {admm[family]:g}, {', '.join(ours)}")
    for label, families in (("all families", FAMILIES), ("those not tuned on", NOT_TUNED_ON)):
        for (name, ratios), most in zip(_both(cold, warm), (1.6, 1.25), strict=True):
            found = [ratios[family] for family in families]
            yield Figure(f"{name} / admm, {label}", spread(found), f"median ≤ {most}", median(found) <= most)
    worst = max((family for family in FAMILIES if admm[family] > 50), key=cold.get)
    yield Figure(
        "cold / admm, worst where admm takes over 50", f"{cold[worst]:.2f} ({worst})", "≤ 2.5", cold[worst] <= 2.5
    )


def _both(cold, warm):
    return ("cold", cold), ("warm", warm)


def heavy_loss(trial):
    return trial.rounds(trial.loss(0.6))


def long_bursts(trial):
    """A link goes down once in 200 rounds, for 50 rounds on average, which is longer than the first patience."""
    down = np.zeros(len(trial.network.links), bool)

    def silent(_round):
        down[:] ^= trial.rng.random(len(down)) < np.where(down, 1 / 50, 1 / 200)
        return down[trial.network.arcs.link]

    return trial.rounds(silent)


def schedule(trial):
    """Link k is up in round t only if (t + k) mod 7 < 3."""
    return trial.rounds(lambda round_number: (round_number + trial.network.arcs.link) % 7 >= 3)


def crashes(trial):
    """Under 10 % loss, three sensors that the network can spare crash for good, in rounds 10, 20 and 30."""
    network, last_round = trial.network, np.full(trial.network.size, math.inf)
    for sensor in trial.rng.permutation(network.size):
        gone = np.isfinite(last_round) | (np.arange(network.size) == sensor)
        if gone.sum() <= 3 and len(network.components(~gone[network.links].any(axis=1))) == gone.sum() + 1:
            last_round[sensor] = 10 * gone.sum() - 1
    ends = np.minimum(last_round[network.arcs.sender], last_round[network.arcs.receiver])
    return trial.rounds(lambda number: trial.loss(0.1)(number) | (number > ends), np.isinf(last_round))


def unforeseen(seeds):
    for fault in (heavy_loss, long_bursts, schedule, crashes):
        rounds = [fault(Trial(family, seed)) for family in FAMILIES for seed in seeds]
        exact = sum(map(math.isfinite, rounds))
        measured = f"{exact} of {len(rounds)}, in {spread(rounds, 'g')} rounds"
        yield Figure(f"reach the mean, {fault.__name__.replace('_', ' ')}", measured, "all", exact == len(rounds))


def gain(seeds):
    """It is bounded if its peak in the second half of 100,000 rounds is not far above that in the first."""
    for topology in ("path:2", "complete:20", "star:30"):
        for share in (0.0, 0.3):
            trial, peaks = Trial(topology, seeds[0]), np.empty(100_000)
            for place in range(len(peaks)):
                estimates = trial.step(trial.loss(share))
                peaks[place] = trial.exchange.report()[:, 1].max()
            first, second = peaks.reshape(2, -1).max(axis=1)
            error = np.abs(estimates - trial.readings.mean()).max()
            measured = f"median {np.median(peaks):.2f}, peaks {first:.2f} then {second:.2f}, error {error:.0e}"
            is_met = second <= 1.5 * first < 30
            yield Figure(f"gain, {topology}, {share:.0%} loss", measured, "bounded", is_met)


def cost(seeds):
    """Payload bytes that one sensor sends to one neighbour until the mean is reached, at 10 % loss."""
    methods = {"adaptive": {}, "admm": {}, "push-sum": {}, "sdp": {"repair": True}, "standard": {"repair": True}}
    for family in ("rgg:50", "ring:50", "barbell"):
        for method, settings in methods.items():
            rounds = median(cold_rounds(family, seed, method, **settings) for seed in seeds)
            size = 8 * Trial(family, seeds[0], method, loss=0.1, **settings).algorithm.payload_numbers(1)
            name = f"{family}, {method}{' --repair' * bool(settings)}"
            yield Figure(name, f"{rounds:g} rounds of {size} bytes: {rounds * size / 1000:.1f} kB a direction")


def jolt(family, seed, method, **settings):
    """The peak of the relative error when a settled network loses a spare link, and the rounds to 1e-6 again."""
    trial = Trial(family, seed, method, **settings)
    network, start = trial.network, np.linalg.norm(trial.readings - trial.readings.mean())
    links = np.arange(len(network.links))
    spare = next(link for link in trial.rng.permutation(links) if len(network.components(links != link)) == 1)
    trial.rounds(trial.loss(0.0))
    cut = network.arcs.link == spare
    errors = np.array([np.linalg.norm(trial.step(lambda _: cut) - trial.readings.mean()) for _ in range(1500)]) / start
    return errors.max(), np.flatnonzero(errors > 1e-6).max(initial=0) + 1


def spare_link(seeds):
    for family in ("rgg:50", "grid:10x10", "er:50:0.1", "ring:12"):
        for method, settings in (("adaptive", {}), ("admm", {"patience": 40})):
            peaks, rounds = zip(*(jolt(family, seed, method, **settings) for seed in seeds), strict=True)
            yield Figure(
                f"a spare link is cut, {family}, {method}", f"peak {spread(peaks, '.2g')}, {median(rounds):g} rounds"
            )


if __name__ == "__main__":
    sys.exit(measure((speed, unforeseen, gain, cost, spare_link), __doc__, seeds=5))
