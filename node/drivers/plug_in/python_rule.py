"""One sensor's instance of a user's `UpdateRule`."""

from __future__ import annotations

import copy
import math
import reprlib
import struct
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from numbers import Real
from typing import Any

from polyconsensus.node.drivers.plug_in import inspection, payloads
from polyconsensus.node.drivers.plug_in.inspection import NEIGHBOUR_BACK, NEIGHBOUR_LOST, READING_CHANGED, has_hook
from polyconsensus.node.drivers.plug_in.instance import Instance
from polyconsensus.node.errors import RuleError
from polyconsensus.node.plugins import describe_error
from polyconsensus.node.plugins.update_rule import GIVEN, Given, UpdateRule
from polyconsensus.node.protocol.encoding import unpack_floats
from polyconsensus.node.protocol.messages import SensorSetup
from polyconsensus.node.rules.arithmetic import Value

_FLOAT = struct.Struct("<d")
_NOTHING_PACKED = object()


class PythonRule(Instance):
    def __init__(
        self, kind: type[UpdateRule], setup: SensorSetup, weights: dict[str, float], receivers: tuple[str, ...]
    ) -> None:
        self._setup, self._columns = setup, len(setup.reading) // 8
        reading_shape = (self._columns,) if self._columns > 1 else ()
        self._shape = setup.target_shape if setup.has_target else reading_shape
        self._is_scalar = math.prod(self._shape) == 1
        self._hooks: dict[str, bool] = {}
        withheld = [name for name in GIVEN if inspection.probes_for(kind, name)]
        self._given = Given(f"{setup.seed} {setup.first_round} {setup.name}", setup.sensors, withheld)
        self._given.round, self._given.receivers = setup.first_round - 1, receivers
        self._bookmark = self._given.bookmark
        self._bits = inspection.bits_hook(kind)
        with _users_code():
            self._rule: Any = kind()
            self._rule.sensor, self._rule.weights = setup.name, dict(weights)
            self._given.hand_to(self._rule)
        _call(self._rule, "start", _reading(setup.reading), **setup.parameters)

    def open(
        self, round_number: int, weights: dict[str, float], receivers: tuple[str, ...], reading: bytes | None
    ) -> list[bytes]:
        rule, given = self._rule, self._given
        if given.bookmark is not self._bookmark:
            given.turn_to(self._bookmark)
        given.round, given.receivers = round_number, receivers
        try:
            rule.weights = dict(weights)
        except Exception as error:
            raise RuleError(describe_error(error)) from None
        if reading is not None:
            if not self._has(READING_CHANGED):
                raise RuleError(inspection.cannot_follow(self._setup.rule))
            _call(rule, READING_CHANGED, _reading(reading))
        sent, payload = [], b""
        packed = _NOTHING_PACKED  # the last message, if it cannot have changed since, so that its payload serves again
        for neighbour in receivers:
            try:
                message = rule.message(neighbour)
            except (Exception, SystemExit) as error:
                raise _failure(error, rule, "message", {}) from None
            if message is not packed:
                try:
                    payload = payloads.encode(message, self._columns)
                except (payloads.BadMessage, TypeError, ValueError) as error:
                    raise self.message_error(f"the message to {neighbour} is refused: {error}") from None
                if self._bits is not None and message is not None:
                    payload = self._sized(payload, message)
                packed = message if type(message) is float and self._bits is None else _NOTHING_PACKED
            sent.append(payload)
        return sent

    def _sized(self, payload: bytes, message: Any) -> bytes:
        kind = type(self._rule)
        with _users_code():
            bits = self._bits.__get__(self._rule, kind)(message)
        try:
            return payloads.sized(payload, bits)
        except payloads.BadMessage as error:
            raise inspection.result_error(kind, "bits", f"ValueError: a message is refused: {error}") from None

    def lose(self, neighbour: str) -> None:
        _call(self._rule, NEIGHBOUR_LOST, neighbour)
        with _users_code():
            self._rule.weights.pop(neighbour, None)

    def regain(self, neighbour: str, weight: float) -> None:
        with _users_code():
            self._rule.weights[neighbour] = weight
        if self._has(NEIGHBOUR_BACK):
            _call(self._rule, NEIGHBOUR_BACK, neighbour)

    def update(self, inbox: dict[str, Any]) -> None:
        try:
            self._rule.update(inbox)
        except (Exception, SystemExit) as error:
            raise _failure(error, self._rule, "update", {}) from None

    def estimate(self) -> bytes:
        """Returns the estimate as floats, having checked its shape."""
        rule, kind = self._rule, type(self._rule)
        try:
            estimate = rule.estimate
            if isinstance(estimate, (float, Real)) and self._is_scalar:
                return _FLOAT.pack(float(estimate))
        except (Exception, SystemExit) as error:
            if "estimate" in vars(rule) or hasattr(kind, "estimate") or hasattr(rule, "__getattr__"):
                raise RuleError(describe_error(error)) from None
            raise inspection.estimate_error(kind, "AttributeError: the rule has not set `self.estimate`") from None
        import numpy

        setup, shape, found = self._setup, self._shape, ""
        with suppress(TypeError, ValueError):
            array = numpy.asarray(estimate)
            if array.dtype.kind in "biuf" or all(isinstance(item, Real) for item in array.flat):
                if array.shape == shape or (array.size == 1 and self._is_scalar):
                    return array.astype("<f8").tobytes()
                found = _shape_text(array.shape)
        found = found or reprlib.repr(estimate)
        like = "the target" if setup.has_target else "the reading"
        advice = "" if setup.has_target else ". To estimate something other than the mean, define `target`"
        text = f"TypeError: `estimate` must be shaped like {like}, {_shape_text(shape)}, not {found}{advice}"
        raise inspection.estimate_error(kind, text)

    def message_error(self, text: str) -> RuleError:
        return inspection.result_error(type(self._rule), "message", f"TypeError: {text}")

    def copy(self) -> Instance | None:
        twin, given = copy.copy(self), self._given
        try:
            twin._rule = copy.deepcopy(self._rule, given.uncopied())
        except Exception:  # it holds a lock, a file, a subprocess or the like
            return None
        given.hand_to(twin._rule)
        twin._bookmark = [given.draws() if given.bookmark is self._bookmark else self._bookmark[0]]
        return twin

    def _has(self, hook: str) -> bool:
        if hook not in self._hooks:
            self._hooks[hook] = has_hook(type(self._rule), hook)
        return self._hooks[hook]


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
        raise _failure(error, rule, method, options) from None


def _failure(error: BaseException, rule: Any, method: str, options: dict[str, Any]) -> RuleError:
    """Turns the failure of one of the rule's methods into an error that shows the user's lines."""
    if isinstance(error, AttributeError) and getattr(type(rule), method) is UpdateRule.message:
        text = "AttributeError: `start` has not set `self.estimate`, which is the default message"
        return inspection.result_error(type(rule), "start", text)
    misfit = inspection.signature_error(rule, method, options) if isinstance(error, TypeError) else None
    return misfit or RuleError(describe_error(error))


@contextmanager
def _users_code() -> Iterator[None]:
    try:
        yield
    except (Exception, SystemExit) as error:
        raise RuleError(describe_error(error)) from None
