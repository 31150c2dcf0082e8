"""Draws each round's faults from a model and a seed. The draws never depend on the method or on who is alive."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from functools import partial
from itertools import count

from polyconsensus.orchestrator.faults.kinds import KINDS, Site, links_down, messages_lost
from polyconsensus.orchestrator.faults.model import FaultModel
from polyconsensus.orchestrator.faults.notation import Fault
from polyconsensus.orchestrator.faults.round_faults import NO_FAULTS, RoundFaults, combined
from polyconsensus.orchestrator.random_streams import stream
from polyconsensus.topology import failures
from polyconsensus.topology.network import Mask

__all__ = ["NO_FAULTS", "RoundFaults", "Sources", "draw_faults"]


def draw_faults(model: FaultModel, seed: int, width: int = 1, purpose: str = "faults") -> Iterator[RoundFaults]:
    """The faults of every round from `model.first_round` on. A rehearsal passes a purpose of its own."""
    sources = Sources(model, seed, width, purpose)
    for round_number in count(model.first_round):
        yield combined([*sources.standing(), *map(sources.draw, model.acting_in(round_number))])


class Sources:
    """Gives each fault a random stream of its own, so that adding a fault disturbs no other."""

    def __init__(self, model: FaultModel, seed: int, width: int, purpose: str) -> None:
        self._network, self._width, self._stream = model.network, width, partial(stream, seed, purpose)
        self._standing = _standing_faults(model, seed, purpose)
        self._kind_counts: Counter[str] = Counter()
        self._numbers: dict[Fault, int] = {}  # each fault's place among those of its kind
        self._draws: dict[Fault, Iterator[RoundFaults]] = {}
        for fault in model.faults:
            self.add(fault)

    def add(self, fault: Fault) -> None:
        self._kind_counts[fault.kind] += 1
        self._numbers[fault] = self._kind_counts[fault.kind]

    def standing(self) -> list[RoundFaults]:
        """The next round of the faults that settings other than `fault` ask for, which last the whole run."""
        return [next(draws) for draws in self._standing]

    def draw(self, fault: Fault) -> RoundFaults:
        """The next round in which this fault acts."""
        if fault not in self._draws:
            rng = partial(self._stream, fault.kind, self._numbers[fault])
            self._draws[fault] = KINDS[fault.kind].draws(Site(fault.text, fault, self._network, self._width, rng))
        return next(self._draws[fault])

    def hand_over(self, old: Fault, new: Fault) -> None:
        """A fault that was shortened goes on with the same draws."""
        self._numbers[new] = self._numbers.pop(old)
        if old in self._draws:
            self._draws[new] = (each.renamed(new.text) for each in self._draws.pop(old))

    def forget(self, fault: Fault) -> None:
        self._numbers.pop(fault)
        self._draws.pop(fault, None)


def _standing_faults(model: FaultModel, seed: int, purpose: str) -> list[Iterator[RoundFaults]]:
    network, size, rng = model.network, len(model.network.links), partial(stream, seed, purpose)
    sources: list[Iterator[RoundFaults]] = []

    def held(masks: Iterator[Mask]) -> Iterator[Mask]:
        """Every source gets the same stream, so they all change in the same rounds."""
        return failures.held(masks, model.change_probability, rng("change")) if model.change_probability < 1 else masks

    if model.redraw_radius is not None:
        drawn = held(failures.geometric_draws(network, model.redraw_radius, rng("redraw")))
        sources.append(RoundFaults(drawn=links) for links in drawn)
    if model.timeline_step_s is not None:
        played = failures.played_back(network, model.timeline_step_s, model.first_round, rng("delivery"))
        sources.append(links_down("delivery", played))
    elif network.up_probability is not None:
        sources.append(
            links_down("delivery", held(failures.independent(1 - network.up_probability, size, rng("delivery"))))
        )
    if model.link_failure:
        failing = failures.independent(model.link_failure, size, rng("link-failure"))
        sources.append(links_down("link-failure", held(failing)))
    if model.loss:
        sources.append(messages_lost("loss", failures.independent(model.loss, 2 * size, rng("loss"))))
    return sources
