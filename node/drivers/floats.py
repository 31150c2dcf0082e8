"""Built-in rules on one number a sensor, without NumPy.

Links are added one by one, in the simulator's order: `sum` compensates its rounding from Python 3.12 on.
"""

from __future__ import annotations

import struct
from collections.abc import Sequence
from typing import Any

from polyconsensus.node.drivers.base import Driver, Inbox
from polyconsensus.node.protocol.encoding import unpack_floats
from polyconsensus.node.protocol.messages import Plan, SensorSetup
from polyconsensus.node.rules import LinearRule, LinkRule
from polyconsensus.node.rules.arithmetic import distort

_FLOAT = struct.Struct("<d")
_pack, _unpack = _FLOAT.pack, _FLOAT.unpack


class LinearOnFloats(Driver):
    payload_bytes = 8

    def __init__(self, rule: LinearRule, setup: SensorSetup) -> None:
        self._rule, self._reading, self._weights = rule, _unpack(setup.reading)[0], unpack_floats(setup.weights)

    def start(self, rounds_done: int) -> Any:
        return self._rule.join(self._reading, rounds_done)

    def open_round(self, state: Any, plan: Plan | None) -> tuple[Any, Sequence[bytes]]:
        sent = self._rule.message(state)
        return (state, sent), [_pack(sent)] * len(self._weights)

    def close_round(self, opened: Any, inbox: Inbox, plan: Plan | None) -> tuple[Any, bytes]:
        (state, sent), weights, pull = opened, self._weights, 0.0
        if plan is not None:
            weights, inbox = _under(plan, weights, inbox)
        for weight, payload in zip(weights, inbox):
            if payload is not None:
                pull += weight * (_unpack(payload)[0] - sent)
        state = self._rule.update(state, pull)
        return state, _pack(state[0])


class LinkOnFloats(Driver):
    def __init__(self, rule: LinkRule, setup: SensorSetup) -> None:
        self._rule, self._reading, self._weights = rule, _unpack(setup.reading)[0], unpack_floats(setup.weights)
        self._payload = struct.Struct(f"<{rule.payload_size}d")
        self.payload_bytes, self._no_inflow = self._payload.size, (0.0,) * rule.inflow_size

    def start(self, rounds_done: int) -> Any:
        own = self._rule.join(self._reading, float(len(self._weights)), rounds_done)
        return own, [self._rule.start_link(self._rule.shared(own))] * len(self._weights)

    def open_round(self, state: Any, plan: Plan | None) -> tuple[Any, Sequence[bytes]]:
        (own, links), rule = state, self._rule
        if plan is not None and plan.reading:
            own = rule.with_reading(own, _unpack(plan.reading)[0])
        shared, pack, payloads = rule.shared(own), self._payload.pack, []
        for link in links:
            payloads.append(pack(*rule.message(shared, link)))
        return (own, shared, links), payloads

    def close_round(self, opened: Any, inbox: Inbox, plan: Plan | None) -> tuple[Any, bytes]:
        (own, shared, links), rule, weights = opened, self._rule, self._weights
        if plan is not None:
            weights, inbox = _under(plan, weights, inbox)
        updated, totals, unpack = [], [*self._no_inflow], self._payload.unpack
        places = range(len(totals))
        for link, payload, weight in zip(links, inbox, weights):
            if payload is None:
                link, inflow = rule.miss(shared, link)
            else:
                link, inflow = rule.receive(shared, link, unpack(payload), weight)
            updated.append(link)
            for place in places:
                totals[place] += inflow[place]
        own = rule.update(own, tuple(totals))
        return (own, updated), _pack(own[0])


def _under(plan: Plan, weights: tuple[float, ...], inbox: Inbox) -> tuple[tuple[float, ...], Inbox]:
    """The round's weights, and its payloads as they are heard."""
    if plan.noise or plan.quantum:
        noises = unpack_floats(plan.noise) or [None] * len(inbox)
        inbox = [
            payload and _pack(distort(_unpack(payload[:8])[0], noise, plan.quantum)) + payload[8:]
            for payload, noise in zip(inbox, noises, strict=True)
        ]
    return unpack_floats(plan.weights) or weights, inbox
