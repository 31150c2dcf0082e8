"""A frame is one msgpack array: the message's code, then its fields. Decoding checks every field's type."""

from __future__ import annotations

import struct
from collections.abc import Callable, Sequence
from itertools import product
from types import NoneType, UnionType
from typing import Any, get_args, get_origin

import msgpack

from polyconsensus.node.errors import BadFrame
from polyconsensus.node.protocol.messages import Estimate, Message, Register, Release

# Larger frames are dropped and counted. Only the orchestrator may send more, for sensors with very many links.
FRAME_LIMIT_BYTES = 1 << 20
# The furthest a sensor may be released beyond the last committed round.
RUN_AHEAD_ROUNDS = 32

_PLAIN = (int, float, bool, str, bytes, NoneType)
_KINDS: tuple[Any, ...] = get_args(Message)
CODES = {kind: code for code, kind in enumerate(_KINDS)}
_RELEASE = CODES[Release]
_UNREADABLE = (ValueError, TypeError, OverflowError, msgpack.UnpackException)
# Making a packer costs twenty times what using it does.
pack: Callable[[Any], bytes] = msgpack.Packer().pack
# msgpack's marks for an array of six, and for numbers of a fixed width.
_SIX_FIELDS, _UINT32, _UINT64, FLOAT64 = b"\x96", b"\xce", b"\xcf", 0xCB
ROUND, FLOAT = struct.Struct(">I"), struct.Struct("<d")


def encode(message: Message) -> bytes:
    return pack((CODES[type(message)], *message))


def estimate_header(run: int, attempt: int, key: int) -> bytes:
    """An Estimate's frame is this, `ROUND.pack(round)` and `pack(payload)`.

    That is ordinary msgpack, but one look-up checks the run, attempt and link. With a float it is 31 bytes, and
    ZeroMQ allocates nothing for a frame under 33.
    """
    return b"".join((_SIX_FIELDS, *map(pack, (CODES[Estimate], run, attempt)), _UINT64, key.to_bytes(8), _UINT32))


def float_estimate_layout(run: int, attempt: int) -> struct.Struct:
    """The header, the round, FLOAT64 and the value."""
    return struct.Struct(f">{len(estimate_header(run, attempt, 0))}sIBd")


def decode(frame: bytes, limit_bytes: int = FRAME_LIMIT_BYTES) -> Message:
    if len(frame) > limit_bytes:
        raise BadFrame("oversized")
    try:
        fields = msgpack.unpackb(frame, use_list=False)
    except _UNREADABLE:
        raise BadFrame("malformed") from None
    if type(fields) is not tuple or not fields or type(fields[0]) is not int or not 0 <= fields[0] < len(_KINDS):
        raise BadFrame("malformed")
    code, fields = fields[0], fields[1:]
    message: Message
    if tuple(map(type, fields)) in _FLAT_SHAPES[code]:
        message = tuple.__new__(_KINDS[code], fields)
    elif _KINDS[code] is Register and fields and type(fields[0]) is str:
        # Another release may register with other fields. Its version alone is enough to refuse it.
        message = Register(fields[0], b"", "", "", 0)
    else:
        message = _READERS[code](fields)
    return message


def plain_release(frame: bytes, run: int, attempt: int) -> tuple[int, int, list[None]] | None:
    """The last three fields of a Release that is of this attempt and plans no fault. None for any other frame."""
    try:
        code, its_run, its_attempt, committed, first_round, plans = msgpack.unpackb(frame)
    except _UNREADABLE:
        return None
    if code == _RELEASE and its_run == run and its_attempt == attempt and type(committed) is type(first_round) is int:
        return (committed, first_round, plans) if type(plans) is list and plans.count(None) == len(plans) else None
    return None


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


_READERS = [_reader(kind) for kind in _KINDS]
# Messages without nested fields, the busy ones, are checked by one look-up.
_FLAT_SHAPES = [frozenset(product(*map(_plain_options, kind.__annotations__.values()))) for kind in _KINDS]
