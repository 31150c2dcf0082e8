"""Built-in rules on several columns. All links are worked out at once, as arrays with a row a link."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from polyconsensus.node.drivers.base import Driver, Inbox
from polyconsensus.node.protocol.messages import Plan, SensorSetup
from polyconsensus.node.rules import LinearRule, LinkRule
from polyconsensus.node.rules.arithmetic import Value, distort

_WIRE = np.dtype("<f8")


class _OnVectors(Driver):
    def __init__(self, setup: SensorSetup, parts: int) -> None:
        self._reading, self._weights = _floats(setup.reading), _floats(setup.weights)[:, None]
        self._shape = len(self._weights), len(self._reading)
        self._nothing = bytes(parts * len(setup.reading))
        self.payload_bytes = len(self._nothing)

    def _received(self, inbox: Inbox, plan: Plan | None) -> tuple[Value, Value, Value]:
        """The weights, the payloads as they are heard, and a column that marks the silent links, if any is."""
        weights, silent = self._weights, None
        if None in inbox:
            silent = np.array([payload is None for payload in inbox])[:, None]
        joined = b"".join([payload or self._nothing for payload in inbox])
        heard = np.ndarray((len(inbox), len(self._nothing) // 8), _WIRE, joined)
        if plan is not None:
            noise, width = _floats(plan.noise).reshape(self._shape) if plan.noise else None, self._shape[1]
            heard = np.hstack([distort(heard[:, :width], noise, plan.quantum), heard[:, width:]])
            weights = _floats(plan.weights)[:, None] if plan.weights else weights
        return weights, heard, silent


class LinearOnVectors(_OnVectors):
    def __init__(self, rule: LinearRule, setup: SensorSetup) -> None:
        super().__init__(setup, 1)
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
    def __init__(self, rule: LinkRule, setup: SensorSetup) -> None:
        super().__init__(setup, rule.payload_size)
        self._rule = rule

    def start(self, rounds_done: int) -> Any:
        own = self._rule.join(self._reading, float(len(self._weights)), rounds_done)
        return own, self._rule.start_link(self._rule.shared(own))

    def open_round(self, state: Any, plan: Plan | None) -> tuple[Any, Sequence[bytes]]:
        (own, links), rule = state, self._rule
        if plan is not None and plan.reading:
            own = rule.with_reading(own, _floats(plan.reading))
        shared = rule.shared(own)
        payloads = np.empty((self._shape[0], rule.payload_size, self._shape[1]), _WIRE)
        for place, part in enumerate(rule.message(shared, links)):
            payloads[:, place] = part
        return (own, shared, links), [payload.tobytes() for payload in payloads]

    def close_round(self, opened: Any, inbox: Inbox, plan: Plan | None) -> tuple[Any, bytes]:
        (own, shared, before), rule, width = opened, self._rule, self._shape[1]
        weights, heard, silent = self._received(inbox, plan)
        parts = tuple(heard[:, place * width : (place + 1) * width] for place in range(rule.payload_size))
        links, inflow = rule.receive(shared, before, parts, weights)
        if silent is not None:
            links, inflow = (
                tuple(np.where(silent, *pair) for pair in zip(missed, received, strict=True))
                for missed, received in zip(rule.miss(shared, before), (links, inflow), strict=True)
            )
        own = rule.update(own, tuple(_total(np.broadcast_to(part, self._shape)) for part in inflow))
        return (own, links), _packed(own[0])


def _floats(data: bytes) -> Value:
    return np.frombuffer(data, _WIRE)


def _packed(value: Value) -> bytes:
    return bytes(value.astype(_WIRE, copy=False).tobytes())


def _total(rows: Value) -> Value:
    """Row after row, as the simulator adds them. NumPy promises that order for `accumulate`, and not for `sum`."""
    return np.add.accumulate(rows)[-1] if len(rows) else 0.0
