"""What someone who watches a run may ask of it, from any thread. The engine answers between rounds."""

from __future__ import annotations

import queue
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

from polyconsensus.orchestrator.run.injection import ending, injection, loss_fault
from polyconsensus.orchestrator.run.membership import Change
from polyconsensus.orchestrator.run.state import RunState
from polyconsensus.topology.errors import InputError

Answer = dict[str, Any]
# Takes the run, and the first round whose faults can still be changed.
_Request = Callable[[RunState, int], Answer]
_MOST_WAITING = 64
WATCHED_PERIOD_S = 0.1  # slow enough for the eye


class Controls:
    """Every request returns at once. Its future gives the answer, or raises InputError and leaves the run as it was."""

    def __init__(self) -> None:
        self.is_paused = False
        self.earliest = 1  # the first round whose faults could still be changed, when requests were last served
        self._steps = 0
        self._waiting: queue.Queue[tuple[_Request, Future[Answer]]] = queue.Queue(_MOST_WAITING)
        self._is_closed = False

    def inject(self, text: str) -> Future[Answer]:
        """Answers with the `fault` as it is recorded, and the `round` in which it takes effect."""
        return self._ask(lambda run, earliest: _applied(run, injection(run.experiment, text, earliest, run.is_exact)))

    def end(self, text: str) -> Future[Answer]:
        """Ends a fault, planned or injected, such as `cut:3-7`. The `round` is the first without it."""
        return self._ask(lambda run, earliest: _applied(run, ending(run.experiment, text, earliest)))

    def set_loss(self, probability: float) -> Future[Answer]:
        """Replaces the `loss` faults that are acting by one that, with `--loss`, loses this share of the messages."""

        def request(run: RunState, earliest: int) -> Answer:
            text = loss_fault(run.experiment, probability)
            added = [injection(run.experiment, text, earliest, run.is_exact)] if text else []
            for fault in run.experiment.faults.faults:
                if fault.kind == "loss" and fault.acts_in(earliest):
                    run.apply(ending(run.experiment, fault.text, earliest))
            return _applied(run, added[0]) if added else {"fault": None, "round": earliest}

        return self._ask(request)

    def pause(self) -> Future[Answer]:
        return self._hold(True, 0)

    def step(self) -> Future[Answer]:
        return self._hold(True, 1)

    def resume(self) -> Future[Answer]:
        return self._hold(False, 0)

    def set_period(self, period_s: float) -> Future[Answer]:
        """0 is full speed, except by the clock."""

        def request(run: RunState, _earliest: int) -> Answer:
            shortest_s = 0.001 if run.by_clock else 0.0
            if not shortest_s <= period_s <= 60:
                raise InputError(f"the period must be from {1000 * shortest_s:g}ms to 60s")
            run.period_s = period_s
            run.log(run.round + 1, "period_changed", period_s=period_s)
            return {"period_s": period_s}

        return self._ask(request)

    def stop(self) -> Future[Answer]:
        """The next round is the last, and the run gets the verdict that it would with that `--max-rounds`."""

        def request(run: RunState, _earliest: int) -> Answer:
            self.is_paused, run.period_s = False, run.period_s * run.by_clock
            run.apply(Change("stopped", run.round + 1))
            return {"round": run.round + 1}

        return self._ask(request)

    def serve(self, run: RunState, earliest: int) -> None:
        self.earliest = earliest
        while not self._waiting.empty():
            request, future = self._waiting.get()
            if future.set_running_or_notify_cancel():
                try:
                    future.set_result(request(run, earliest))
                except InputError as error:
                    future.set_exception(error)

    def allows_round(self) -> bool:
        """Uses up a step, if the run is paused."""
        if not self.is_paused:
            return True
        is_allowed, self._steps = self._steps > 0, max(0, self._steps - 1)
        return is_allowed

    def close(self) -> None:
        self._is_closed = True
        while not self._waiting.empty():
            if (future := self._waiting.get()[1]).set_running_or_notify_cancel():
                future.set_exception(InputError("the run has ended"))

    def _hold(self, is_paused: bool, steps: int) -> Future[Answer]:
        def request(run: RunState, earliest: int) -> Answer:
            if run.by_clock:
                raise InputError("by the clock no round waits, so none can be held. Lengthen the period instead")
            self.is_paused, self._steps = is_paused, steps and self._steps + steps
            return {"paused": is_paused, "round": earliest - 1 + self._steps}

        return self._ask(request)

    def _ask(self, request: _Request) -> Future[Answer]:
        future: Future[Answer] = Future()
        try:
            self._waiting.put_nowait((request, future))
        except queue.Full:
            future.set_exception(InputError("the run has too many requests waiting. Try again in a moment"))
        if self._is_closed:
            self.close()
        return future


def _applied(run: RunState, change: Change) -> Answer:
    run.apply(change)
    return {"fault": change.cause, "round": change.place}
