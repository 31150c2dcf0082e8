"""Gives each simulated sensor its own copy of what a rule changes outside its instance, as a process would have.

A rule that leaves those places alone is only watched. When one of them changes, it is put back, and the round is run
again with each sensor's own contents swapped in for its turn. Loading the rule's module afresh for each sensor would
not serve a class from a notebook, nor tell us when to warn.
"""

from __future__ import annotations

import importlib
import sys
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any, TypeVar

from polyconsensus.node.plugins import UpdateRule, modules
from polyconsensus.orchestrator.errors import RunFailed
from polyconsensus.orchestrator.scenario.plug_in.places import RESEEDED, Contents, Place, Reach, Tripwire, changed, read

States = dict[int, Any]  # the rule's instances, with whatever else a round needs of each sensor
Turn = Callable[[int], object]  # called with a sensor's place in the network before its code runs
# A start or a round, which returns the sensors' next states and their report. It may be given the same states again.
Work = Callable[[States, Turn], tuple[States, bytes]]
_Result = TypeVar("_Result")
# A sensor's memory has its place in the network as a number. Three more memories have these: that of the user's own
# program, which is called the caller, an untouched one, and the one that all sensors shared in format 1.
_CALLER, _FRESH, _SHARED = -1, -2, -3
_NEAR_ITEMS = 5_000  # the places nearest to the rule are looked at in every turn, and the others once a round
_ITEMS_A_PLACE = 10  # a place itself counts as this many items, since even an empty one takes time to look at
_KEPT_APART = (
    "The plug-in changes state outside its instance",
    "The simulator gave each sensor its own copy, as its process would have. A real run does not take such state back "
    "with an abandoned round, and so may not replay: keep it on self, and draw from self.rng.",
)
_STILL_SHARED = (
    "The simulated sensors share state",
    "It has changed, and the simulator cannot give each its own copy, so this result may be one that real sensors "
    "cannot reach. Keep it on self, or use `run`.",
)
# By a rule's name, what its last run left for the caller to see: each place's first and last contents.
_left_behind: dict[str, dict[Place, tuple[Any, Any]]] = {}


class _Tripped(Exception):
    """A sensor has changed a place that the sensors still share."""


def no_turn(sensor: int) -> None:
    """Is the `Turn` of sensors that share one memory, or that are processes."""


class SensorMemory:
    def __init__(self, rule: type[UpdateRule], is_shared: bool) -> None:
        self._rule, self._is_shared = rule, is_shared
        self._whose = _CALLER  # the memory that is swapped in
        self._kept_apart: dict[str, None] = {}  # the names of what sensors have changed
        left = _left_behind.get(repr(rule), {}).items()
        # The places that are swapped, each with the contents that a new sensor finds there.
        self._first: Contents = {place: first for place, (first, last) in left if place.is_same(place.read(), last)}
        self._own: dict[int, Contents] = {}  # by memory, its contents of those places
        self._shown = read(self._first)  # what they held after the last swap
        self._search()

    @property
    def is_swapping(self) -> bool:
        return bool(self._first)

    def apart(self, work: Work, states: States, twins: States) -> tuple[States, bytes]:
        """Does the work with each sensor in its own memory.

        Whoever imported the rule may read its log afterwards, so `twins` of the sensors do it in the caller's memory.
        """
        try:
            done = self._until_apart(work, states)
        except RunFailed:
            self._fill_callers_log(work, states, twins)
            raise
        self._fill_callers_log(work, states, twins)
        return done

    def as_caller(self, work: Callable[[], _Result]) -> _Result:
        """Does the work in the caller's memory. No sensor of this run or a later one sees what it changes."""
        try:
            return work()
        finally:
            self._swap_from_now(changed(self._shared))
            self._shown = read(self._first)
            left = changed(self._first).keys() - RESEEDED.keys()
            _left_behind[repr(self._rule)] = {place: (self._first[place], self._shown[place]) for place in left}

    def forget(self, sensors: Iterable[int] | None = None) -> None:
        """Drops the memories of sensors whose processes would have ended. None stands for all sensors."""
        for sensor in list(self._own) if sensors is None else sensors:
            self._own.pop(sensor, None)

    def warnings(self, given: Iterable[str]) -> list[str]:
        """Returns the warnings about shared state that are due, except those that have been given already."""
        due = (_KEPT_APART, list(self._kept_apart)), (_STILL_SHARED, self._reach.changed_for_good())
        return [
            f"{opening}: {', '.join(names[:5])}{', ...' if len(names) > 5 else ''}. {rest}"
            for (opening, rest), names in due
            if names and not any(warning.startswith(opening) for warning in given)
        ]

    def _until_apart(self, work: Work, states: States) -> tuple[States, bytes]:
        """Repeats the work until no sensor has changed a place that the sensors still share."""
        while True:
            own = {sensor: dict(each) for sensor, each in self._own.items()}
            try:
                done = work(states, self._turn)
            except BaseException as error:
                if not self._take_back() or not isinstance(error, RunFailed | _Tripped):
                    raise
            else:
                if not self._take_back():
                    return done
            self._own = own

    def _fill_callers_log(self, work: Work, states: States, twins: States) -> None:
        if self._kept_apart and not modules.has_private_name(self._rule.__module__):
            before = states | twins
            twins.clear()
            with suppress(RunFailed):
                twins |= before | self.as_caller(lambda: work(before, no_turn))[0]

    def _turn(self, sensor: int) -> None:
        if self._first:
            self._swap_to(_SHARED if self._is_shared else sensor)
        elif self._tripwire.is_tripped():  # the next sensor might undo the change, as one that empties a mailbox does
            raise _Tripped

    def _swap_to(self, sensor: int) -> None:
        if not self._first or sensor == self._whose:
            return
        for place in changed(self._shown):
            self._shown[place] = place.read()
            if self._whose >= 0:
                self._kept_apart[place.label] = None
        self._own[self._whose] = dict(self._shown)
        self._whose = sensor
        own = self._own.get(sensor, {})
        for place, first in self._first.items():
            is_new = place not in own and place in RESEEDED and sensor >= 0
            wanted = RESEEDED[place](first, sensor) if is_new else own.get(place, first)
            if wanted is not self._shown[place]:
                place.write(wanted)
                self._shown[place] = wanted

    def _search(self) -> None:
        """Finds the places that the rule can reach, and sets a tripwire on the nearest of them."""
        self._swap_to(_FRESH)
        try:
            self._reach, self._modules = Reach(self._rule), set(sys.modules)
        finally:
            self._swap_to(_CALLER)
        self._own.pop(_FRESH, None)
        self._shared = read(place for place in self._reach.places if place not in self._first)
        self._near, room = {}, _NEAR_ITEMS
        for place, contents in self._shared.items():
            if len(contents) < room and place not in RESEEDED:
                self._near[place], room = contents, room - len(contents) - _ITEMS_A_PLACE
        self._tripwire = Tripwire(self._near)
        if self._first:
            self._swap_from_now(self._near)

    def _take_back(self) -> bool:
        """Undoes what sensors have done to the places that they still shared, and says whether there was any."""
        self._swap_to(_CALLER)
        touched = changed(self._shared)
        for place, contents in touched.items():
            place.write(contents)
        self._swap_from_now(touched)
        if len(sys.modules) == len(self._modules):
            return bool(touched)
        imported = [name for name in sys.modules if name not in self._modules and self._reach.is_users(name)]
        self._modules = set(sys.modules)
        for name in imported:  # by a sensor, which may have changed it since
            modules.forget(sys.modules[name])
        for name in imported:
            with suppress(Exception), modules.importing():
                importlib.import_module(name)
        if imported:
            self._search()
        return bool(touched or imported)

    def _swap_from_now(self, places: Contents) -> None:
        """Swaps these places from now on, and all the near ones too, since the rule is likely to change those."""
        if places:
            places, self._near = self._near | places, {}
            self._first |= places
            self._shown |= read(places)
            self._shared = {place: contents for place, contents in self._shared.items() if place not in places}
