"""Turns a rule's messages into bytes, and counts them.

A message is whatever msgpack holds, with tuples and NumPy arrays. No bytes at all stand for None.
"""

from __future__ import annotations

import math
import reprlib
import struct
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import lru_cache
from itertools import compress
from numbers import Integral, Real
from typing import Any

import msgpack

from polyconsensus.node.protocol.encoding import (
    ADDRESS_BITS,
    NUMBER_BITS,
    PAYLOAD_LIMIT_BYTES,
    pack,
    pack_floats,
    unpack_floats,
)
from polyconsensus.node.rules.arithmetic import distort

_TUPLE, _VECTOR, _ARRAY = 1, 2, 3  # msgpack's extension codes. A vector is one of float64
_NUMERIC_KINDS = "biufc"
_DEEPEST = 32  # the levels to which a message may be nested
# One float in msgpack's layout. It is the usual message, so it takes a quicker way than msgpack's own.
_ONE_FLOAT, _FLOAT_CODE = struct.Struct(">Bd"), 0xCB
# A message whose size its rule has declared begins with the one code that msgpack never uses, and then that size.
_SIZED, _SIZED_CODE = struct.Struct("<BI"), 0xC1
# Only a sensor knows what its plug-in sent and received, so it reports that in floats after its estimate. The totals
# are the messages and bits delivered to it, those that it sent, and the bits of its packet on a shared radio. A bit
# follows for each slot that had no message.
TOTALS = 5
SLOTS_PER_NUMBER = 48  # fewer than the 53 bits that a float holds exactly


class BadMessage(Exception):
    pass


def encode(message: Any, columns: int) -> bytes:
    """Packs a message. A value shaped like the reading, or a flat tuple of those and numbers, is sent as floats."""
    if message is None:
        return b""
    if type(message) is float:
        return _ONE_FLOAT.pack(_FLOAT_CODE, message)
    if type(message) is tuple and len(message) < 100 and set(map(type, message)) == {float}:
        return pack(msgpack.ExtType(_TUPLE, pack(message)))
    return encode_as_it_is(_as_floats(message, columns))


def encode_as_it_is(message: Any) -> bytes:
    try:
        payload = pack(_packable(message, 0))
    except (OverflowError, UnicodeError) as error:
        raise BadMessage(f"it cannot be packed: {error}") from None
    if len(payload) > PAYLOAD_LIMIT_BYTES:
        raise BadMessage(f"it takes {len(payload):,} bytes, and a message may hold at most {PAYLOAD_LIMIT_BYTES:,}")
    return payload


def sized(payload: bytes, bits: Any) -> bytes:
    """Returns the payload with the size that its rule charges for it. With None, its contents are counted."""
    if bits is None or not payload:
        return payload
    if isinstance(bits, bool) or not isinstance(bits, Real) or not 0 <= float(bits) < 2**32 or bits % 1:
        raise BadMessage(f"its size must be a whole number of bits from 0 to 2**32 - 1, not {reprlib.repr(bits)}")
    return _SIZED.pack(_SIZED_CODE, int(float(bits))) + payload


def decode(payload: bytes) -> Any:
    try:
        return _unpack(payload[_SIZED.size :] if payload[0] == _SIZED_CODE else payload)
    except (ValueError, TypeError, RecursionError, msgpack.UnpackException) as error:
        raise BadMessage(f"it cannot be read: {error}") from None


def decode_all(senders: Iterable[str], arrived: Sequence[bytes | None]) -> tuple[dict[str, Any], int]:
    """Returns the messages by their senders, and the bits that are charged for them."""
    payloads = [*filter(None, arrived)]
    layout, codes = _floats_in_a_row(len(payloads))
    if len(joined := b"".join(payloads)) == layout.size and joined[:: _ONE_FLOAT.size] == codes:
        heard = dict(zip(compress(senders, arrived), layout.unpack(joined)))  # noqa: B905 (the keyword is slow)
        return heard, NUMBER_BITS * len(payloads)
    heard = {}
    for sender, payload in zip(compress(senders, arrived), payloads, strict=True):
        try:
            heard[sender] = decode(payload)
        except BadMessage as error:
            raise BadMessage(f"the message from {sender} is refused: {error}") from None
    return heard, sum(map(_size_bits, payloads, heard.values()))


@lru_cache(256)
def _floats_in_a_row(count: int) -> tuple[struct.Struct, bytes]:
    """Returns the layout of this many payloads of one float each, and the codes with which they begin."""
    return struct.Struct(">" + "xd" * count), bytes([_FLOAT_CODE]) * count


def size_bytes(message: Any) -> int:
    """Returns the size of a message's contents without their packing, which is how the built-in methods count."""
    if type(message) is float:
        return 8
    if type(message) is tuple:
        return sum(map(size_bytes, message))
    if message is None or isinstance(message, bool):
        return int(message is not None)
    if isinstance(message, int):
        return 8
    if isinstance(message, str | bytes):
        return len(message.encode() if isinstance(message, str) else message)
    if isinstance(message, list | dict):
        return sum(map(size_bytes, message.items() if isinstance(message, dict) else message))
    return int(message.nbytes)


def _size_bits(payload: bytes, message: Any) -> int:
    """Returns the size that is charged for this payload, which holds this message."""
    return _SIZED.unpack_from(payload)[1] if payload[0] == _SIZED_CODE else 8 * size_bytes(message)


def distorted(message: Any, noise: bytes, quantum: float, lie: bytes = b"") -> Any:
    """Applies a lie, quantisation and noise to the first float, or array of floats, that the message holds."""
    lies = unpack_floats(lie)

    def change(value: Any) -> Any:
        if type(value) is float:
            return distort(value, unpack_floats(noise[:8])[0] if noise else None, quantum, lies[0] if lies else None)
        import numpy

        if 0 < len(noise) < 8 * value.size:
            raise BadMessage(
                f"noise is drawn for as many numbers as a reading has, {len(noise) // 8:,}, and its first array has "
                f"{value.size:,}. Put a shorter one first, or leave out the noise"
            )
        draws = numpy.frombuffer(noise, "<f8", value.size).reshape(value.shape) if noise else None
        false = numpy.resize(lies, value.shape) if lies else None  # repeated, to fill an array of any size
        return numpy.asarray(distort(value, draws, quantum, false), value.dtype)

    return change_first(message, _is_floating, change)


def change_first(message: Any, is_wanted: Callable[[Any], bool], change: Callable[[Any], Any]) -> Any:
    """Returns the message with `change` applied to the first value in it that `is_wanted`, at whatever depth."""
    is_done = False

    def visit(value: Any) -> Any:
        nonlocal is_done
        if is_done:
            return value
        if is_done := is_wanted(value):
            return change(value)
        if isinstance(value, tuple | list):
            return type(value)(map(visit, value))
        return {key: visit(item) for key, item in value.items()} if isinstance(value, dict) else value

    return visit(message)


def _is_floating(value: Any) -> bool:
    return type(value) is float or (hasattr(value, "dtype") and value.dtype.kind == "f")


def _as_floats(message: Any, columns: int) -> Any:
    parts = message if isinstance(message, tuple) and message else (message,)
    if not (_is_number(parts[0]) if columns == 1 else _has_shape(parts[0], (columns,))):
        return message
    if not all(_is_number(part) or (columns > 1 and _has_shape(part, (columns,))) for part in parts):
        return message
    floats = tuple(float(part) if _is_number(part) else part.astype(float) for part in parts)
    return floats if isinstance(message, tuple) else floats[0]


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) or _has_shape(value, ())


def _has_shape(value: Any, shape: tuple[int, ...]) -> bool:
    return getattr(value, "shape", None) == shape and getattr(getattr(value, "dtype", None), "kind", "?") in "biufO"


def _packable(value: Any, depth: int) -> Any:
    if value is None or type(value) in (float, int, bool, str, bytes):
        return value
    if depth > _DEEPEST:
        raise BadMessage(f"it is nested more than {_DEEPEST} deep, or holds itself")
    if isinstance(value, tuple | list):
        items = [_packable(item, depth + 1) for item in value]
        return msgpack.ExtType(_TUPLE, pack(items)) if isinstance(value, tuple) else items
    if isinstance(value, Mapping):
        return {_packable(key, depth + 1): _packable(item, depth + 1) for key, item in value.items()}
    if isinstance(value, str):
        return value
    if isinstance(value, bytes | bytearray | memoryview):
        return bytes(value)
    if isinstance(value, Real):
        return int(value) if isinstance(value, Integral) else float(value)
    numpy = sys.modules.get("numpy")  # without it there are no arrays
    if numpy is not None and isinstance(value, numpy.bool_):
        return bool(value)
    if numpy is not None and isinstance(value, numpy.ndarray) and value.dtype.kind in _NUMERIC_KINDS:
        little = value.astype(value.dtype.newbyteorder("<"), copy=False)
        if little.ndim == 1 and little.dtype.str == "<f8":
            return msgpack.ExtType(_VECTOR, little.tobytes())
        return msgpack.ExtType(_ARRAY, pack([little.dtype.str, little.shape, little.tobytes()]))
    raise BadMessage(
        f"it holds {reprlib.repr(value)}, of type {type(value).__name__}. Send numbers, text, bytes and NumPy arrays "
        "of numbers, alone or in tuples, lists and dicts"
    )


def _unpack(data: bytes) -> Any:
    return msgpack.unpackb(data, ext_hook=_extension, strict_map_key=False)


def _extension(code: int, data: bytes) -> Any:
    if code == _TUPLE:
        return tuple(_unpack(data))
    import numpy

    kind, shape, contents = ("<f8", -1, data) if code == _VECTOR else msgpack.unpackb(data)
    if code > _ARRAY or numpy.dtype(kind).kind not in _NUMERIC_KINDS:
        raise ValueError("not an array of numbers")
    return numpy.frombuffer(contents, kind).reshape(shape).copy()


def traffic_width(largest_degree: int) -> int:
    return TOTALS + math.ceil(largest_degree / SLOTS_PER_NUMBER)


def traffic_report(heard: int, heard_bits: int, sent: Sequence[bytes], receivers: int, largest_degree: int) -> bytes:
    """Returns the floats that tell of a sensor's round. `sent` has a payload for each slot."""
    # The messages are often all the same. One is then decoded for all, and a packet holds it only once.
    kinds = {*sent}
    unsent = tuple(slot for slot, payload in enumerate(sent) if not payload) if b"" in kinds else ()
    kinds.discard(b"")
    messages = len(sent) - len(unsent)
    if len(kinds) == 1 and messages >= receivers:
        bits = messages * (packet_bits := _sent_bits(*kinds))
    else:
        sizes = dict(zip(kinds, map(_sent_bits, kinds), strict=True))
        bits = sum(map(sizes.__getitem__, filter(None, sent)))
        packet_bits = bits + ADDRESS_BITS * messages
    return _packed_traffic(largest_degree, len(sent), unsent, heard, heard_bits, messages, bits, packet_bits)


def _sent_bits(payload: bytes) -> int:
    return NUMBER_BITS if payload[0] == _FLOAT_CODE else _size_bits(payload, decode(payload))


@lru_cache(256)  # most rounds have the same traffic as an earlier one
def _packed_traffic(largest_degree: int, slots: int, unsent: tuple[int, ...], *totals: int) -> bytes:
    numbers = [*totals] + [0] * (traffic_width(max(largest_degree, slots)) - TOTALS)
    for slot in unsent:
        numbers[TOTALS + slot // SLOTS_PER_NUMBER] |= 1 << slot % SLOTS_PER_NUMBER
    return pack_floats(numbers)
