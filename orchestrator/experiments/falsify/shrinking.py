"""Makes a failing schedule smaller, step by step, until no fault can be removed, shortened or narrowed."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import groupby
from typing import NamedTuple, TypeVar

import numpy as np

from polyconsensus.orchestrator.experiments.falsify.schedules import CUT, Added, Schedule
from polyconsensus.orchestrator.experiments.falsify.trials import Bench
from polyconsensus.orchestrator.faults.kinds import KINDS, Effect
from polyconsensus.orchestrator.faults.surroundings import Surroundings

_Item = TypeVar("_Item")
# Tries schedules in turn, and returns the place of the first that still fails, which is then the best so far.
FirstFailing = Callable[[Iterable[Schedule]], int | None]


class _Message(NamedTuple):
    """A message that a cut takes, once or `every` so many rounds."""

    every: int
    round: int
    arc: int


class Shrinker:
    def __init__(self, bench: Bench, kinds: Sequence[str], first_failing: FirstFailing) -> None:
        self._bench, self._network, self._first_failing = bench, bench.experiment.network, first_failing
        # A user who asks only for faults that silence both ways must not be shown a one-way loss.
        self._may_cut = CUT in kinds
        self._may_split = self._may_cut or any(kind in KINDS and KINDS[kind].is_one_way for kind in kinds)

    def shrink(self, schedule: Schedule) -> None:
        self._best, before = schedule, None
        while self._best != before:
            before = self._best
            self._remove(list(self._best), tuple)
            for place in range(len(self._best)):
                self._simplify(place)
            self._take([self._as_cuts()])
            self._take(self._earlier())  # before the dearest step, which a later move would have to repeat
            self._remove_messages()

    def _take(self, candidates: Iterable[Schedule]) -> bool:
        others = [candidate for candidate in candidates if candidate != self._best]
        if (place := self._first_failing(others)) is not None:
            self._best = others[place]
        return place is not None

    def _remove(self, items: list[_Item], build: Callable[[list[_Item]], Schedule]) -> None:
        """Tries without each half of the items, then each quarter, and so on down to each one."""
        size = len(items)
        while size > 1:
            size, start = (min(size, len(items)) + 1) // 2, 0
            while len(items) > size:
                starts = range(start, len(items), size)
                place = self._first_failing(build(items[:at] + items[at + size :]) for at in starts)
                if place is None:
                    break
                start = starts[place]
                items = items[:start] + items[start + size :]
                self._best = build(items)

    def _simplify(self, place: int) -> None:
        def with_fault(fault: Added) -> Schedule:
            return (*self._best[:place], fault, *self._best[place + 1 :])

        while self._take(map(with_fault, self._simpler(self._best[place]))):
            pass
        fault = self._best[place]
        self._remove(list(fault.sensors), lambda kept: with_fault(replace(fault, sensors=tuple(kept))))

    def _simpler(self, fault: Added) -> Iterator[Added]:
        if fault.every:
            yield replace(fault, every=0)
        if fault.kind != CUT and len(fault.arcs) > 1:
            yield from (replace(fault, arcs=(arc,)) for arc in fault.arcs)
        length = fault.end - fault.first
        steps = [length - 1, *(length >> halvings for halvings in range(1, length.bit_length()))]
        for step in filter(None, dict.fromkeys(steps)):
            yield replace(fault, end=fault.end - step)
            yield replace(fault, first=fault.first + step)

    def _as_cuts(self) -> Schedule:
        """Puts the very messages that it took in the place of each random fault. Where cuts may be used, of any."""
        experiment, arcs = self._bench.under(self._best), self._network.arcs
        draws = Surroundings(experiment.faults, experiment.scenario.seed, experiment.readings, None)
        messages, others = set(), []
        for fault in self._best:
            kind, text = KINDS[fault.kind], fault.text(self._network)
            if fault.kind == CUT or kind.effect is not Effect.SILENCE or not (kind.is_random or self._may_cut):
                others.append(fault)
                continue
            for round_number in range(fault.first, fault.end):
                drawn = draws.at(round_number)
                taken = drawn.touched_links[text][arcs.link] if text in drawn.touched_links else drawn.touched[text]
                messages |= {_Message(0, round_number, arc) for arc in np.flatnonzero(np.asarray(taken)).tolist()}
        return (*others, *_cuts(messages))

    def _remove_messages(self) -> None:
        """First come whole links and whole rounds, which are few, and only then single messages."""
        link = self._network.arcs.link.tolist()
        keys: list[Callable[[_Message], tuple[int, ...]]] = [
            lambda message: (link[message.arc],),
            lambda message: (message.every, message.round),
            lambda message: (link[message.arc], message.every, message.round),
        ]
        if self._may_split:
            keys[2] = lambda message: (message.arc, message.every, message.round)
        for key in keys:
            others = tuple(fault for fault in self._best if fault.kind != CUT)
            messages = {
                _Message(fault.every, round_number, arc)
                for fault in self._best
                for round_number in range(fault.first, fault.end)
                for arc in fault.arcs * (fault.kind == CUT)
            }

            def build(kept: list[list[_Message]], others: Schedule = others) -> Schedule:
                return (*others, *_cuts(message for group in kept for message in group))

            groups = [list(group) for _, group in groupby(sorted(messages, key=key), key)]
            self._take([build(groups)])
            self._remove(groups, build)

    def _earlier(self) -> Iterator[Schedule]:
        """The same faults nearer the start, where they are easier to follow by hand."""
        spare = min(fault.first for fault in self._best) - 1
        for shift in filter(None, dict.fromkeys([spare, max(spare - 1, 0), spare // 2])):
            yield tuple(replace(fault, first=fault.first - shift, end=fault.end - shift) for fault in self._best)


def _cuts(messages: Iterable[_Message]) -> list[Added]:
    """Few cuts that take these messages: each arc's rounds in a row form a window, and arcs share equal windows."""
    windows: dict[tuple[int, int, int], list[int]] = {}
    ordered = sorted(messages, key=lambda message: (message.every, message.arc, message.round))
    for (every, arc, _), run in groupby(enumerate(ordered), lambda at: (at[1].every, at[1].arc, at[1].round - at[0])):
        rounds = [message.round for _, message in run]
        windows.setdefault((rounds[0], rounds[-1] + 1, every), []).append(arc)
    return [Added(first, end, CUT, tuple(arcs), every=every) for (first, end, every), arcs in sorted(windows.items())]
