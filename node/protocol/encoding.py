"""A frame is one msgpack array: the message's code, then its fields. Decoding checks every field's type.

The busy messages, `Estimate`, `Report` and `Release`, have numbers of a fixed width, and their last field follows the
array as it is. So one look-up of the leading bytes checks a frame's run, attempt and link.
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
from polyconsensus.node.protocol.messages import Estimate, Message, Plan, Register, Release, Report

# Larger frames are dropped and counted. Only the orchestrator may send more, for sensors with very many links.
FRAME_LIMIT_BYTES = 1 << 20
PAYLOAD_LIMIT_BYTES = FRAME_LIMIT_BYTES - 64
# The furthest a sensor may be released beyond the last committed round.
RUN_AHEAD_ROUNDS = 32

_PLAIN = (int, float, bool, str, bytes, NoneType)
_KINDS: tuple[Any, ...] = get_args(Message)
CODES = {kind: code for code, kind in enumerate(_KINDS)}
_UNREADABLE = (ValueError, TypeError, OverflowError, msgpack.UnpackException)
_WITH_TRAILER = (CODES[Estimate], CODES[Report], CODES[Release])
# msgpack's marks for an array of up to 15, and for numbers of a fixed width.
_ARRAY, _UINT16, _UINT32, _UINT64, _INT32 = 0x90, 0xCD, 0xCE, 0xCF, 0xD2
_ESTIMATE_HEADER, _HEADER = struct.Struct(">BBBIBHBQB"), struct.Struct(">BBBIBIB")
ROUND = struct.Struct(">I")
_ESTIMATE_HEAD = struct.Struct(f">{_ESTIMATE_HEADER.size}sI")
_RELEASE_NUMBERS, RELEASE_HEAD = struct.Struct(">IBIBIBiBI"), struct.Struct(f">{_HEADER.size}xIxIxIxixI")
HEADER_BYTES, RELEASE_HEAD_BYTES = _HEADER.size, RELEASE_HEAD.size


class _Packers(threading.local):
    """Making a packer costs twenty times what using it does, and two threads cannot share one."""

    def __init__(self) -> None:
        self.pack: Callable[[Any], bytes] = msgpack.Packer().pack


_packers = _Packers()


def pack(value: Any) -> bytes:
    return _packers.pack(value)


def encode(message: Message) -> bytes:
    if type(message) is Estimate:
        return estimate_header(*message[:3]) + ROUND.pack(message.round) + message.payload
    if type(message) is Report:
        return report_header(*message[:2]) + ROUND.pack(message.first_round) + message.estimates
    if type(message) is Release:
        return release_head(*message[:-1]) + message.faults
    return _packers.pack((CODES[type(message)], *message))


def estimate_header(run: int, attempt: int, key: int) -> bytes:
    """With a float the frame is 32 bytes, and ZeroMQ allocates nothing for one under 34. Attempts wrap round."""
    return _ESTIMATE_HEADER.pack(
        _ARRAY + 5, CODES[Estimate], _UINT32, run, _UINT16, attempt & 0xFFFF, _UINT64, key, _UINT32
    )


def report_header(run: int, attempt: int) -> bytes:
    return _HEADER.pack(_ARRAY + 4, CODES[Report], _UINT32, run, _UINT32, attempt, _UINT32)


def release_header(run: int, attempt: int) -> bytes:
    return _HEADER.pack(_ARRAY + 8, CODES[Release], _UINT32, run, _UINT32, attempt, _UINT32)


def release_head(run: int, attempt: int, committed: int, first: int, count: int, revision: int, silent: int) -> bytes:
    numbers = committed, _UINT32, first, _UINT32, count, _INT32, revision, _UINT32, silent
    return release_header(run, attempt) + _RELEASE_NUMBERS.pack(*numbers)


def estimate_splitter(payload_bytes: int | None) -> Callable[[bytes], tuple[Any, ...]]:
    """It gives a frame's header, round and payload, or raises struct.error for one of a wrong size."""

    def split_any_size(frame: bytes) -> tuple[Any, ...]:
        if len(frame) > FRAME_LIMIT_BYTES:
            raise struct.error("oversized")
        return (*_ESTIMATE_HEAD.unpack_from(frame), frame[_ESTIMATE_HEAD.size :])

    return split_any_size if payload_bytes is None else struct.Struct(f"{_ESTIMATE_HEAD.format}{payload_bytes}s").unpack


def decode(frame: bytes, limit_bytes: int = FRAME_LIMIT_BYTES) -> Message:
    if len(frame) > limit_bytes:
        raise BadFrame("oversized")
    trailer = b""
    try:
        fields = msgpack.unpackb(frame, use_list=False)
    except msgpack.ExtraData as error:
        fields, trailer = error.unpacked, bytes(error.extra)  # type: ignore[attr-defined]
    except _UNREADABLE:
        raise BadFrame("malformed") from None
    if type(fields) is not tuple or not fields or type(fields[0]) is not int or not 0 <= fields[0] < len(_KINDS):
        raise BadFrame("malformed")
    code, fields = fields[0], fields[1:]
    if code in _WITH_TRAILER:
        fields = (*fields, trailer)
    elif trailer:
        raise BadFrame("malformed")
    message: Message
    if tuple(map(type, fields)) in _FLAT_SHAPES[code]:
        message = tuple.__new__(_KINDS[code], fields)
    elif _KINDS[code] is Register and fields and type(fields[0]) is str:
        # Another release may register with other fields. Its version alone is enough to refuse it.
        message = Register(fields[0], b"", "", "", 0)
    else:
        message = _READERS[code](fields)
    return message


def decode_plans(packed: bytes, count: int) -> Sequence[Plan | None]:
    if not packed:
        return [None] * count
    try:
        plans: tuple[Plan | None, ...] = _read_plans(msgpack.unpackb(packed, use_list=False))
    except _UNREADABLE:
        raise BadFrame("malformed") from None
    if len(plans) != count:
        raise BadFrame("malformed")
    return plans


def pack_floats(values: Sequence[float]) -> bytes:
    return struct.pack(f"<{len(values)}d", *values)


def unpack_floats(data: bytes) -> tuple[float, ...]:
    return struct.unpack(f"<{len(data) // 8}d", data)


def _reader(annotation: Any) -> Callable[[Any], Any]:
    """A function that returns its argument as this type, or raises BadFrame."""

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


_read_plans = _reader(tuple[Plan | None, ...])
_READERS = [_reader(kind) for kind in _KINDS]
# Messages without nested fields, the busy ones, are checked by one look-up.
_FLAT_SHAPES = [frozenset(product(*map(_plain_options, kind.__annotations__.values()))) for kind in _KINDS]
