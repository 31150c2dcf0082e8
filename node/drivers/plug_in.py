"""Runs a user's rule. Each round works on a deep copy, so that an abandoned one leaves no trace."""

from __future__ import annotations

import copy
import struct
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from numbers import Real
from typing import Any

import msgpack

from polyconsensus.node.drivers.base import Driver, Inbox
from polyconsensus.node.errors import RuleError
from polyconsensus.node.plugins import UpdateRule, describe_error
from polyconsensus.node.protocol.encoding import PAYLOAD_LIMIT_BYTES, unpack_floats
from polyconsensus.node.protocol.messages import Plan, SensorSetup
from polyconsensus.node.rules.arithmetic import Value, distort

# After its estimate, a plug-in's sensor reports the messages that it received in the round, and their bytes.
TRAFFIC = struct.Struct("<2d")


class PluginDriver(Driver):
    def __init__(self, rule: type[UpdateRule], setup: SensorSetup) -> None:
        self._rule, self._setup, self._size_bytes = rule, setup, len(setup.reading)

    def start(self, rounds_done: int) -> Any:
        with _users_code():
            rule = self._rule()
            rule.sensor, rule.weights = self._setup.name, self._weights_in(None)
            rule.start(self._from_bytes(self._setup.reading), **self._setup.parameters)
        return rule

    def open_round(self, state: Any, plan: Plan | None) -> tuple[Any, Sequence[bytes]]:
        with _users_code():
            rule = copy.deepcopy(state, {id(state.weights): None})
            rule.weights = self._weights_in(plan)
            return rule, [self._payload(rule.message(neighbour)) for neighbour in self._setup.neighbours]

    def close_round(self, opened: Any, inbox: Inbox, plan: Plan | None) -> tuple[Any, bytes]:
        heard, size_bytes = {}, 0
        for slot, payload in enumerate(inbox):
            if payload is not None:
                message = msgpack.unpackb(payload, use_list=False)
                first, *rest = parts = message if type(message) is tuple else (message,)
                size_bytes += sum(8 if type(part) is float else len(part) for part in parts)
                values = self._heard(first, slot, plan), *map(self._value, rest)
                heard[self._setup.neighbours[slot]] = values if type(message) is tuple else values[0]
        with _users_code():
            opened.update(heard)
            estimate = self._checked(opened.estimate)
            if not self._is_value(estimate):
                raise TypeError(f"`estimate` must be shaped like the reading, not {opened.estimate!r}")
        packed = estimate if isinstance(estimate, bytes) else struct.pack("<d", estimate)
        return opened, packed + TRAFFIC.pack(len(heard), size_bytes)

    def _weights_in(self, plan: Plan | None) -> dict[str, float]:
        weights = plan.weights if plan is not None and plan.weights else self._setup.weights
        return dict(zip(self._setup.neighbours, unpack_floats(weights), strict=True))

    def _from_bytes(self, data: bytes) -> Value:
        return unpack_floats(data)[0] if len(data) == 8 else self._value(data)

    def _value(self, wire: float | bytes) -> Value:
        if isinstance(wire, float):
            return wire
        import numpy

        return numpy.frombuffer(wire, "<f8").astype(float)

    def _heard(self, wire: float | bytes, slot: int, plan: Plan | None) -> Value:
        if plan is None:
            return self._value(wire)
        noise = plan.noise[slot * self._size_bytes : (slot + 1) * self._size_bytes]
        return distort(self._value(wire), self._from_bytes(noise) if noise else None, plan.quantum)

    def _is_value(self, wire: object) -> bool:
        return type(wire) is float if self._size_bytes == 8 else type(wire) is bytes and len(wire) == self._size_bytes

    def _payload(self, message: Any) -> bytes:
        wire = tuple(map(self._checked, message)) if isinstance(message, tuple) else self._checked(message)
        first, *rest = wire if isinstance(wire, tuple) and wire else (wire,)
        if not (self._is_value(first) and all(type(part) is float or self._is_value(part) for part in rest)):
            raise TypeError(f"a message must be shaped like the reading, or a tuple that starts so, not {message!r}")
        if len(payload := msgpack.packb(wire)) > PAYLOAD_LIMIT_BYTES:
            raise ValueError(f"a message may hold at most {PAYLOAD_LIMIT_BYTES} bytes")
        return payload

    def _checked(self, value: Any) -> float | bytes:
        if isinstance(value, Real) or getattr(value, "ndim", None) == 0:
            return float(value)
        if getattr(value, "ndim", None) != 1:
            raise TypeError(f"expected a number or a vector like the reading, not {value!r}")
        return bytes(value.astype("<f8").tobytes())


@contextmanager
def _users_code() -> Iterator[None]:
    try:
        yield
    except (Exception, SystemExit) as error:
        raise RuleError(describe_error(error)) from None
