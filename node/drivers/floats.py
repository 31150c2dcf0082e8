"""Built-in rules on one number a sensor, without NumPy.

Links are added one by one, in the simulator's order: `sum` compensates its rounding from Python 3.12 on.
"""

from __future__ import annotations

import struct
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterable, Sequence
from functools import partial, reduce
from operator import add, call
from typing import Any

from polyconsensus.node.drivers.base import Driver, Inbox, first_state, out_of_range
from polyconsensus.node.protocol.encoding import unpack_floats
from polyconsensus.node.protocol.messages import Plan, SensorSetup
from polyconsensus.node.rules import LinearRule, LinkRule
from polyconsensus.node.rules.arithmetic import distort
from polyconsensus.node.rules.base import Pool
from polyconsensus.node.rules.moving import IS_OUT_OF_RANGE

_FLOAT = struct.Struct("<d")
_pack, _unpack = _FLOAT.pack, _FLOAT.unpack


class LinearOnFloats(Driver):
    payload_bytes = 8

    def __init__(self, rule: LinearRule, setup: SensorSetup) -> None:
        self._rule = rule
        self._reading, self._weights = _unpack(setup.reading)[0], unpack_floats(setup.weights)

    def start(self, rounds_done: int) -> Any:
        return self._rule.join(self._reading, rounds_done)

    def open_round(self, state: Any, plan: Plan | None) -> tuple[Any, Sequence[bytes]]:
        sent = self._rule.message(state)
        return (state, sent), [_pack(sent)] * len(self._weights)

    def close_round(self, opened: Any, inbox: Inbox, plan: Plan | None) -> tuple[Any, bytes]:
        state, sent = opened
        weights = self._weights
        if plan is not None:
            weights, inbox = _apply_plan(plan, weights, inbox)
        pull = 0.0
        for weight, payload in zip(weights, inbox):
            if payload is not None:
                pull += weight * (_unpack(payload)[0] - sent)
        state = self._rule.update(state, pull)
        return state, _pack(state[0])


class LinkOnFloats(Driver):
    def __init__(self, rule: LinkRule, setup: SensorSetup) -> None:
        self._rule = rule
        self._setup, self._weights = setup, unpack_floats(setup.weights)
        self._payload = struct.Struct(f"<{sum(rule.payload_widths(1))}d")
        self._report = struct.Struct(f"<{1 + len(rule.gauges)}d")
        self.payload_bytes = self._payload.size
        self._pools = [_pooling(pool) for pool in rule.pools]
        self._no_inflow = (0.0,) * len(rule.pools)

    def start(self, rounds_done: int) -> Any:
        return first_state(self._rule, self._setup, _unpack(self._setup.reading)[0], rounds_done)

    def open_round(self, state: Any, plan: Plan | None) -> tuple[Any, Sequence[bytes]]:
        (own, links), rule = state, self._rule
        if plan is not None and plan.reading:
            own = rule.with_reading(own, _unpack(plan.reading)[0])
        shared, pack, message = rule.shared(own), self._payload.pack, rule.message
        if not (absent := out_of_range(plan)):
            return (own, shared, links), [pack(*message(shared, link)) for link in links]
        unsent = pack(*message(shared, rule.start_link(shared)))
        payloads = [unsent if away else pack(*message(shared, link)) for link, away in zip(links, absent)]
        return (own, shared, links), payloads

    def close_round(self, opened: Any, inbox: Inbox, plan: Plan | None) -> tuple[Any, bytes]:
        own, shared, links = opened
        rule, weights, unpack = self._rule, self._weights, self._payload.unpack
        if plan is not None:
            weights, inbox = _apply_plan(plan, weights, inbox)
        updated, inflows = [*links], [self._no_inflow]
        slots: Iterable[int] = range(len(links))
        if absent := out_of_range(plan):
            slots = [slot for slot in slots if not (absent[slot] and links[slot][IS_OUT_OF_RANGE])]
        for slot in slots:
            if (payload := inbox[slot]) is not None:
                updated[slot], inflow = rule.receive(shared, links[slot], unpack(payload), weights[slot])
            else:
                pass_round = rule.out_of_range if absent and absent[slot] else rule.miss
                updated[slot], inflow = pass_round(shared, links[slot])
            inflows.append(inflow)
        own = rule.update(own, tuple(map(call, self._pools, zip(*inflows))))
        return (own, updated), self._report.pack(own[0], *rule.read_gauges(own))

    def resume(self, state: Any, setup: SensorSetup, former_slots: Sequence[int | None]) -> Any:
        rule = self._rule
        self._weights = unpack_floats(setup.weights)
        own = rule.in_round(state[0], setup.first_round - 1)
        return own, [rule.add_link(rule.shared(own)) if slot is None else state[1][slot] for slot in former_slots]

    def link_health(self, state: Any) -> Sequence[float]:
        return [*map(self._rule.status, state[1])]


DRIVERS: dict[str, Callable[[Any, SensorSetup], Driver]] = {"linear": LinearOnFloats, "link": LinkOnFloats}


def _pooling(pool: Pool) -> Callable[[Sequence[float]], float]:
    """Returns the function that makes one number of the links' inflows. It expects them to follow a first 0."""

    def trimmed(terms: Sequence[float]) -> float:
        ranked = sorted(terms)
        below, above = bisect_left(ranked, 0.0), len(ranked) - bisect_right(ranked, 0.0)
        return reduce(add, ranked[min(below, pool.trim) : len(ranked) - min(above, pool.trim)], 0.0)

    return max if pool.is_peak else trimmed if pool.trim else partial(reduce, add)


def _apply_plan(plan: Plan, weights: tuple[float, ...], inbox: Inbox) -> tuple[tuple[float, ...], Inbox]:
    """Returns the round's weights, and its payloads as noise, quantisation and lies have changed them."""
    if plan.noise or plan.quantum or plan.lies:
        noises, lies = (unpack_floats(values) or [None] * len(inbox) for values in (plan.noise, plan.lies))
        inbox = [
            payload and _pack(distort(_unpack(payload[:8])[0], noise, plan.quantum, lie)) + payload[8:]
            for payload, noise, lie in zip(inbox, noises, lies, strict=True)
        ]
    return unpack_floats(plan.weights) or weights, inbox
