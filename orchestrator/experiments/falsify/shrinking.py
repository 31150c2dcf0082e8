"""Makes a failing schedule smaller, step by step, until no fault can be removed, shortened or narrowed."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import groupby
from typing import NamedTuple, TypeVar

import numpy as np

from polyconsensus.orchestrator.experiments.falsify.schedules import CUT, LAG, Added, Schedule, SearchSpace, both_ways
from polyconsensus.orchestrator.experiments.falsify.trials import TrialRunner
from polyconsensus.orchestrator.faults.kinds import KINDS, Effect
from polyconsensus.orchestrator.faults.pairs import arc_places
from polyconsensus.orchestrator.faults.surroundings import Surroundings

_Item = TypeVar("_Item")
# Tries schedules in turn, and returns the place of the first that still fails, which is then the best so far.
FirstFailing = Callable[[Iterable[Schedule]], int | None]
_MOST_UNROLLED = 16  # cuts that repeat no more often than this are written out one by one


class _Message(NamedTuple):
    """A message that a cut takes. If `every` is not 0, the cut takes one again after so many rounds."""

    every: int
    round: int
    arc: int


class Shrinker:
    """`fails` says whether a schedule shows the failure. Unlike `first_failing`, it keeps nothing."""

    def __init__(
        self, runner: TrialRunner, space: SearchSpace, first_failing: FirstFailing, fails: Callable[[Schedule], bool]
    ) -> None:
        self._runner, self._network, self._horizon = runner, space.network, space.horizon
        self._first_failing, self._fails = first_failing, fails
        # A user who asks only for faults that silence both ways must not be shown a one-way loss.
        self._may_cut = CUT in space.kinds
        self._may_split = self._may_cut or any(kind in KINDS and KINDS[kind].is_one_way for kind in space.kinds)

    def try_first_message(self, schedule: Schedule) -> None:
        """Tries the loss of the schedule's first message alone, in round 1. No schedule is smaller than that."""
        self._best = schedule
        if (first := next(self._messages(sorted(filter(self._is_made_of_cuts, schedule))), None)) is not None:
            arcs = (first.arc,) if self._may_split else both_ways([first.arc], self._network)
            self._take([(Added(1, 2, CUT, arcs),)])

    def shrink(self, schedule: Schedule, is_divergence: bool) -> None:
        """Shrinks the schedule, and then puts cuts that end in the place of any that repeat for ever, if they will do.

        A divergence that takes many repeats keeps its endless cuts. To end them just as the error passes the limit
        would hide that it grows without bound.
        """
        self._best = schedule
        self._reduce()
        if not any(fault.every for fault in self._best):
            return
        # Short trials come first, since they cost least.
        ends = (self._horizon >> halvings for halvings in reversed(range(self._horizon.bit_length() - 1)))
        if (enough := next((end for end in ends if self._fails(_between(self._best, 1, end))), None)) is None:
            return
        end = _bisect(enough // 2, enough, lambda end: self._fails(_between(self._best, 1, end)))
        first = _bisect(end, 1, lambda first: self._fails(_between(self._best, first, end)))
        bounded = _between(self._best, first, end)
        if all(end - first <= _MOST_UNROLLED * fault.every for fault in bounded if fault.every):
            self._take([_unrolled(bounded)])
            self._reduce()
        elif not is_divergence:
            self._take([bounded])

    def _reduce(self) -> None:
        """Takes every kind of step in turn, until none of them makes the schedule smaller."""
        before = None
        while self._best != before:
            before = self._best
            self._remove(list(self._best), tuple)
            for place in range(len(self._best)):
                self._simplify(place)
            self._take([self._as_cuts()])
            self._take(self._earlier())  # comes before the costliest step, which would otherwise have to be repeated
            self._remove_messages()

    def _take(self, candidates: Iterable[Schedule]) -> bool:
        """Makes the first candidate that still fails the best schedule. Returns whether there was one."""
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
        """Makes the fault at this place in the schedule as short and as narrow as it can be."""

        def with_fault(fault: Added) -> Schedule:
            return (*self._best[:place], fault, *self._best[place + 1 :])

        while self._take(map(with_fault, self._simpler(self._best[place]))):
            pass
        fault = self._best[place]
        self._remove(list(fault.sensors), lambda kept: with_fault(replace(fault, sensors=tuple(kept))))

    def _simpler(self, fault: Added) -> Iterator[Added]:
        """Yields the fault without its repeats, on a single arc, with less lag, and with less taken off either end."""
        if not fault.end:  # every shorter lag of this kind has been tried already
            return
        if fault.kind == LAG:
            least, dots, most = fault.numbers.rpartition("..")
            yield from (replace(fault, numbers=f"{least}{dots}{lag}") for lag in range(1, int(most)))
        if fault.every:
            yield replace(fault, every=0, until=0)
        if fault.kind != CUT and len(fault.arcs) > 1:
            yield from (replace(fault, arcs=(arc,)) for arc in fault.arcs)
        length = fault.end - fault.first
        steps = [length - 1, *(length >> halvings for halvings in range(1, length.bit_length()))]
        for step in filter(None, dict.fromkeys(steps)):
            yield replace(fault, end=fault.end - step)
            yield replace(fault, first=fault.first + step)

    def _as_cuts(self) -> Schedule:
        """Returns the schedule with each random silence replaced by cuts of the very messages that it took.

        If cuts are among the kinds to try, pauses and partitions are replaced too.
        """
        replaced = [fault for fault in self._best if fault.kind != CUT and self._is_made_of_cuts(fault)]
        return (*(fault for fault in self._best if fault not in replaced), *_cuts(set(self._messages(replaced))))

    def _is_made_of_cuts(self, fault: Added) -> bool:
        kind = KINDS[fault.kind]
        return kind.effect is Effect.SILENCE and (kind.is_random or self._may_cut or fault.kind == CUT)

    def _messages(self, silences: Iterable[Added]) -> Iterator[_Message]:
        """Yields the messages that these faults of the best schedule take, each in its first window."""
        experiment = self._runner.under(self._best)
        draws = Surroundings(experiment.faults, experiment.scenario.seed, experiment.readings, None)
        for fault in silences:
            text = fault.text(self._network)
            for round_number in range(fault.first, fault.end):
                drawn = draws.at(round_number)
                linked = drawn.indexed_by(self._network)  # where sensors move, only the links of this round
                links = drawn.touched_links.get(text)
                taken = np.flatnonzero(np.asarray(drawn.touched[text] if links is None else links[linked.arcs.link]))
                arcs = taken if linked is self._network else arc_places(linked, self._network)[taken]
                yield from (_Message(0, round_number, arc) for arc in arcs.tolist())

    def _remove_messages(self) -> None:
        """Takes messages out of the cuts: first whole links and whole rounds, which are few, and then single ones."""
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
                if fault.kind == CUT
                for round_number in range(fault.first, fault.end)
                for arc in fault.arcs
            }

            def build(kept: list[list[_Message]], others: Schedule = others) -> Schedule:
                return (*others, *_cuts(message for group in kept for message in group))

            groups = [list(group) for _, group in groupby(sorted(messages, key=key), key)]
            self._take([build(groups)])
            self._remove(groups, build)

    def _earlier(self) -> Iterator[Schedule]:
        """Yields the same faults nearer the start, where they are easier to follow by hand."""
        spare = min(fault.first for fault in self._best) - 1
        for shift in filter(None, dict.fromkeys([spare, max(spare - 1, 0), spare // 2])):
            yield tuple(replace(fault, first=fault.first - shift, end=fault.end - shift) for fault in self._best)


def _bisect(passing: int, failing: int, fails: Callable[[int], bool]) -> int:
    """Returns a number at which `fails` holds, right beside one at which it does not. Either end may be the larger."""
    while abs(failing - passing) > 1:
        middle = (passing + failing) // 2
        passing, failing = (passing, middle) if fails(middle) else (middle, failing)
    return failing


def _between(schedule: Schedule, first: int, end: int) -> Schedule:
    """Returns the schedule with each repeating fault kept to the windows that open from `first` to before `end`."""
    kept = []
    for fault in schedule:
        if not fault.every:
            kept.append(fault)
        elif opens := [start for start in range(fault.first, end, fault.every) if start >= first]:
            kept.append(replace(fault, first=opens[0], end=opens[0] + fault.end - fault.first, until=end))
    return tuple(kept)


def _unrolled(schedule: Schedule) -> Schedule:
    """Returns the schedule with a fault of its own for each window of those that repeat until some round."""
    windows = [
        replace(fault, first=start, end=min(start + fault.end - fault.first, fault.until), every=0, until=0)
        for fault in schedule
        if fault.every
        for start in range(fault.first, fault.until, fault.every)
    ]
    return (*(fault for fault in schedule if not fault.every), *windows)


def _cuts(messages: Iterable[_Message]) -> list[Added]:
    """Returns few cuts that take these messages. An arc's rounds in a row form a window, which arcs may share."""
    windows: dict[tuple[int, int, int], list[int]] = {}
    ordered = sorted(messages, key=lambda message: (message.every, message.arc, message.round))
    for (every, arc, _), run in groupby(enumerate(ordered), lambda at: (at[1].every, at[1].arc, at[1].round - at[0])):
        rounds = [message.round for _, message in run]
        windows.setdefault((rounds[0], rounds[-1] + 1, every), []).append(arc)
    return [Added(first, end, CUT, tuple(arcs), every=every) for (first, end, every), arcs in sorted(windows.items())]
