"""Turns messages into frames and back, as docs/protocol.md specifies. Decoding checks every field's type.

The messages of every round have a fixed layout, so that one look-up of a frame's first bytes checks its run, attempt
and link. Any other frame is one msgpack array: the message's code, then its fields.
"""

from __future__ import annotations

import struct
import threading
from collections.abc import Callable, Sequence
from itertools import product
from types import NoneType, UnionType
from typing import Any, get_args, get_origin

import msgpack

from polyconsensus.node.errors import BadFrame
from polyconsensus.node.protocol.messages import (
    CODES,
    Estimate,
    Message,
    Plan,
    Register,
    Release,
    Report,
    Resend,
    Resent,
)

NUMBER_BITS = 64  # what a number in a message is charged
ADDRESS_BITS = 16  # what a shared radio charges for naming the neighbour that a part of a packet is for
# Larger frames are dropped and counted. Only the orchestrator may send more, for sensors with very many links.
FRAME_LIMIT_BYTES = 1 << 20
PAYLOAD_LIMIT_BYTES = FRAME_LIMIT_BYTES - 64
# The furthest a sensor may be released beyond the last committed round.
RUN_AHEAD_ROUNDS = 32

_PLAIN = (int, float, bool, str, bytes, NoneType)
_UNREADABLE = (ValueError, TypeError, OverflowError, msgpack.UnpackException)
_KINDS: dict[int, Any] = {code: kind for kind, code in CODES.items()}
_HEADER, _LINK_HEADER, _LENGTH = struct.Struct(">BII"), struct.Struct(">BIIQ"), struct.Struct(">I")
ROUND = struct.Struct(">Q")
# With one float an `Estimate` is 33 bytes, the most for which ZeroMQ allocates nothing.
LINK_HEAD, RELEASE_HEAD = struct.Struct(">BIIQQ"), struct.Struct(">BIIQQII")
_ESTIMATE_HEAD = struct.Struct(f">{_LINK_HEADER.size}sQ")
# The code and the numbers. Whatever follows them is the message's last field.
_LAYOUTS = {
    CODES[Estimate]: LINK_HEAD,
    CODES[Resend]: LINK_HEAD,
    CODES[Resent]: LINK_HEAD,
    CODES[Release]: RELEASE_HEAD,
    CODES[Report]: struct.Struct(">BIIQ"),
}
_OF_A_ROUND = tuple(bytes([CODES[kind]]) for kind in (Estimate, Resend, Resent))


class _Packers(threading.local):
    """Keeps a packer for each thread. Making one costs twenty times what using it does, and none can be shared."""

    def __init__(self) -> None:
        self.pack: Callable[[Any], bytes] = msgpack.Packer().pack


_packers = _Packers()


def pack(value: Any) -> bytes:
    return _packers.pack(value)


def encode(message: Message) -> bytes:
    code = CODES[type(message)]
    if code not in _LAYOUTS:
        return _packers.pack((code, *message))
    if type(last := message[-1]) is bytes:
        return _LAYOUTS[code].pack(code, *message[:-1]) + last
    return _LAYOUTS[code].pack(code, *message)


def header(kind: type[Release | Report], run: int, attempt: int) -> bytes:
    """Returns the bytes with which every such frame of this attempt begins."""
    return _HEADER.pack(CODES[kind], run, attempt)


def estimate_header(run: int, attempt: int, key: int) -> bytes:
    """Returns the bytes with which every `Estimate` of this attempt begins, in one direction of a link."""
    return _LINK_HEADER.pack(CODES[Estimate], run, attempt, key)


def is_of_a_round(frame: bytes) -> bool:
    """Returns whether a neighbour's frame is for the core, and is not a greeting."""
    return frame.startswith(_OF_A_ROUND)


def recoded(frame: bytes, kind: type[Estimate | Resent]) -> bytes:
    return bytes([CODES[kind]]) + frame[1:]


def with_length(payload: bytes) -> bytes:
    """Puts its length before a payload whose size is not fixed, so that one that is cut short is noticed."""
    return _LENGTH.pack(len(payload)) + payload


def estimate_splitter(payload_bytes: int | None) -> Callable[[bytes], tuple[Any, ...]]:
    """Returns a function that splits a frame into header, round and payload. A wrong size raises struct.error."""
    start = _ESTIMATE_HEAD.size + _LENGTH.size

    def split_any_size(frame: bytes) -> tuple[Any, ...]:
        if not _LENGTH.unpack_from(frame, _ESTIMATE_HEAD.size)[0] + start == len(frame) <= FRAME_LIMIT_BYTES:
            raise struct.error("wrong size")
        return (*_ESTIMATE_HEAD.unpack_from(frame), frame[start:])

    return split_any_size if payload_bytes is None else struct.Struct(f"{_ESTIMATE_HEAD.format}{payload_bytes}s").unpack


def decode(frame: bytes, limit_bytes: int = FRAME_LIMIT_BYTES) -> Message:
    if len(frame) > limit_bytes:
        raise BadFrame("oversized")
    try:
        if frame and (layout := _LAYOUTS.get(frame[0])):
            fields = (*layout.unpack_from(frame), frame[layout.size :])
            if fields[0] == CODES[Resend] and not fields[-1]:
                fields = fields[:-1]
        elif type(fields := msgpack.unpackb(frame, use_list=False)) is not tuple or not fields or fields[0] in _LAYOUTS:
            raise BadFrame("malformed")
    except (struct.error, *_UNREADABLE):
        raise BadFrame("malformed") from None
    code, fields = fields[0], fields[1:]
    if type(code) is not int or code not in _KINDS:
        raise BadFrame("malformed")
    message: Message
    if tuple(map(type, fields)) in _FLAT_SHAPES[code]:
        message = tuple.__new__(_KINDS[code], fields)
    elif _KINDS[code] is Register and fields and type(fields[0]) is str:
        # Another version may register with other fields, and those before version 1 gave no number.
        message = Register(fields[0], fields[1] if fields[1:] and type(fields[1]) is int else 0, b"", "", "", 0)
    else:
        message = _READERS[code](fields)
    return message


def decode_plans(packed: bytes, count: int) -> Sequence[Plan | None]:
    if not packed:
        return [None] * count
    try:
        plans = msgpack.unpackb(packed, use_list=False)
    except _UNREADABLE:
        raise BadFrame("malformed") from None
    if type(plans) is not tuple or len(plans) != count:
        raise BadFrame("malformed")
    if any(plan is not None and (type(plan) is not tuple or tuple(map(type, plan)) != _PLAN_SHAPE) for plan in plans):
        raise BadFrame("malformed")
    return [plan and tuple.__new__(Plan, plan) for plan in plans]


def pack_floats(values: Sequence[float]) -> bytes:
    return struct.pack(f"<{len(values)}d", *values)


def unpack_floats(data: bytes) -> tuple[float, ...]:
    return struct.unpack(f"<{len(data) // 8}d", data)


def _reader(annotation: Any) -> Callable[[Any], Any]:
    """Returns a function that converts a decoded value to this type, or raises BadFrame."""

    def expect(value: Any, kind: type) -> Any:
        if type(value) is not kind:
            raise BadFrame("malformed")
        return value

    if annotation in _PLAIN:
        return lambda value: expect(value, annotation)
    if isinstance(annotation, UnionType):
        plain = _plain_options(annotation)
        # No union here has two nested options. With none, the first plain one does the refusing.
        nested = _reader(next((option for option in get_args(annotation) if option not in plain), plain[0]))
        return lambda value: value if type(value) in plain else nested(value)
    if get_origin(annotation) is tuple:
        item = _reader(get_args(annotation)[0])
        return lambda value: tuple(map(item, expect(value, tuple)))
    if get_origin(annotation) is dict:
        entry = _reader(get_args(annotation)[1])
        return lambda value: {expect(key, str): entry(item) for key, item in expect(value, dict).items()}
    readers = [_reader(field) for field in annotation.__annotations__.values()]

    def record(value: Any) -> Any:
        if len(expect(value, tuple)) != len(readers):
            raise BadFrame("malformed")
        return annotation._make([read(field) for read, field in zip(readers, value, strict=True)])

    return record


def _plain_options(annotation: Any) -> tuple[type, ...]:
    options = get_args(annotation) if isinstance(annotation, UnionType) else (annotation,)
    return tuple(option for option in options if option in _PLAIN)


_PLAN_SHAPE = tuple(Plan.__annotations__.values())
_READERS = {code: _reader(kind) for code, kind in _KINDS.items()}
# Messages without nested fields are checked by one look-up.
_FLAT_SHAPES = {
    code: frozenset(product(*map(_plain_options, kind.__annotations__.values()))) for code, kind in _KINDS.items()
}
