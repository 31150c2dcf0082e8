"""Tells an --exec program of each step of a sensor as a line of JSON, and checks its answers. See docs/exec.md."""

from __future__ import annotations

import json
import math
import os
import shlex
from contextlib import suppress
from typing import Any

from polyconsensus.node.drivers.plug_in import payloads
from polyconsensus.node.drivers.plug_in.instance import Host, Instance
from polyconsensus.node.drivers.plug_in.process import TIMEOUT_VARIABLE, Misbehaved, Process
from polyconsensus.node.errors import RuleError
from polyconsensus.node.plugins import Program
from polyconsensus.node.protocol.encoding import pack_floats, unpack_floats
from polyconsensus.node.protocol.messages import SensorSetup

_TIMEOUT_S = 10.0
_START_S_A_SENSOR = 0.1  # more for the first answer, since the programs of all sensors may start on one machine
_SHOWN_BYTES = 600
# JSON allows these characters inside text, but Node 24's readline and Java's Scanner end a line at some of them.
_OTHER_LINE_ENDS = {code: f"\\u{code:04x}" for code in (0x85, 0x2028, 0x2029)}
_ONE_LINE = "Write exactly one line of JSON for each line that is read, and all else on standard error."


class ProgramRule(Instance):
    hears_of_links_first = False  # so that its last answer before a `round` line is always what was sent in that round

    def __init__(
        self, program: Program, setup: SensorSetup, weights: dict[str, float], receivers: tuple[str, ...], host: Host
    ) -> None:
        self._words = program.words
        self._columns = len(setup.reading) // 8
        self._timeout_s = _timeout_s()
        self._round, self._weights = setup.first_round - 1, weights
        self._known = set(weights)  # every neighbour of which the program has been told
        self._line = self._answer = b""
        self._is_over = False
        try:
            self._process = Process(program.words, host.tell, setup.keeps_dialogue)
        except OSError as error:
            raise RuleError(f"cannot start {shlex.join(self._words)}: {error.strerror}. Use fewer sensors") from None
        start: dict[str, Any] = {"type": "start", "sensor": setup.name, "reading": self._value(setup.reading)}
        start |= {"weights": weights, "round": self._round, "network_size": setup.sensors, "seed": setup.seed}
        start |= {"options": setup.parameters} | ({"receivers": receivers} if setup.unreachable else {})
        self._ask(start, _START_S_A_SENSOR * setup.sensors)

    def open(
        self, round_number: int, weights: dict[str, float], receivers: tuple[str, ...], reading: bytes | None
    ) -> list[bytes]:
        self._round, self._weights = round_number, weights
        self._known.update(weights)
        if reading is not None:
            self._ask({"type": "reading", "reading": self._value(reading)})
        return [self._to_named.get(neighbour, self._to_all) for neighbour in receivers]

    def lose(self, neighbour: str) -> None:
        self._ask({"type": "lost", "neighbour": neighbour})

    def regain(self, neighbour: str, weight: float) -> None:
        self._known.add(neighbour)
        self._ask({"type": "back", "neighbour": neighbour})

    def update(self, inbox: dict[str, Any]) -> None:
        self._ask({"type": "round", "round": self._round, "inbox": inbox, "weights": self._weights})

    def estimate(self) -> bytes:
        return self._estimate

    def message_error(self, text: str) -> RuleError:
        return RuleError(text)

    def with_floats(self, message: Any) -> Any:
        """Makes the first number a float, since JSON has one kind, or the first list like the reading an array."""
        return payloads.change_first(message, lambda value: _is_number(value) or self._is_like_reading(value), _floats)

    def close(self, waits: bool = True) -> None:
        self._process.close(waits)
        # A program that is one answer ahead may look well behaved to the very end.
        if waits and not self._is_over and b'"estimate"' in self._process.unread:
            raise self._failure("answered twice, to this line or an earlier one", _ONE_LINE)
        self._is_over |= waits

    def _ask(self, message: dict[str, Any], more_s: float = 0.0) -> None:
        try:
            if self._line and self._process.has_more():
                raise Misbehaved("answered twice, to this line or an earlier one", _ONE_LINE)
            self._line, self._answer = _line_of(message), b""
            self._answer = self._process.ask(self._line, self._timeout_s + more_s)
            self._take(_parsed(self._answer))
            if self._process.unread:
                raise Misbehaved("answered twice", _ONE_LINE)
        except Misbehaved as error:
            raise self._failure(*error.args) from None
        except BaseException:
            self._is_over = True
            self._process.close()
            raise

    def _take(self, answer: Any) -> None:
        """Checks an answer, and keeps its estimate and its messages."""
        if not isinstance(answer, dict) or "estimate" not in answer:
            raise Misbehaved(
                'gave an answer with no "estimate"', 'Answer every line with an object that has "estimate".'
            )
        if not self._is_like_reading(estimate := answer["estimate"]):
            shape = f"a list of {self._columns:,} numbers" if self._columns > 1 else "a number"
            hint = " JavaScript writes null for a number that is not finite." if b"null" in self._answer else ""
            raise Misbehaved("gave an estimate of the wrong shape", f"It must be {shape}, like the reading.{hint}")
        self._estimate = pack_floats(estimate if self._columns > 1 else [estimate])
        named = answer.get("send")
        if named is None or named == []:  # as Go and Lua write an empty map
            named = {}
        if not isinstance(named, dict):
            raise Misbehaved('gave a "send" that is no object', "It must map neighbours' ids to their messages.")
        if not named.keys() <= self._known:
            stranger = min(named.keys() - self._known)
            raise Misbehaved(f"sent to {stranger!r}, which is no neighbour", 'Take the ids from "weights".')
        try:
            to_all = answer.get("broadcast", None if "send" in answer else self._value(self._estimate))
            self._to_all, self._to_named = _payload(to_all), {name: _payload(each) for name, each in named.items()}
        except payloads.BadMessage as error:
            raise Misbehaved(f"gave a message that is refused: {error}", "Send a smaller or plainer one.") from None
        if (bits := answer.get("bits")) is not None:
            self._charge(bits)

    def _charge(self, bits: Any) -> None:
        """Gives the messages of the last answer their size: one for all of them, or one for each neighbour named."""
        way_out = "It must be the size of each message, or map neighbours' ids to the sizes of theirs."
        by_name = bits if isinstance(bits, dict) else dict.fromkeys(self._to_named, bits)
        if not by_name.keys() <= self._known:
            raise Misbehaved(f'gave "bits" for {min(by_name.keys() - self._known)!r}, which is no neighbour', way_out)
        try:
            for name, size in by_name.items():
                self._to_named[name] = payloads.sized(self._to_named.get(name, self._to_all), size)
            self._to_all = payloads.sized(self._to_all, None if by_name is bits else bits)
        except payloads.BadMessage as error:
            raise Misbehaved(f'gave "bits" that are refused: {error}', way_out) from None

    def _is_like_reading(self, value: Any) -> bool:
        if self._columns == 1:
            return _is_number(value)
        return isinstance(value, list) and len(value) == self._columns and all(map(_is_number, value))

    def _value(self, data: bytes) -> float | list[float]:
        return list(unpack_floats(data)) if self._columns > 1 else unpack_floats(data)[0]

    def _failure(self, what: str, cause: str) -> RuleError:
        self._is_over = True
        self._process.close()
        lines = [f"The program `{shlex.join(self._words)}` {what}.", f"  sent:   {_shown(self._line)}"]
        lines.append(f"  answer: {_shown(self._answer or self._process.unread) or '(none)'}")
        if self._answer and self._process.unread:
            lines.append(f"  then:   {_shown(self._process.unread)}")
        if errors := self._process.stderr_tail.splitlines()[-10:]:
            lines += ["  Its standard error ends with:", *(f"    {_shown(line)}" for line in errors)]
        return RuleError("\n".join([*lines, cause]))


def _timeout_s() -> float:
    text = os.environ.get(TIMEOUT_VARIABLE) or str(_TIMEOUT_S)
    with suppress(ValueError):
        if float(text) > 0:
            return float(text)
    raise RuleError(f"{TIMEOUT_VARIABLE} must be a number of seconds above 0, not {text!r}")


def _is_number(value: Any) -> bool:
    return type(value) is float or type(value) is int


def _floats(value: float | list[float]) -> Any:
    if not isinstance(value, list):
        return float(value)
    import numpy

    return numpy.array(value, float)


def _payload(message: Any) -> bytes:
    if message is None or type(message) is float:
        return payloads.encode(message, 1)
    return payloads.encode_as_it_is(message)


def _shown(line: bytes | bytearray) -> str:
    """Returns the start of a line for an error message, with nothing in it that a terminal would obey."""
    text = line[:_SHOWN_BYTES].decode(errors="replace").rstrip("\r\n")
    shown = "".join(each if each.isprintable() else repr(each)[1:-1] for each in text)
    return f"{shown} ... ({len(line):,} bytes)" if len(line) > _SHOWN_BYTES else shown


def _finite(text: str) -> float:
    if not math.isfinite(number := float(text)):
        cause = "Look for a division by zero, or for steps so large that the method diverges."
        raise Misbehaved(f"wrote {text[:30]}, which is not a finite number", cause)
    return number


def _whole(text: str) -> int | float:
    """Reads a whole number. One beyond 64 bits, or -0, is a float that its language has written with no point."""
    is_integer = len(text) < 22 and text != "-0" and -(2**63) <= int(text) < 2**64
    return int(text) if is_integer else _finite(text)


_decode = json.JSONDecoder(parse_float=_finite, parse_int=_whole, parse_constant=_finite).decode
_encode = json.JSONEncoder(ensure_ascii=False, check_circular=False, default=lambda array: array.tolist()).encode


def _line_of(message: dict[str, Any]) -> bytes:
    try:
        text = _encode(message)
    except (AttributeError, TypeError):
        raise RuleError("a neighbour has sent what JSON cannot hold. Give every sensor the same --exec") from None
    return (text if text.isascii() else text.translate(_OTHER_LINE_ENDS)).encode() + b"\n"


def _parsed(answer: bytes) -> Any:
    try:
        return _decode(answer.decode())
    except json.JSONDecodeError as error:
        if error.doc[error.pos :].lstrip("-").lower().startswith(("nan", "inf")) and error.pos:
            _finite(error.doc[error.pos :].lstrip("-")[:3])  # C writes nan and inf, and this reports them
        raise Misbehaved(f"wrote a line that is not JSON ({error.msg}, at column {error.colno})", _ONE_LINE) from None
    except (ValueError, RecursionError):
        raise Misbehaved("wrote a line that is not JSON in UTF-8, or is nested too deeply", _ONE_LINE) from None
