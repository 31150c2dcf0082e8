"""Gives each simulated sensor its own copy of all that a rule keeps outside its instance, as a process would have.

It is copy-on-write: after a sensor's turn, what it has changed is put aside and the original is put back. Copying the
class by value, as cloudpickle does, would leave imported modules shared, and a process for each sensor would be `run`.
"""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from typing import Any, TypeVar

from polyconsensus.node.plugins import FILE_MODULE_PREFIX, UpdateRule
from polyconsensus.orchestrator.errors import RunFailed
from polyconsensus.orchestrator.scenario.plug_in.cells import Cell
from polyconsensus.orchestrator.scenario.plug_in.reach import Reach

Turn = Callable[[int], AbstractContextManager[object]]  # of the sensor at this place in the network
ORCHESTRATOR = -1
_Result = TypeVar("_Result")
_WATCH_BUDGET = 5_000  # in the cells' costs. The rest are checked once all sensors have had their turn
# By a rule's name, what its last run left for the caller to see: the cell, its original and its last contents.
_left_behind: dict[str, list[tuple[Cell, Any, Any]]] = {}


class SensorMemory:
    def __init__(self, rule: type[UpdateRule]) -> None:
        self._name = rule.name
        # Whoever has imported a rule may look at its log or its counters afterwards.
        self._is_seen_outside = not rule.__module__.startswith(FILE_MODULE_PREFIX)
        self._originals: dict[Cell, Any] = {}
        self._written: dict[Cell, None] = {}  # by any sensor
        self._own: dict[int, dict[Cell, Any]] = {}
        self._kept_apart: dict[str, None] = {}
        self._find_cells(rule)
        self._watched: list[Cell] = []
        self._unwatched: list[Cell] = []
        budget: float = _WATCH_BUDGET
        for cell in self._reach.cells.values():
            is_watched = cell in self._written or cell.cost + 20 <= budget
            (self._watched if is_watched else self._unwatched).append(cell)
            budget -= cell.cost + 20 if is_watched and cell not in self._written else 0
        self._fingerprints = [read() for _, read in self._reach.opaque]
        self._modules = set(sys.modules)

    def apart(self, work: Callable[[Turn], _Result]) -> _Result:
        """`work` calls the rule only within a turn, and may be run again from its beginning."""
        outside = {cell: cell.read() for cell in self._reach.cells.values()}
        for cell, contents in outside.items():
            if cell in self._written:
                cell.write(self._originals[cell])
            else:
                self._originals[cell] = contents
        is_interrupted = False
        try:
            return self._until_all_is_watched(work)
        except KeyboardInterrupt:
            is_interrupted = True
            raise
        finally:
            for cell in self._written:
                cell.write(outside[cell])
            if self._written and self._is_seen_outside and not is_interrupted:
                with suppress(RunFailed):
                    work(lambda _: nullcontext())  # for what it leaves behind alone
                _left_behind[self._name] = [(cell, self._originals[cell], cell.read()) for cell in self._written]

    def forget(self, sensor: int) -> None:
        """Its process has ended."""
        self._own.pop(sensor, None)

    def kept_apart(self) -> list[str]:
        """What sensors have changed, each in its own copy."""
        return list(self._kept_apart)

    def still_shared(self) -> list[str]:
        """What has changed and cannot be put back."""
        watched = zip(self._reach.opaque, self._fingerprints, strict=True)
        imported = sorted(sys.modules.keys() - self._modules) if len(sys.modules) != len(self._modules) else []
        self._modules.update(imported)
        return [
            *(label for (label, read), first in watched if read() != first),
            *(f"the module {name}" for name in imported if self._reach.is_users(name)),
        ]

    def _find_cells(self, rule: type[UpdateRule]) -> None:
        """What sensors left in an earlier run is not for this one's to see."""
        left = [each for each in _left_behind.get(self._name, ()) if each[0].is_same(each[0].read(), each[2])]
        for cell, original, _ in left:
            cell.write(original)
        try:
            self._reach = Reach(rule)
        finally:
            for cell, _, contents in left:
                cell.write(contents)
        for old, original, _ in left:
            if (same := self._reach.cells.get(old.key)) is not None and same.reseeded is None:
                self._originals[same], self._written[same] = original, None

    def _until_all_is_watched(self, work: Callable[[Turn], _Result]) -> _Result:
        while True:
            before = dict(self._own)
            try:
                result = work(self._turn)
            except BaseException as error:
                if not self._watch_what_changed() or not isinstance(error, RunFailed):
                    raise
            else:
                if not self._watch_what_changed():
                    return result
            self._own = before

    def _watch_what_changed(self) -> bool:
        changed = self._changes(self._unwatched)
        for cell in changed:
            self._unwatched.remove(cell)
            self._watched.append(cell)
        return bool(changed)

    @contextmanager
    def _turn(self, sensor: int) -> Iterator[None]:
        if self._written:
            own = self._own.get(sensor, {})
            for cell in self._written:
                if cell in own:
                    cell.write(own[cell])
                elif cell.reseeded is not None and sensor != ORCHESTRATOR:
                    cell.write(cell.reseeded(self._originals[cell], str(sensor)))
        try:
            yield
        finally:
            self._own[sensor] = changes = self._changes(self._watched)
            if changes and sensor != ORCHESTRATOR:
                self._kept_apart.update(dict.fromkeys(cell.label for cell in changes))

    def _changes(self, cells: list[Cell]) -> dict[Cell, Any]:
        """Takes them out, and puts the originals back."""
        changes = {}
        for cell in cells:
            if not cell.is_same(contents := cell.read(), self._originals[cell]):
                changes[cell], self._written[cell] = contents, None
                cell.write(self._originals[cell])
        return changes
