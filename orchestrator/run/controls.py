"""Takes the requests of someone who watches a run, from any thread. The engine answers them between rounds."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from typing import Any, NamedTuple

from polyconsensus.orchestrator.faults.kinds import Effect
from polyconsensus.orchestrator.run import injection as by_hand
from polyconsensus.orchestrator.run.membership import Change
from polyconsensus.orchestrator.run.state import RunState
from polyconsensus.topology.errors import InputError

Answer = dict[str, Any]
# Takes the run, and the first round whose faults can still be changed.
_Request = Callable[[RunState, int], Answer]
_MOST_WAITING = 64  # requests
_SHORTEST_CLOCK_PERIOD_S = 0.001
_LONGEST_PERIOD_S = 60
WATCHED_PERIOD_S = 0.1  # slow enough for the eye


class _Waiting(NamedTuple):
    request: _Request
    future: Future[Answer]
    changes_faults: bool


class Controls:
    """Every request returns at once. Its future gives the answer, or raises InputError and leaves the run as it was."""

    def __init__(self) -> None:
        self.is_paused = False
        self.earliest = 1  # the first round whose faults could still be changed, when requests were last served
        self._steps = 0
        self._waiting: list[_Waiting] = []
        self._lock = threading.Lock()
        self._is_closed = False
        self._is_stopping = False

    def inject(self, text: str) -> Future[Answer]:
        """Adds a fault. The answer has the `fault` as it is recorded, its first `round`, and perhaps a `note`."""
        return self._ask(lambda run, earliest: _inject(run, text, earliest), changes_faults=True)

    def end(self, text: str) -> Future[Answer]:
        """Ends a fault, planned or injected, such as `cut:3-7`. The `round` is the first without it."""
        return self._ask(lambda run, earliest: _end(run, text, earliest), changes_faults=True)

    def set_loss(self, probability: float) -> Future[Answer]:
        """Replaces the losses that act on every link by one that, with `--loss`, loses this share of the messages."""

        def request(run: RunState, earliest: int) -> Answer:
            text = by_hand.loss_fault(run.experiment, probability)
            added = [by_hand.injection(run.experiment, text, earliest, run.lost)] if text else []
            for fault in run.experiment.faults.acting_in(earliest):
                if fault.arcs is None and not fault.repeat and fault.is_one_way(run.experiment.network):
                    run.apply(by_hand.withdrawn(fault, earliest))
            return _applied(run, by_hand.injected(added[0])) if added else {"fault": None, "round": earliest}

        return self._ask(request, changes_faults=True)

    def pause(self) -> Future[Answer]:
        return self._set_pause(True, 0)

    def step(self) -> Future[Answer]:
        return self._set_pause(True, 1)

    def resume(self) -> Future[Answer]:
        return self._set_pause(False, 0)

    def set_period(self, period_s: float) -> Future[Answer]:
        """Sets how long a round lasts. Where rounds wait, 0 means full speed."""

        def request(run: RunState, _earliest: int) -> Answer:
            shortest_s = _SHORTEST_CLOCK_PERIOD_S if run.by_clock else 0.0
            if not shortest_s <= period_s <= _LONGEST_PERIOD_S:
                raise InputError(f"the period must be from {1000 * shortest_s:g}ms to {_LONGEST_PERIOD_S}s")
            run.period_s = period_s
            run.log(run.round + 1, "period_changed", period_s=period_s)
            return {"period_s": period_s}

        return self._ask(request)

    def stop(self) -> Future[Answer]:
        """Makes the next round the last. The run gets the verdict that it would with that `--max-rounds`.

        A hold that is under way is therefore completed, and the stop takes effect only if that hold fails.
        """

        def request(run: RunState, _earliest: int) -> Answer:
            self.is_paused = False
            if not run.by_clock:
                run.period_s = 0.0
            self._is_stopping = True
            self._stop_if_asked(run)
            return {"round": run.round + 1}

        return self._ask(request)

    @property
    def changes_waiting(self) -> bool:
        """Whether a request to inject or end a fault has not been served yet."""
        return any(waiting.changes_faults for waiting in self._waiting[:])

    def serve(self, run: RunState, earliest: int, may_change_faults: bool = True) -> None:
        """Answers the waiting requests. Without `may_change_faults`, those that change faults stay in the queue."""
        self.earliest = earliest
        self._stop_if_asked(run)
        for request, future, _ in self._take(lambda waiting: may_change_faults or not waiting.changes_faults):
            try:
                future.set_result(request(run, earliest))
            except InputError as error:
                future.set_exception(error)

    def refuse_changes(self, reason: str) -> None:
        for waiting in self._take(lambda waiting: waiting.changes_faults):
            waiting.future.set_exception(InputError(reason))

    def allows_round(self) -> bool:
        """Returns whether another round may begin. In a paused run, that uses up one of the steps asked for."""
        if not self.is_paused:
            return True
        is_allowed = self._steps > 0
        self._steps = max(0, self._steps - 1)
        return is_allowed

    def close(self) -> None:
        self._is_closed = True
        for waiting in self._take(lambda _: True):
            waiting.future.set_exception(InputError("the run has ended"))

    def _stop_if_asked(self, run: RunState) -> None:
        if self._is_stopping and run.hold.status is None and run.verdict != "converged":
            self._is_stopping = False
            run.apply(Change("stopped", run.round + 1))

    def _set_pause(self, is_paused: bool, steps: int) -> Future[Answer]:
        def request(run: RunState, earliest: int) -> Answer:
            if run.by_clock:
                raise InputError("by the clock no round waits, so none can be paused. Lengthen the period instead")
            self.is_paused = is_paused
            self._steps = self._steps + steps if steps else 0
            return {"paused": is_paused, "round": earliest - 1 + self._steps}

        return self._ask(request)

    def _ask(self, request: _Request, changes_faults: bool = False) -> Future[Answer]:
        future: Future[Answer] = Future()
        with self._lock:
            if len(self._waiting) < _MOST_WAITING:
                self._waiting.append(_Waiting(request, future, changes_faults))
            else:
                future.set_exception(InputError("the run has too many requests waiting. Try again in a moment"))
        if self._is_closed:
            self.close()
        return future

    def _take(self, is_wanted: Callable[[_Waiting], bool]) -> Iterator[_Waiting]:
        """Takes the wanted requests off the queue one by one, and skips those whose caller has given up."""
        for waiting in filter(is_wanted, self._waiting[:]):
            with self._lock:
                if waiting not in self._waiting:
                    continue
                self._waiting.remove(waiting)
            if waiting.future.set_running_or_notify_cancel():
                yield waiting


def _inject(run: RunState, text: str, earliest: int) -> Answer:
    fault = by_hand.injection(run.experiment, text, earliest, run.lost)
    alike = [] if fault.effect is Effect.READING else by_hand.overlapping(run.experiment, fault)
    for other in alike:
        if other.covers(fault):
            note = f"{other.text} does this already, so nothing was added."
            return {"fault": other.text, "round": fault.first, "note": note}
    for reading in by_hand.superseded(run.experiment, fault):
        run.apply(by_hand.withdrawn(reading, fault.first))
    answer = _applied(run, by_hand.injected(fault))
    return answer | {"note": f"It comes on top of {alike[0].text} in the rounds that they share."} if alike else answer


def _end(run: RunState, text: str, earliest: int) -> Answer:
    faults = by_hand.to_end(run.experiment, text, earliest)
    answers = [_applied(run, by_hand.withdrawn(fault, earliest)) for fault in faults]
    answer = max(answers, key=lambda each: int(each["round"]))
    others = [f.text for f in run.experiment.faults.faults if f.is_under_way(answer["round"]) and f.is_like(faults[0])]
    return answer | {"note": f"{others[0]} does the same, and still acts."} if others else answer


def _applied(run: RunState, change: Change) -> Answer:
    run.apply(change)
    return {"fault": change.cause, "round": change.place}
