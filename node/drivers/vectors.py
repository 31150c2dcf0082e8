"""Built-in rules on several columns. All links are worked out at once, as arrays with a row a link."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from polyconsensus.node.drivers.base import Driver, Inbox, first_state, out_of_range
from polyconsensus.node.protocol.messages import Plan, SensorSetup
from polyconsensus.node.rules import LinearRule, LinkRule
from polyconsensus.node.rules.arithmetic import Value, Values, distort, select_each
from polyconsensus.node.rules.base import Pool, chosen

_WIRE = np.dtype("<f8")


class _OnVectors(Driver):
    def __init__(self, setup: SensorSetup, payload_numbers: int) -> None:
        self._reading, self._weights = _floats(setup.reading), _floats(setup.weights)[:, None]
        self._nothing = bytes(8 * payload_numbers)
        self.payload_bytes = len(self._nothing)

    def _received(self, inbox: Inbox, plan: Plan | None) -> tuple[Value, Value, Value]:
        """Returns the weights, the payloads as they are heard, and a column that marks the silent links or None."""
        weights, silent = self._weights, None
        if None in inbox:
            silent = np.array([payload is None for payload in inbox])[:, None]
        joined = b"".join([payload or self._nothing for payload in inbox])
        heard = np.ndarray((len(inbox), len(self._nothing) // 8), _WIRE, joined)
        if plan is not None:
            width = len(self._reading)
            noise, lies = (_floats(data).reshape(-1, width) if data else None for data in (plan.noise, plan.lies))
            heard = np.hstack([distort(heard[:, :width], noise, plan.quantum, lies), heard[:, width:]])
            weights = _floats(plan.weights)[:, None] if plan.weights else weights
        return weights, heard, silent


class LinearOnVectors(_OnVectors):
    def __init__(self, rule: LinearRule, setup: SensorSetup) -> None:
        super().__init__(setup, len(setup.reading) // 8)
        self._rule = rule

    def start(self, rounds_done: int) -> Any:
        return self._rule.join(self._reading, rounds_done)

    def open_round(self, state: Any, plan: Plan | None) -> tuple[Any, Sequence[bytes]]:
        sent = self._rule.message(state)
        return (state, sent), [_packed(sent)] * len(self._weights)

    def close_round(self, opened: Any, inbox: Inbox, plan: Plan | None) -> tuple[Any, bytes]:
        state, sent = opened
        weights, heard, silent = self._received(inbox, plan)
        flows = weights * (heard - sent)
        state = self._rule.update(state, _total(flows if silent is None else np.where(silent, 0.0, flows)))
        return state, _packed(state[0])


class LinkOnVectors(_OnVectors):
    """Runs a rule with a state on each link.

    NumPy broadcasts the values, so one that is the same in every column, or on every link, is held only once.
    """

    def __init__(self, rule: LinkRule, setup: SensorSetup) -> None:
        widths = rule.payload_widths(len(setup.reading) // 8)
        super().__init__(setup, sum(widths))
        self._rule, self._setup = rule, setup
        self._parts = [slice(*edges) for edges in pairwise(accumulate(widths, initial=0))]

    def start(self, rounds_done: int) -> Any:
        own, links = first_state(self._rule, self._setup, self._reading, rounds_done)
        return own, _stacked(links) or self._rule.start_link(self._rule.shared(own))

    def open_round(self, state: Any, plan: Plan | None) -> tuple[Any, Sequence[bytes]]:
        (own, links), rule = state, self._rule
        if plan is not None and plan.reading:
            own = rule.with_reading(own, _floats(plan.reading))
        shared = rule.shared(own)
        payloads = np.empty((len(self._weights), self._parts[-1].stop), _WIRE)
        message = rule.message(shared, links)
        if absent := out_of_range(plan):
            message = select_each(_column(absent), rule.message(shared, rule.start_link(shared)), message)
        for columns, part in zip(self._parts, message, strict=True):
            payloads[:, columns] = part
        return (own, shared, links), [payload.tobytes() for payload in payloads]

    def close_round(self, opened: Any, inbox: Inbox, plan: Plan | None) -> tuple[Any, bytes]:
        (own, shared, before), rule = opened, self._rule
        weights, heard, silent = self._received(inbox, plan)
        outcome = rule.receive(shared, before, tuple(heard[:, columns] for columns in self._parts), weights)
        if silent is not None:
            outcome = chosen(silent, rule.miss(shared, before), outcome)
        if absent := out_of_range(plan):
            outcome = chosen(_column(absent), rule.out_of_range(shared, before), outcome)
        links, inflow = outcome
        pooled = (_pooled(pool, _by_link(part, len(inbox))) for pool, part in zip(rule.pools, inflow, strict=True))
        own = rule.update(own, tuple(pooled))
        return (own, links), _packed(np.hstack([own[0], *rule.read_gauges(own)]))

    def resume(self, state: Any, setup: SensorSetup, former_slots: Sequence[int | None]) -> Any:
        rule = self._rule
        own = rule.in_round(state[0], setup.first_round - 1)
        former = [_by_link(part, len(self._weights)) for part in state[1]]
        self._weights = _floats(setup.weights)[:, None]
        new = rule.add_link(rule.shared(own))
        links = [new if slot is None else tuple(part[slot] for part in former) for slot in former_slots]
        return own, _stacked(links) or new

    def link_health(self, state: Any) -> Sequence[float]:
        return [*map(float, _by_link(self._rule.status(state[1]), len(self._weights)).min(axis=1))]


DRIVERS: dict[str, Callable[[Any, SensorSetup], Driver]] = {"linear": LinearOnVectors, "link": LinkOnVectors}


def _stacked(links: Sequence[Values]) -> Values:
    """Joins the states of single links into one state with a row for each link."""
    return tuple(np.vstack(np.broadcast_arrays(*part)) for part in zip(*links, strict=True))


def _column(marks: bytes) -> Value:
    return np.frombuffer(marks, bool)[:, None]


def _by_link(value: Value, count: int) -> Value:
    return np.broadcast_to(value, (count, (np.shape(value) or (1,))[-1]))


def _pooled(pool: Pool, rows: Value) -> Value:
    if pool.is_peak:
        return rows.max(axis=0, initial=0.0)
    if pool.trim:
        rows = np.sort(rows, axis=0)
        lowest, highest = rows[: pool.trim], rows[-pool.trim :]
        lowest[lowest < 0.0], highest[highest > 0.0] = 0.0, 0.0
    return _total(rows)


def _floats(data: bytes) -> Value:
    return np.frombuffer(data, _WIRE)


def _packed(value: Value) -> bytes:
    return bytes(value.astype(_WIRE, copy=False).tobytes())


def _total(rows: Value) -> Value:
    """Adds the rows in order, as the simulator does. NumPy promises that order for `accumulate`, and not for `sum`."""
    return np.add.accumulate(rows)[-1] if len(rows) else 0.0
