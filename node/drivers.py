"""Drives any rule for one sensor, between values as the wire holds them and as the rule wants them."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from numbers import Real
from typing import Any

from polyconsensus.node.errors import RuleError
from polyconsensus.node.plugins import Plugins, UpdateRule, describe_error, find_plugin
from polyconsensus.node.protocol.encoding import FLOAT, FRAME_LIMIT_BYTES, unpack_floats
from polyconsensus.node.protocol.messages import Plan, WirePayload, WireValue
from polyconsensus.node.rules import RULES, LinearRule, LinkRule
from polyconsensus.node.rules.arithmetic import Value, distort

Inbox = Sequence[WirePayload | None]


class Driver(ABC):
    """States are opaque to the caller, and one that has been returned is never changed by a later round."""

    def __init__(self, reading: bytes, weights: Sequence[float]) -> None:
        self._size_bytes, self.weights = len(reading), weights
        self.is_scalar = len(reading) == 8
        self._reading = self._value(unpack_floats(reading)[0] if self.is_scalar else reading)

    @abstractmethod
    def start(self) -> Any: ...

    @abstractmethod
    def accepts(self, payload: WirePayload) -> bool: ...

    @abstractmethod
    def open_round(self, state: Any, plan: Plan | None) -> tuple[Any, Sequence[WirePayload]]:
        """What `close_round` needs, and a payload for every slot."""

    @abstractmethod
    def close_round(self, opened: Any, inbox: Inbox, plan: Plan | None) -> tuple[Any, bytes]:
        """The next state and its estimate."""

    def _value(self, wire: Any) -> Value:
        if type(wire) is float:
            return wire
        import numpy

        return numpy.frombuffer(wire, "<f8").astype(float)

    def _wire(self, value: Value) -> WireValue:
        return value if type(value) is float else bytes(value.astype("<f8").tobytes())

    def _packed(self, value: Value) -> bytes:
        wire = self._wire(value)
        return wire if isinstance(wire, bytes) else FLOAT.pack(wire)

    def _is_value(self, wire: WirePayload) -> bool:
        return type(wire) is float if self.is_scalar else type(wire) is bytes and len(wire) == self._size_bytes

    def _heard(self, wire: Any, slot: int, plan: Plan | None) -> Value:
        value = self._value(wire)
        if plan is None:
            return value
        noise = plan.noise[slot * self._size_bytes : (slot + 1) * self._size_bytes]
        if not noise:
            return distort(value, None, plan.quantum)
        return distort(value, unpack_floats(noise)[0] if self.is_scalar else self._value(noise), plan.quantum)

    def _heard_all(self, payload: Any, slot: int, plan: Plan | None) -> tuple[Value, ...]:
        return (self._heard(payload[0], slot, plan), *map(self._value, payload[1:]))

    def _weights_in(self, plan: Plan | None) -> Sequence[float]:
        return unpack_floats(plan.weights) if plan is not None and plan.weights else self.weights


class LinearDriver(Driver):
    def __init__(self, rule: LinearRule, reading: bytes, weights: Sequence[float]) -> None:
        super().__init__(reading, weights)
        self.rule = rule

    def start(self) -> Any:
        return self.rule.start(self._reading)

    def accepts(self, payload: WirePayload) -> bool:
        return self._is_value(payload)

    def open_round(self, state: Any, plan: Plan | None) -> tuple[Any, Sequence[WirePayload]]:
        sent = self.rule.message(state)
        return (state, sent), [self._wire(sent)] * len(self.weights)

    def close_round(self, opened: Any, inbox: Inbox, plan: Plan | None) -> tuple[Any, bytes]:
        state, sent = opened
        heard: Sequence[Value] = inbox
        if not self.is_scalar or (plan is not None and (plan.noise or plan.quantum)):
            heard = [None if wire is None else self._heard(wire, slot, plan) for slot, wire in enumerate(inbox)]
        pull = 0.0  # added one by one: sum() compensates its rounding from Python 3.12 on
        for weight, value in zip(self._weights_in(plan), heard, strict=True):
            if value is not None:
                pull = pull + weight * (value - sent)
        state = self.rule.update(state, pull)
        return state, self._packed(state[0])


class LinkDriver(Driver):
    def __init__(self, rule: LinkRule, reading: bytes, weights: Sequence[float]) -> None:
        super().__init__(reading, weights)
        self._rule = rule

    def start(self) -> Any:
        state = self._rule.start(self._reading, float(len(self.weights)))
        return state, [self._rule.start_link(self._rule.shared(state))] * len(self.weights)

    def accepts(self, payload: WirePayload) -> bool:
        return type(payload) is tuple and len(payload) == self._rule.payload_size and all(map(self._is_value, payload))

    def open_round(self, state: Any, plan: Plan | None) -> tuple[Any, Sequence[WirePayload]]:
        own, links = state
        shared = self._rule.shared(own)
        return state, [tuple(map(self._wire, self._rule.message(shared, link))) for link in links]

    def close_round(self, opened: Any, inbox: Inbox, plan: Plan | None) -> tuple[Any, bytes]:
        (own, links), rule = opened, self._rule
        updated, totals, shared = [], [0.0] * rule.inflow_size, rule.shared(own)
        for slot, (link, payload, weight) in enumerate(zip(links, inbox, self._weights_in(plan), strict=True)):
            if payload is None:
                after, inflow = rule.miss(shared, link)
            else:
                after, inflow = rule.receive(shared, link, self._heard_all(payload, slot, plan), weight)
            totals = [total + part for total, part in zip(totals, inflow, strict=True)]
            updated.append(after)
        own = rule.update(own, tuple(totals))
        return (own, updated), self._packed(own[0])


class PluginDriver(Driver):
    def __init__(
        self,
        rule: type[UpdateRule],
        options: Mapping[str, Any],
        sensor: str,
        reading: bytes,
        weights: Mapping[str, float],
    ) -> None:
        super().__init__(reading, list(weights.values()))
        self._rule, self._options, self._sensor, self._neighbours = rule, options, sensor, list(weights)

    def start(self) -> Any:
        with _users_code():
            rule = self._rule()
            rule.sensor, rule.weights = self._sensor, dict(zip(self._neighbours, self.weights, strict=True))
            rule.start(copy.copy(self._reading), **self._options)
        return rule

    def accepts(self, payload: WirePayload) -> bool:
        first, *rest = payload if isinstance(payload, tuple) and payload else (payload,)
        return self._is_value(first) and all(type(part) is float or self._is_value(part) for part in rest)

    def open_round(self, state: Any, plan: Plan | None) -> tuple[Any, Sequence[WirePayload]]:
        with _users_code():
            rule = copy.deepcopy(state, {id(state.weights): None})
            rule.weights = dict(zip(self._neighbours, self._weights_in(plan), strict=True))
            return rule, [self._payload(rule.message(neighbour)) for neighbour in self._neighbours]

    def close_round(self, opened: Any, inbox: Inbox, plan: Plan | None) -> tuple[Any, bytes]:
        heard = {
            self._neighbours[slot]: (self._heard_all if type(payload) is tuple else self._heard)(payload, slot, plan)
            for slot, payload in enumerate(inbox)
            if payload is not None
        }
        with _users_code():
            opened.update(heard)
            estimate = self._checked(opened.estimate)
            if not self._is_value(estimate):
                raise TypeError(f"`estimate` must be shaped like the reading, not {opened.estimate!r}")
        return opened, self._packed(self._value(estimate))

    def _payload(self, message: Any) -> WirePayload:
        payload = tuple(map(self._checked, message)) if isinstance(message, tuple) else self._checked(message)
        if not self.accepts(payload):
            raise TypeError(f"a message must be shaped like the reading, or a tuple that starts so, not {message!r}")
        if isinstance(payload, tuple) and len(payload) * (self._size_bytes + 5) > FRAME_LIMIT_BYTES - 64:
            raise ValueError(f"a message may hold at most {FRAME_LIMIT_BYTES} bytes")
        return payload

    def _checked(self, value: Any) -> WireValue:
        if isinstance(value, Real) or getattr(value, "ndim", None) == 0:
            return float(value)
        if getattr(value, "ndim", None) != 1:
            raise TypeError(f"expected a number or a vector like the reading, not {value!r}")
        return self._wire(value)


def make_driver(
    rule_name: str,
    parameters: Mapping[str, Any],
    sensor: str,
    reading: bytes,
    weights: Mapping[str, float],
    plugins: Plugins,
) -> Driver:
    if rule_name not in RULES:
        return PluginDriver(find_plugin(rule_name, plugins), parameters, sensor, reading, weights)
    rule = RULES[rule_name](**parameters)
    if isinstance(rule, LinearRule):
        return LinearDriver(rule, reading, list(weights.values()))
    return LinkDriver(rule, reading, list(weights.values()))


@contextmanager
def _users_code() -> Iterator[None]:
    try:
        yield
    except (Exception, SystemExit) as error:
        raise RuleError(describe_error(error)) from None
