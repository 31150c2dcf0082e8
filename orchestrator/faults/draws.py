"""Draws each round's faults from a model and a seed. The draws never depend on the method or on who is alive."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, partial
from itertools import count

import numpy as np

from polyconsensus.orchestrator.faults.hearing import RUN, hearing
from polyconsensus.orchestrator.faults.kinds import KINDS, Site
from polyconsensus.orchestrator.faults.medium import with_collisions
from polyconsensus.orchestrator.faults.model import FaultModel
from polyconsensus.orchestrator.faults.notation import Fault
from polyconsensus.orchestrator.faults.pairs import arcs_among, link_keys
from polyconsensus.orchestrator.faults.round_faults import RoundFaults, combined
from polyconsensus.orchestrator.random_streams import stream
from polyconsensus.topology.network import Network

_Draw = Callable[[Network | None], RoundFaults]  # takes the round's moment, where sensors move


def draw_faults(model: FaultModel, seed: int, width: int = 1, purpose: str = RUN) -> Iterator[RoundFaults]:
    """Yields the faults of every round from `model.first_round` on. Each `purpose` gives draws of its own."""
    draws = FaultDraws(model, seed, width, purpose)
    for round_number, heard in zip(count(model.first_round), draws.hearing):
        listed = (draws.draw(fault, heard.moment) for fault in model.acting_in(round_number))
        faults = with_collisions(combined([heard, *listed]), model.network)
        yield draws.with_lags(faults, round_number, round_number, model)


class FaultDraws:
    """Gives each fault a random stream of its own, so that adding a fault disturbs no other."""

    def __init__(
        self, model: FaultModel, seed: int, width: int, purpose: str, moments: Iterator[Network] | None = None
    ) -> None:
        self._network, self._width = model.network, width
        self._stream = partial(stream, seed, purpose)
        self.hearing = hearing(model, seed, purpose, moments)
        self._kind_counts: Counter[str] = Counter()
        self._numbers: dict[Fault, int] = {}  # each fault's place among those of its kind
        self._draws: dict[Fault, _Draw] = {}
        self._moments: dict[int, Network] = {}  # where sensors move: the networks of recent rounds, by round
        for fault in model.faults:
            self.add(fault)

    def add(self, fault: Fault) -> None:
        self._kind_counts[fault.kind] += 1
        self._numbers[fault] = self._kind_counts[fault.kind]

    def draw(self, fault: Fault, moment: Network | None) -> RoundFaults:
        """Draws the next of the rounds in which this fault acts."""
        if (draw := self._draws.get(fault)) is None:
            rng = partial(self._stream, fault.kind, self._numbers[fault])
            site = Site(fault.text, fault, self._network, self._width, rng)
            draw = self._draws[fault] = _standing_still(fault, site) if moment is None else _OnMoments(fault, site)
        return draw(moment)

    def hand_over(self, old: Fault, new: Fault) -> None:
        """Lets a fault that was shortened go on with the draws of the one that it replaces."""
        self._numbers[new] = self._numbers.pop(old)
        if (draw := self._draws.pop(old, None)) is not None:
            self._draws[new] = lambda moment: draw(moment).renamed(new.text)

    def forget(self, fault: Fault) -> None:
        self._numbers.pop(fault)
        self._draws.pop(fault, None)

    def with_lags(self, faults: RoundFaults, round_number: int, first_open: int, model: FaultModel) -> RoundFaults:
        """Adds `--lag` to a round, and silences the arcs whose message would be from before the start or a meeting.

        A message waits with its sender, and meets the other faults of the round in which it arrives. So the engines
        only swap one message for another. Where there is none to swap in, the arc counts as lost, and nobody waits for
        it. `first_open` is the earliest round that may still be asked for.
        """
        if not model.longest_lag:
            return faults
        network = faults.indexed_by(model.network)
        if model.lag:
            everywhere = np.full(2 * len(network.links), model.lag, np.uint8)
            faults = combined([RoundFaults(lag=everywhere, touched={"lag": None}), faults])
        if model.moves:
            self._moments[round_number] = network
            while (oldest := min(self._moments)) < first_open - model.longest_lag:
                del self._moments[oldest]
        faults = replace(faults, longest_lag=model.longest_lag)
        if (lag := faults.lag) is None:
            return faults
        unmade = lag > min(round_number - model.first_round, model.longest_lag)
        for rounds in np.unique(lag[~unmade]).tolist() if model.moves else ():
            if (then := self._moments.get(round_number - rounds)) is not None:
                unmade |= (lag == rounds) & ~arcs_among(network, then)
        return faults.with_lost(unmade) if unmade.any() else faults


def _standing_still(fault: Fault, site: Site) -> _Draw:
    draws = KINDS[fault.kind].draws(site)
    return lambda _: next(draws)


class _OnMoments:
    """Draws a fault where sensors move.

    Each round has links of its own, so it is drawn as the first round of a new network. All rounds share one random
    stream, and each is told which links were down in the round before, so that a burst goes on.
    """

    def __init__(self, fault: Fault, site: Site) -> None:
        self._fault = fault
        self._site = site._replace(rng=cache(site.rng))
        self._last: tuple[Network, RoundFaults] | None = None

    def __call__(self, moment: Network | None) -> RoundFaults:
        assert moment is not None
        fault, was_down = self._fault, None
        if self._last is not None and (down := self._last[1].down) is not None:
            was_down = np.full(len(moment.links), np.nan)
            _, now, before = np.intersect1d(link_keys(moment), link_keys(self._last[0]), True, return_indices=True)
            was_down[now] = down[before]
        details = fault if fault.arcs is None else replace(fault, arcs=fault.arcs_in(moment, self._site.network))
        drawn = next(KINDS[fault.kind].draws(self._site._replace(details=details, network=moment, was_down=was_down)))
        self._last = moment, drawn
        return drawn
