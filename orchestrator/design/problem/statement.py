"""The problem that every method's design starts from, and the proposal with which it answers.

A problem holds the link weights and the spectrum of their expected matrix W̄. It also answers what a design needs to
know of the faults and of repair, so that no method has to work that out for itself.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np

from polyconsensus.orchestrator.arrays.algorithm import Algorithm
from polyconsensus.orchestrator.design.problem.expected_matrix import (
    CERTIFICATE_LIMIT,
    LinkNoise,
    expected_matrix,
    sampled_networks,
)
from polyconsensus.orchestrator.design.problem.facts import Stability
from polyconsensus.orchestrator.design.problem.patience import brief_outage, default_patience
from polyconsensus.orchestrator.design.problem.repair_forms import NO_REPAIR, RepairForm, form_for
from polyconsensus.orchestrator.design.problem.request import Request
from polyconsensus.orchestrator.faults.fate import LinkFate
from polyconsensus.orchestrator.faults.medium import contents_bits
from polyconsensus.orchestrator.faults.model import FaultModel
from polyconsensus.topology.errors import InputError
from polyconsensus.topology.network import Floats, Network
from polyconsensus.topology.spectrum import Spectrum, spectrum_of
from polyconsensus.topology.weights import DEGREE_RULES, best_constant_weights, degree_weights, optimal_weights

_TRACKING_LOSS = 0.15  # the least loss that a design for changing readings must bear, if any message can be lost
_SAMPLED_DRAWS = 20  # networks whose lowest eigenvalue is worked out, where the links keep changing
_UNSAMPLED_MARGIN = 1.15  # on the steepest pull in those networks, for the ones that were not drawn


@dataclass(frozen=True)
class Forecast(Stability):
    rounds: int | None = None  # to the tolerance, for readings drawn independently; None where it is not known
    steady_error: float | None = None  # with changing readings: a sensor's RMS error, in their units

    @property
    def cost(self) -> float:
        """What candidates are ranked by: a stable one's rounds, or with changing readings its steady error."""
        cost = self.rounds if self.steady_error is None else self.steady_error
        return cost if self.stable and cost is not None else math.inf


@dataclass(frozen=True)
class Proposal:
    method: str
    algorithm: Algorithm
    label: str
    forecast: Forecast
    coefficients: Sequence[float] | None = None
    parameters: Mapping[str, Any] = field(default_factory=dict)
    degree: int | None = None
    filter_form: str | None = None
    filtered_radius: float | None = None
    solver: str | None = None
    reason: str | None = None
    chosen: Mapping[str, Any] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


class Analysis(Enum):
    """The sharpest way to judge a linear rule under a problem's faults."""

    MODES = auto()  # the network is fixed, so each eigenvector can be followed alone
    SECOND_MOMENT = auto()  # links fail independently, and the exact mean square is affordable
    BOUND = auto()  # links fail independently, and the network is so large that the mean square can only be bounded
    REHEARSAL = auto()  # no theory applies, so the rule is run on faults drawn for the purpose


@dataclass(frozen=True, eq=False)
class Problem:
    request: Request
    standard: Algorithm  # the standard iteration, whose weights every other algorithm shares
    expected_weights: Floats  # by link, or where pairs are not listed, by link of a sample
    spectrum: Spectrum  # of W̄
    form: RepairForm = NO_REPAIR
    before_repair: Problem | None = None
    forecasts: dict[Algorithm, Forecast] = field(default_factory=dict)  # those made so far
    tunings: dict[Algorithm, tuple[Algorithm, float]] = field(default_factory=dict)  # likewise, by untuned algorithm

    @property
    def faults(self) -> FaultModel:
        return self.request.faults

    @property
    def network(self) -> Network:
        return self.request.faults.network

    @property
    def is_repaired(self) -> bool:
        return self.form is not NO_REPAIR

    @property
    def catches_up(self) -> bool:
        """Whether a linear rule is repaired by running totals here. See `Traits`."""
        return self.standard.traits.catches_up

    @cached_property
    def repaired(self) -> Problem:
        """The same problem with repair. This is where the form of repair is chosen."""
        if self.is_repaired:
            return self
        patience = self.request.patience or (
            default_patience(self.faults, self.request.max_rounds) + brief_outage(self.faults, 1 - self.spectrum.high)
        )
        form = form_for(self.faults, self.request.repair_form)
        standard = replace(self.standard, repair={"patience": patience, **form.numbers})
        repaired = replace(self, standard=standard, form=form, before_repair=self)
        if not repaired.catches_up:
            return repaired
        network, expected = expected_matrix(self.faults, standard)
        return replace(repaired, expected_weights=expected, spectrum=spectrum_of(network, expected))

    @property
    def unrepaired(self) -> Problem:
        return self.before_repair or self

    def slowed_for(self, algorithm: Algorithm) -> Problem:
        """Returns the problem with the spectrum that is left once this algorithm's repair has shortened every step."""
        scale, spectrum = algorithm.repair.get("step_scale", 1.0), self.spectrum
        if scale == 1:
            return self
        low, high = (1 - scale * (1 - end) for end in (spectrum.low, spectrum.high))
        eigenvalues = None if spectrum.eigenvalues is None else 1 - scale * (1 - spectrum.eigenvalues)
        return replace(self, spectrum=Spectrum(low, high, eigenvalues, spectrum.is_settled))

    @cached_property
    def deliveries(self) -> FaultModel:
        """The faults that decide which messages arrive, for as long as this design is in use."""
        return self.form.deliveries(self.faults)

    @cached_property
    def to_withstand(self) -> FaultModel:
        """The faults under which a candidate must stay stable.

        Following changing readings rewards gain up to the very edge of stability, so that needs a margin of loss.
        """
        model = self.deliveries
        if self.request.signal is None or not model.is_one_way:
            return model
        return replace(model, loss=max(model.loss, _TRACKING_LOSS))

    @cached_property
    def analysis(self) -> Analysis:
        if self.deliveries.is_fixed:
            return Analysis.MODES
        if not self.deliveries.is_independent or self.catches_up:
            return Analysis.REHEARSAL
        is_affordable = self.network.size <= CERTIFICATE_LIMIT
        return Analysis.SECOND_MOMENT if is_affordable and self.link_noise.failing_links else Analysis.BOUND

    @cached_property
    def link_noise(self) -> LinkNoise:
        return LinkNoise(self.network, self.standard.weights, self.deliveries.up_probability)

    @property
    def spectrum_tells_speed(self) -> bool:
        """Whether W̄ says how fast sensors mix. Those that move all meet at once in W̄, and it knows of no lag."""
        return not (self.faults.moves or self.faults.longest_lag)

    @cached_property
    def loses_links(self) -> bool:
        """Whether the planned faults leave some link dead for good, in one direction or both."""
        return bool(LinkFate(self.deliveries).written_off_links.any())

    @property
    def keeps_its_network(self) -> bool:
        """Whether a repaired linear rule goes on using every link of W̄."""
        return not (self.loses_links or self.deliveries.one_way_links.any())

    @property
    def disturbs_repair(self) -> bool:
        """Whether the faults make a repaired rule differ from the plain one. Only one-way loss does so to a ledger."""
        return self.is_repaired and (not self.deliveries.is_fixed if self.catches_up else self.deliveries.is_one_way)

    @property
    def settles_in_brief_meetings(self) -> bool:
        """Whether a ledger has fixed readings to repair among sensors that move."""
        return self.faults.moves and self.disturbs_repair and self.request.signal is None

    @property
    def corrects_every_cycle(self) -> bool:
        """Whether each cycle ends with something to put right: a lost message, or a new reading."""
        return self.form.needs_cycles and (self.disturbs_repair or self.request.signal is not None)

    @cached_property
    def noisiest_link(self) -> float:
        """The largest (1 − p)·w of any link, where p is the chance that it is up and w is its weight."""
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
        """Whether some weight is negative by more than a solver's tolerance."""
        return bool(self.standard.weights.min(initial=0) < -1e-6)

    @cached_property
    def lowest_eigenvalue(self) -> float:
        """The lowest eigenvalue of any subgraph's W, or of the whole network's if some weight is negative."""
        if self.has_negative_weights:
            return min(spectrum_of(self.network, self.standard.weights).low, self.spectrum.low)
        lowest = 1 - self.steepest_pull
        return min(max(lowest, -0.99) if self.faults.links_change else lowest, self.spectrum.low)

    def air_seconds_a_round(self, algorithm: Algorithm) -> float:
        """Returns how long a round of a built-in rule is on the air."""
        faults, medium = self.faults, self.faults.medium
        numbers = algorithm.packet_numbers(self.request.columns, faults.moves)
        networks = sampled_networks(faults) if faults.links_change else [self.network]
        sizes = [contents_bits(*numbers, int(network.receiver_counts().max())) for network in networks]
        return float(np.mean([*map(medium.frame_bits, sizes)])) / medium.bitrate

    def as_met_by(self, algorithm: Algorithm) -> Problem:
        """Returns the problem that this algorithm solves. `auto` may have added repair that nobody asked for."""
        return self.repaired if algorithm.repair else self

    def form_of(self, algorithm: Algorithm) -> RepairForm:
        """Returns the form that repairs a linear rule. Any other rule has its own way, or none."""
        return self.form if algorithm.traits.is_linear else NO_REPAIR

    def repair_shown(self, algorithm: Algorithm) -> Mapping[str, Any]:
        """Returns the numbers of the repair that users are told of. A plug-in with no hook for it has none."""
        return algorithm.repair if self.request.writes_off else {}

    def label_of(self, proposal: Proposal) -> str:
        """Returns the proposal's label, which says that it is repaired unless the method always is."""
        is_added = self.repair_shown(proposal.algorithm) and not proposal.algorithm.method.tunes_itself
        how = self.form_of(proposal.algorithm).wording
        if (scale := proposal.algorithm.repair.get("step_scale", 1)) < 1:
            how += f" with steps scaled by {scale:g}"
        return f"{proposal.label}, repaired{how}" if is_added else proposal.label

    def settings_chosen(self, algorithm: Algorithm) -> dict[str, Any]:
        """Returns the values that the design gave to the patience and to gamma, where the user left them open."""
        chosen: dict[str, Any] = {}
        if self.request.repair and self.request.patience is None:
            chosen["patience"] = algorithm.patience
        if self.request.gamma is None and self.standard.gamma is not None:
            chosen["gamma"] = self.standard.gamma
        return chosen

    def algorithm(self, rule_name: str, /, **parameters: Any) -> Algorithm:
        """Returns a linear rule with this problem's weights and form of repair."""
        return replace(self.standard, rule_name=rule_name, parameters=parameters)

    def without_ledger(self, rule_name: str, /, **parameters: Any) -> Algorithm:
        """Returns a rule that has its own way to repair, and so is given only the patience."""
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
    elif request.solved_weights is not None:
        weights = request.solved_weights
    elif rule == "best-constant":
        weights = best_constant_weights(faults.network)
    else:
        weights = optimal_weights(faults.network, nonnegative=rule == "optimal-nonnegative")
    return Algorithm("standard", {}, weights, rule, gamma)


def _largest_degree(faults: FaultModel) -> int:
    networks = sampled_networks(faults) if faults.links_change else [faults.network]
    return max(int(network.degrees.max()) for network in networks)


def _few_networks(faults: FaultModel) -> Iterable[Network]:
    """Returns a few of the sampled networks: the first of those redrawn, or moments from all along a movement."""
    if not faults.moves:
        return islice(sampled_networks(faults), _SAMPLED_DRAWS)
    moments = list(sampled_networks(faults))
    return moments[:: len(moments) // (_SAMPLED_DRAWS if faults.lists_pairs else 2)]


def _pull_of(network: Network, standard: Algorithm) -> float:
    return 1 - spectrum_of(network, standard.weights_on(network)).low if len(network.links) else 1.0
