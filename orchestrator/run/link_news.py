"""Logs write-offs and splits of the network. Both make the error jump, and no fault's own event announces them."""

from __future__ import annotations

from operator import is_

import numpy as np

from polyconsensus.orchestrator.arrays.link_health import LinkHealth
from polyconsensus.orchestrator.faults.fate import LinkFate
from polyconsensus.orchestrator.faults.kinds import Effect
from polyconsensus.orchestrator.faults.round_faults import RoundFaults
from polyconsensus.orchestrator.run.membership import Epoch
from polyconsensus.orchestrator.run.observer import Observer, Row
from polyconsensus.orchestrator.run.state import RunState
from polyconsensus.topology.network import Floats, Indices, Mask

_MOST_NAMED = 50  # links or sensors in one event


class LinkNews(Observer):
    """Follows a run from round 1 on, and adds to its events."""

    def __init__(self, run: RunState) -> None:
        network, plugin = run.experiment.network, run.experiment.plugin
        self._run, self._network, self._epoch = run, network, run.epoch()
        self._writes_off = run.repair and (plugin is None or plugin.can_repair) and network.movement is None
        self._health: LinkHealth | None = None  # until a message is first missed, every link is as it began
        self._written_off: Mask = np.zeros(len(network.links), bool)
        # The network is searched for a split only in this round, or when the cuts, the epoch or the faults change.
        self._next_look = 0
        self._looked_at: tuple[object, ...] = ()
        self._cut_off: list[list[int]] = []  # the parts that were last logged as split off

    def epoch(self, epoch: Epoch, mean: Floats) -> None:
        self._epoch = epoch
        if self._health is not None:
            self._health.restart(epoch.starting)

    def round(self, row: Row, estimates: Floats, faults: RoundFaults) -> None:
        self._look_for_split(row.round)
        if self._writes_off:
            self._look_for_write_offs(row.round, faults)

    def _look_for_write_offs(self, round_number: int, faults: RoundFaults) -> None:
        silent = faults.silent_arcs(self._network)
        if self._health is None and silent is None:
            return
        self._health = self._health or LinkHealth(self._network, self._run.design.algorithm)
        off_arcs, before = self._health.step(silent, faults=faults), self._written_off
        if not off_arcs.any() and not before.any():
            return
        arcs, exists = self._network.arcs, self._network.arc_exists
        off_arcs = off_arcs & self._epoch.present[arcs.receiver]  # an absent sensor writes nobody off
        if exists is not None:
            off_arcs &= exists & exists[arcs.reverse]  # and nobody writes off a one-way link
        self._written_off = after = np.bincount(arcs.link[off_arcs], minlength=len(before)) > 0
        for kind, changed in (("written_off", after & ~before), ("taken_back", before & ~after & self._epoch.links)):
            if len(links := self._network.links[changed]):
                self._run.log(round_number, kind, count=len(links), links=[*map(self._names, links[:_MOST_NAMED])])

    def _look_for_split(self, round_number: int) -> None:
        run = self._run
        model = run.experiment.faults
        causes = run.cut, self._epoch, model
        if round_number < self._next_look and all(map(is_, causes, self._looked_at)):
            return
        self._looked_at, self._next_look = causes, model.next_change(round_number, (Effect.SILENCE,))
        fate = LinkFate(model, run.cut, run.last_round)
        usable = self._epoch.links & ~fate.links_severed_in(round_number, one_way_too=run.repair)
        parts = [] if usable.all() else [p for p in self._network.components(usable) if self._epoch.present[p[0]]]
        if (cut_off := [part.tolist() for part in parts[1:]]) == self._cut_off:
            return
        self._cut_off = cut_off
        if cut_off:
            named = self._names(np.concatenate(parts[1:])[:_MOST_NAMED])
            run.log(round_number, "split", sizes=[len(part) for part in parts], cut_off=named)
        else:
            run.log(round_number, "split_ended")

    def _names(self, sensors: Indices) -> list[str]:
        return [self._network.ids[sensor] for sensor in sensors]
