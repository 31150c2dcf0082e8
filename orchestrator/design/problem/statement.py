"""What every method's design starts from: the link weights, and the spectrum of their expected matrix."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np

from polyconsensus.node.methods import DEFAULT_KAPPA
from polyconsensus.orchestrator.arrays.algorithm import Algorithm
from polyconsensus.orchestrator.design.problem.expected_matrix import expected_matrix, sampled_networks
from polyconsensus.orchestrator.design.problem.link_noise import CERTIFICATE_LIMIT, LinkNoise
from polyconsensus.orchestrator.design.problem.patience import brief_outage, default_patience
from polyconsensus.orchestrator.design.problem.phases import deliveries_only, with_crashes_as_silence
from polyconsensus.orchestrator.design.problem.proposal import Forecast
from polyconsensus.orchestrator.design.problem.request import Request
from polyconsensus.orchestrator.faults.model import FaultModel
from polyconsensus.topology.errors import InputError
from polyconsensus.topology.network import Floats, Network
from polyconsensus.topology.spectrum import Spectrum, spectrum_of
from polyconsensus.topology.weights import DEGREE_RULES, best_constant_weights, degree_weights, optimal_weights

_TRACKING_LOSS = 0.15
_SAMPLED_DRAWS = 20
_UNSAMPLED_MARGIN = 1.15


@dataclass(frozen=True, eq=False)
class Problem:
    request: Request
    standard: Algorithm  # the standard iteration, whose weights every other algorithm shares
    expected_weights: Floats  # by link, or where pairs are not listed, by link of a sample
    spectrum: Spectrum  # of W̄
    forecasts: dict[Algorithm, Forecast] = field(default_factory=dict)  # those made so far

    @property
    def faults(self) -> FaultModel:
        return self.request.faults

    @property
    def network(self) -> Network:
        return self.request.faults.network

    @property
    def is_repaired(self) -> bool:
        return bool(self.standard.repair)

    @cached_property
    def repaired(self) -> Problem:
        """The same problem, for algorithms that heal."""
        if self.is_repaired:
            return self
        patience = self.request.patience or (
            default_patience(self.faults, self.request.max_rounds) + brief_outage(self.faults, 1 - self.spectrum.high)
        )
        return replace(self, standard=replace(self.standard, repair={"patience": patience, "kappa": DEFAULT_KAPPA}))

    @cached_property
    def unrepaired(self) -> Problem:
        return replace(self, standard=replace(self.standard, repair={})) if self.is_repaired else self

    @cached_property
    def deliveries(self) -> FaultModel:
        """Without repair a crash begins a new design, and is no business of this one."""
        return with_crashes_as_silence(self.faults) if self.is_repaired else deliveries_only(self.faults)

    @cached_property
    def to_withstand(self) -> FaultModel:
        """Tracking pays for gain up to the very edge of stability, so where any message is lost it expects many."""
        model = self.deliveries
        if self.request.signal is None or not model.is_one_way:
            return model
        return replace(model, loss=max(model.loss, _TRACKING_LOSS))

    @cached_property
    def link_noise(self) -> LinkNoise | None:
        """None unless links fail independently, on a network small enough for the exact second moment."""
        model = self.deliveries
        if not model.is_independent or self.network.size > CERTIFICATE_LIMIT:
            return None
        noise = LinkNoise(self.network, self.standard.weights, model.up_probability)
        return noise if noise.failing_links else None

    @cached_property
    def noisiest_link(self) -> float:
        """max_e (1 − p_e)·w_e."""
        return float(((1 - self.faults.up_probability) * self.standard.weights).max(initial=0))

    @cached_property
    def steepest_pull(self) -> float:
        """The largest 1 − λ that any round can have. Links going down only lower it."""
        network, standard = self.network, self.standard
        if self.faults.links_change:
            return _UNSAMPLED_MARGIN * max(_pull_of(sample, standard) for sample in _few_networks(self.faults))
        weights = np.maximum(standard.weights, 0)
        if np.array_equal(weights, self.expected_weights):
            return 1 - self.spectrum.low
        return 1 - spectrum_of(network, weights).low

    @cached_property
    def has_negative_weights(self) -> bool:
        """Beyond a solver's tolerance."""
        return bool(self.standard.weights.min(initial=0) < -1e-6)

    @cached_property
    def lowest_eigenvalue(self) -> float:
        """Of any subgraph's W. With negative weights no rule suits them all, and this is the whole network's."""
        if self.has_negative_weights:
            return min(spectrum_of(self.network, self.standard.weights).low, self.spectrum.low)
        lowest = 1 - self.steepest_pull
        return min(max(lowest, -0.99) if self.faults.links_change else lowest, self.spectrum.low)

    def algorithm(self, rule_name: str, /, **parameters: Any) -> Algorithm:
        return replace(self.standard, rule_name=rule_name, parameters=parameters)

    def without_ledger(self, rule_name: str, /, **parameters: Any) -> Algorithm:
        """For a rule that heals by itself, given the patience."""
        repair = {"patience": self.standard.patience} if self.is_repaired else {}
        return replace(self.standard, rule_name=rule_name, parameters=parameters, repair=repair)


def pose(request: Request) -> Problem:
    standard = _standard_algorithm(request)
    network, expected = expected_matrix(request.faults, standard)
    spectrum = spectrum_of(network, expected)
    if spectrum.high >= 1:
        raise InputError(
            f"--weights {request.weights} has negative weights, and with these link probabilities they put an "
            "eigenvalue of the expected matrix above 1. Use --weights optimal-nonnegative"
        )
    problem = Problem(request, standard, expected, spectrum)
    return problem.repaired if request.repair else problem


def _standard_algorithm(request: Request) -> Algorithm:
    faults, rule, gamma = request.faults, request.weights, None
    if rule == "laplacian":
        gamma = 1 / (1 + _largest_degree(faults)) if request.gamma is None else float(request.gamma)
    if rule in DEGREE_RULES:
        weights = degree_weights(rule, faults.network, gamma)
    elif faults.links_change:
        cause = "these sensors move" if faults.moves else "--redraw keeps replacing it"
        raise InputError(
            f"--weights {rule} is computed for one network, and {cause}. Use one of {', '.join(DEGREE_RULES)}"
        )
    elif rule == "best-constant":
        weights = best_constant_weights(faults.network)
    else:
        weights = optimal_weights(faults.network, nonnegative=rule == "optimal-nonnegative")
    return Algorithm("standard", {}, weights, rule, gamma)


def _largest_degree(faults: FaultModel) -> int:
    networks = sampled_networks(faults) if faults.links_change else [faults.network]
    return max(int(network.degrees.max()) for network in networks)


def _few_networks(faults: FaultModel) -> Iterable[Network]:
    """Redrawn networks are independent, so the first ones do. Moments are taken from all along their path."""
    if not faults.moves:
        return islice(sampled_networks(faults), _SAMPLED_DRAWS)
    moments = list(sampled_networks(faults))
    return moments[:: len(moments) // (_SAMPLED_DRAWS if faults.lists_pairs else 2)]


def _pull_of(network: Network, standard: Algorithm) -> float:
    return 1 - spectrum_of(network, standard.weights_on(network)).low if len(network.links) else 1.0
