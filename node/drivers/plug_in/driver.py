"""Runs a user's rule. Each round works on a deep copy, so that an abandoned one leaves no trace."""

from __future__ import annotations

import copy
import math
import reprlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cached_property
from numbers import Real
from typing import Any, NamedTuple

from polyconsensus.node.drivers.base import Driver, Inbox
from polyconsensus.node.drivers.plug_in import inspection, link_ends, payloads
from polyconsensus.node.drivers.plug_in.inspection import NEIGHBOUR_BACK, NEIGHBOUR_LOST, READING_CHANGED, has_hook
from polyconsensus.node.drivers.plug_in.link_ends import LinkEnd
from polyconsensus.node.drivers.plug_in.report import pack_traffic
from polyconsensus.node.errors import RuleError
from polyconsensus.node.plugins import GIVEN, Given, UpdateRule, describe_error
from polyconsensus.node.protocol.encoding import pack_floats, unpack_floats
from polyconsensus.node.protocol.messages import Plan, SensorSetup
from polyconsensus.node.rules.arithmetic import Value


class _State(NamedTuple):
    rule: Any
    round: int
    reading: bytes
    draws: Any  # the state of `rng`
    ends: tuple[LinkEnd, ...]  # by slot, for a rule that heals


class PluginDriver(Driver):
    def __init__(self, rule: type[UpdateRule], setup: SensorSetup) -> None:
        self._rule, self._setup, self._columns = rule, setup, len(setup.reading) // 8
        self._shape = setup.target_shape if setup.has_target else (self._columns,) * (self._columns > 1)
        self._is_scalar = math.prod(self._shape) == 1
        self._patience = int(setup.repair["patience"]) if setup.repair and has_hook(rule, NEIGHBOUR_LOST) else 0
        self._tells_of_returns = bool(self._patience) and has_hook(rule, NEIGHBOUR_BACK)
        withheld = [name for name in GIVEN if inspection.probes_for(rule, name)]
        self._given = Given(f"{setup.seed} {setup.first_round} {setup.name}", setup.sensors, withheld)

    @cached_property
    def _follows_readings(self) -> bool:
        return has_hook(self._rule, READING_CHANGED)

    def start(self, rounds_done: int) -> _State:
        setup, given = self._setup, self._given
        given.go_back(setup.first_round - 1, None)
        with _users_code():
            rule = self._rule()
            rule.sensor, rule.weights = setup.name, self._weights_in(None, ())
            given.hand_to(rule)
        _call(rule, "start", _reading(setup.reading), **setup.parameters)
        ends = (LinkEnd(setup.first_round),) * len(setup.neighbours) if self._patience else ()
        return _State(rule, given.round, setup.reading, given.draws(), ends)

    def open_round(self, state: _State, plan: Plan | None) -> tuple[Any, Sequence[bytes]]:
        given, ends, reading = self._given, state.ends, state.reading
        given.go_back(state.round + 1, state.draws)
        with _users_code():
            rule = copy.deepcopy(state.rule, {id(state.rule.weights): None, **given.uncopied()})
            rule.weights = self._weights_in(plan, ends)
            given.hand_to(rule)
        if plan is not None and plan.reading and unpack_floats(plan.reading) != unpack_floats(reading):
            if not self._follows_readings:
                raise RuleError(cannot_follow(self._setup.rule))
            _call(rule, READING_CHANGED, _reading(reading := plan.reading))
        sent = [
            self._payload(rule, neighbour) if not ends or ends[slot].is_open else b""
            for slot, neighbour in enumerate(self._setup.neighbours)
        ]
        unsent = [slot for slot, payload in enumerate(sent) if not payload]
        if ends:
            sent = [link_ends.header(end, self._patience) + payload for end, payload in zip(ends, sent, strict=True)]
        return (_State(rule, state.round + 1, reading, None, ends), unsent), sent

    def close_round(self, opened: Any, inbox: Inbox, plan: Plan | None) -> tuple[_State, bytes]:
        (rule, round_number, reading, _, ends), unsent = opened
        if ends:
            ends, inbox = self._follow_links(rule, ends, inbox, round_number, plan)
        heard = {
            self._setup.neighbours[slot]: self._message(payload, slot, plan)
            for slot, payload in enumerate(inbox)
            if payload
        }
        size_bytes = sum(map(payloads.size_bytes, heard.values()))
        traffic = pack_traffic(len(heard), size_bytes, unsent, self._setup.largest_degree)
        _call(rule, "update", heard)
        numbers = self._estimate(rule) + traffic
        return _State(rule, round_number, reading, self._given.draws(), ends), numbers

    def _follow_links(
        self, rule: Any, ends: Sequence[LinkEnd], inbox: Inbox, round_number: int, plan: Plan | None
    ) -> tuple[tuple[LinkEnd, ...], Inbox]:
        frames = zip(ends, inbox, strict=True)
        outcomes = [link_ends.after_round(end, frame, round_number, self._patience) for end, frame in frames]
        for neighbour, outcome in zip(self._setup.neighbours, outcomes, strict=True):
            if outcome.is_lost:
                _call(rule, NEIGHBOUR_LOST, neighbour)
                with _users_code():
                    rule.weights.pop(neighbour, None)
            if outcome.is_back:
                with _users_code():
                    rule.weights[neighbour] = self._weights_in(plan, ())[neighbour]
                if self._tells_of_returns:
                    _call(rule, NEIGHBOUR_BACK, neighbour)
        return tuple(outcome.end for outcome in outcomes), [outcome.payload for outcome in outcomes]

    def _weights_in(self, plan: Plan | None, ends: Sequence[LinkEnd]) -> dict[str, float]:
        weights = plan.weights if plan is not None and plan.weights else self._setup.weights
        links = zip(self._setup.neighbours, unpack_floats(weights), strict=True)
        return dict((link for link, end in zip(links, ends, strict=True) if end.is_open) if ends else links)

    def _payload(self, rule: Any, neighbour: str) -> bytes:
        message = _call(rule, "message", neighbour)
        try:
            return payloads.encode(message, self._columns)
        except (payloads.BadMessage, TypeError, ValueError) as error:
            raise self._bad_message(f"to {neighbour}", error) from None

    def _message(self, payload: bytes, slot: int, plan: Plan | None) -> Any:
        try:
            message, size = payloads.decode(payload), 8 * self._columns
            if plan is None or not (plan.noise or plan.quantum):
                return message
            return payloads.distorted(message, plan.noise[slot * size : (slot + 1) * size], plan.quantum)
        except payloads.BadMessage as error:
            raise self._bad_message(f"from {self._setup.neighbours[slot]}", error) from None

    def _bad_message(self, which: str, error: Exception) -> RuleError:
        return inspection.result_error(self._rule, "message", f"TypeError: the message {which} is refused: {error}")

    def _estimate(self, rule: Any) -> bytes:
        if "estimate" not in vars(rule) and not hasattr(type(rule), "estimate") and not hasattr(rule, "__getattr__"):
            raise inspection.estimate_error(self._rule, "AttributeError: the rule has not set `self.estimate`")
        setup, shape = self._setup, self._shape
        with _users_code():
            estimate = rule.estimate
            if isinstance(estimate, (float, Real)) and self._is_scalar:
                return pack_floats([float(estimate)])
        import numpy

        found = ""
        with suppress(TypeError, ValueError):
            array = numpy.asarray(estimate)
            if array.dtype.kind in "biuf" or all(isinstance(item, Real) for item in array.flat):
                if array.shape == shape or (array.size == 1 and self._is_scalar):
                    return array.astype("<f8").tobytes()
                found = _shape_text(array.shape)
        found = found or reprlib.repr(estimate)
        like = "the target" if setup.has_target else "the reading"
        advice = "" if setup.has_target else ". To estimate something else than the mean, define `target`"
        text = f"TypeError: `estimate` must be shaped like {like}, {_shape_text(shape)}, not {found}{advice}"
        raise inspection.estimate_error(self._rule, text)


def cannot_follow(method: str) -> str:
    return (
        f"{method} cannot follow readings that change: it takes each reading once, at the start. "
        f"Give it a method {READING_CHANGED}(self, reading)"
    )


def _shape_text(shape: tuple[int, ...]) -> str:
    return f"an array of shape {shape}" if shape else "a number"


def _reading(data: bytes) -> Value:
    if len(data) == 8:
        return unpack_floats(data)[0]
    import numpy

    return numpy.frombuffer(data, "<f8").astype(float)


def _call(rule: Any, method: str, argument: Any, /, **options: Any) -> Any:
    try:
        return getattr(rule, method)(argument, **options)
    except (Exception, SystemExit) as error:
        if isinstance(error, AttributeError) and getattr(type(rule), method) is UpdateRule.message:
            text = "AttributeError: `start` has not set `self.estimate`, which is the default message"
            raise inspection.result_error(type(rule), "start", text) from None
        misfit = inspection.signature_error(rule, method, options) if isinstance(error, TypeError) else None
        raise misfit or RuleError(describe_error(error)) from None


@contextmanager
def _users_code() -> Iterator[None]:
    try:
        yield
    except (Exception, SystemExit) as error:
        raise RuleError(describe_error(error)) from None
