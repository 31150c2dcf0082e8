"""Gives each simulated sensor its own copy of what a rule changes outside its instance, as a process would have.

The rule's places are compared once a round, which is all that a rule pays if it leaves them alone. When one changes, it
is put back, and the round is run again with each sensor's own contents swapped in for its turn. Loading the rule's
module afresh for each sensor would not serve a class from a notebook, nor tell us when to warn.
"""

from __future__ import annotations

import importlib
import sys
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any, TypeVar

from polyconsensus.node.plugins import UpdateRule, modules
from polyconsensus.orchestrator.errors import RunFailed
from polyconsensus.orchestrator.scenario.plug_in.places import RESEEDED, Place
from polyconsensus.orchestrator.scenario.plug_in.reach import Reach

_Result = TypeVar("_Result")
_Contents = dict[Place, Any]
# Memories beside the sensors': the user's own program's, an untouched one, and the one that all shared in format 1.
_CALLER, _FRESH, SHARED = -1, -2, -3
_SWAPPED_ITEMS = 5_000  # once a rule changes anything, its nearest places are all swapped, up to this many items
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


class SensorMemory:
    def __init__(self, rule: type[UpdateRule]) -> None:
        self.kept_apart: dict[str, None] = {}  # the names of what sensors have changed
        self._rule, self._whose = rule, _CALLER
        left = _left_behind.get(repr(rule), {}).items()
        self._first: _Contents = {place: first for place, (first, last) in left if place.is_same(place.read(), last)}
        self._own: dict[int, _Contents] = {}  # by sensor, the contents of those places, which are the swapped ones
        self._shown = _read(self._first)
        self._search()

    @property
    def is_swapping(self) -> bool:
        return bool(self._first)

    def apart(self, work: Callable[[], _Result]) -> _Result:
        """Runs `work`, which must call `turn_to` before each sensor's code. It may be run again from its beginning."""
        while True:
            own = {sensor: dict(each) for sensor, each in self._own.items()}
            try:
                result = work()
            except BaseException as error:
                self.turn_to(_CALLER)
                if not self._take_back() or not isinstance(error, RunFailed):
                    raise
            else:
                self.turn_to(_CALLER)
                if not self._take_back():
                    return result
            self._own = own

    def as_caller(self, work: Callable[[], _Result]) -> _Result:
        """What `work` changes stays for the user's own program to see, and no sensor of this or a later run sees it."""
        try:
            return work()
        finally:
            self._swap_from_now(_changed(self._shared))
            self._shown = _read(self._first)
            left = _changed(self._first).keys() - RESEEDED.keys()
            _left_behind[repr(self._rule)] = {place: (self._first[place], self._shown[place]) for place in left}

    def turn_to(self, sensor: int) -> None:
        if not self._first or sensor == self._whose:
            return
        for place in _changed(self._shown):
            self._shown[place] = place.read()
            self.kept_apart.update({place.label: None} if self._whose >= 0 else {})
        self._own[self._whose], self._whose, own = dict(self._shown), sensor, self._own.get(sensor, {})
        for place, first in self._first.items():
            is_new = place not in own and place in RESEEDED and sensor >= 0
            wanted = RESEEDED[place](first, sensor) if is_new else own.get(place, first)
            if wanted is not self._shown[place]:
                place.write(wanted)
                self._shown[place] = wanted

    def forget(self, sensor: int) -> None:
        """Its process has ended."""
        self._own.pop(sensor, None)

    def warnings(self, given: Iterable[str]) -> list[str]:
        """Those that are due, and are not among the ones already given."""
        due = (_KEPT_APART, list(self.kept_apart)), (_STILL_SHARED, self._reach.changed_for_good())
        return [
            f"{opening}: {', '.join(names[:5])}{', ...' * (len(names) > 5)}. {rest}"
            for (opening, rest), names in due
            if names and not any(warning.startswith(opening) for warning in given)
        ]

    def _search(self) -> None:
        self.turn_to(_FRESH)
        try:
            self._reach, self._modules = Reach(self._rule), set(sys.modules)
        finally:
            self.turn_to(_CALLER)
        self._own.pop(_FRESH, None)
        self._shared = _read(place for place in self._reach.places if place not in self._first)

    def _take_back(self) -> bool:
        """Undoes what sensors have done to the places that they still shared, and says whether there was any."""
        changed = _changed(self._shared)
        for place, contents in changed.items():
            place.write(contents)
        self._swap_from_now(changed)
        if len(sys.modules) == len(self._modules):
            return bool(changed)
        imported = [name for name in sys.modules if name not in self._modules and self._reach.is_users(name)]
        self._modules = set(sys.modules)
        for name in imported:  # by a sensor, which may have changed it since
            modules.forget(sys.modules[name])
        for name in imported:
            with suppress(Exception), modules.importing():
                importlib.import_module(name)
        if imported:
            self._search()
        return bool(changed or imported)

    def _swap_from_now(self, changed: _Contents) -> None:
        if not changed:
            return
        room, others = _SWAPPED_ITEMS, {}
        for place, contents in () if self._first else self._shared.items():
            if len(contents) < room and place not in RESEEDED:
                others[place], room = contents, room - len(contents) - 10
        self._first |= others | changed
        self._shown |= _read(others | changed)
        self._shared = {place: contents for place, contents in self._shared.items() if place not in self._first}


def _read(places: Iterable[Place]) -> _Contents:
    return {place: place.read() for place in places}


def _changed(earlier: _Contents) -> _Contents:
    return {place: contents for place, contents in earlier.items() if not place.is_same(place.read(), contents)}
