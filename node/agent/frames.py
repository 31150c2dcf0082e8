"""What agents say to each other besides their estimates. docs/protocol.md gives the layouts."""

from __future__ import annotations

import math
import struct
from typing import NamedTuple

from polyconsensus.node.agent.tally import FIGURES, Tally
from polyconsensus.node.errors import BadFrame

# Agents of different releases must link, so this does not follow the version of the orchestrator's protocol.
PROTOCOL_VERSION = 1
TEXT_LIMIT = 200  # characters of an id, or of a method's description
# An agent's serials start here, and those of release 0.3.0 start at 0. So a `Hello` tells whether its sender knows the
# later frames, and that release can still read it.
FIRST_SERIAL = 1 << 62

ASKS, INVITES, IS_CHILD, IS_FIXED = 1, 2, 4, 8  # the flags of a `Wave`
NEEDS, OFFERS = 1, 2  # those of a `Referral`


class Hello(NamedTuple):
    """Introduces the sender. It is believed only if it answers a challenge, so a recorded one is worthless."""

    incarnation: int
    challenge: int  # 0 for none
    answer: int  # the challenge that the receiver sent, or 0
    serial: int  # the sender's later frames have higher ones
    age_s: float
    period_s: float
    columns: int
    degree: int
    name: str
    method: str


class Presence(NamedTuple):
    """Says that the sender is alive, and that the link counts in its estimate."""

    key: int
    serial: int
    degree: int


class Goodbye(NamedTuple):
    key: int
    serial: int


class Claim(NamedTuple):
    """Says that an incarnation uses an id. Every agent passes it on once, so it reaches the whole network."""

    key: int
    serial: int
    incarnation: int
    number: int  # counts that incarnation's claims
    rival: int  # a younger incarnation with the same id, which must leave, or 0
    age_s: float
    name: str


class Wave(NamedTuple):
    """Says where the sender stands in the audit.

    The flags say that it asks for a `Wave` in return, that it invites the receiver to its wave, that it is the
    receiver's child there, and that it named the receiver with `--peer`.
    """

    key: int
    serial: int
    echo: int  # the serial of the receiver's latest `Wave`
    number: int
    root: int
    known: int  # the number of the latest wave whose result the sender has
    epoch: int  # the latest fresh start that the sender has heard of
    flags: int
    tally: bytes  # a child's, once it is complete


class Result(NamedTuple):
    key: int
    serial: int
    number: int
    root: int
    tally: bytes


class Referral(NamedTuple):
    """Asks any agent for addresses if it has a challenge, and otherwise answers. The flags are about a new link."""

    incarnation: int
    challenge: int
    answer: int
    root: int  # of the sender's last audit, or 0
    flags: int
    addresses: bytes


OfALink = Presence | Goodbye | Claim | Wave | Result
Frame = Hello | Referral | OfALink

_LINK_HEAD = struct.Struct(">2sQQ")  # the code and the version, the key, and the serial
_TALLY = struct.Struct(">IId")
_MOST_AGENTS, _LARGEST_SUM = 1 << 24, 1e300
# Each layout begins with the code and the protocol's version. Texts follow it, or else one field of bytes.
_KINDS: dict[int, tuple[type[Frame], struct.Struct, bool]] = {
    64: (Hello, struct.Struct(">BBQQQQddHH"), True),
    65: (Presence, struct.Struct(">BBQQH"), True),
    66: (Goodbye, struct.Struct(">BBQQ"), True),
    67: (Claim, struct.Struct(">BBQQQQQd"), True),
    68: (Wave, struct.Struct(">BBQQQQQQIB"), False),
    69: (Result, struct.Struct(">BBQQQQ"), False),
    70: (Referral, struct.Struct(">BBQQQQB"), False),
}
_CODES = {kind: code for code, (kind, _, _) in _KINDS.items()}


def encode(frame: Frame) -> bytes:
    """Returns the frame's numbers in a fixed layout, and then its bytes, or each text followed by a newline."""
    code = _CODES[type(frame)]
    layout = _KINDS[code][1]
    if isinstance(last := frame[-1], bytes):
        return layout.pack(code, PROTOCOL_VERSION, *frame[:-1]) + last
    texts = [f"{field}\n" for field in frame if isinstance(field, str)]
    return layout.pack(code, PROTOCOL_VERSION, *frame[: len(frame) - len(texts)]) + "".join(texts).encode()


def addressed(data: bytes, key: int, serial: int) -> bytes:
    """Returns a link's encoded frame with this key and serial."""
    return _LINK_HEAD.pack(data, key, serial) + data[_LINK_HEAD.size :]


def decode(data: bytes) -> Frame:
    try:
        kind, layout, has_texts = _KINDS[data[0]]
        if data[1] != PROTOCOL_VERSION:
            raise BadFrame("other_version")
        numbers, rest = layout.unpack_from(data)[2:], data[layout.size :]
        if not has_texts:
            return kind._make((*numbers, rest))
        *texts, unended = rest.decode().split("\n")
        if unended or not all(map(is_plain_text, texts)):
            raise BadFrame("malformed")
        return kind._make((*numbers, *texts))
    except (struct.error, LookupError, TypeError, UnicodeDecodeError):
        raise BadFrame("malformed") from None


def pack_tally(tally: Tally) -> bytes:
    return _TALLY.pack(*tally[:3]) + struct.pack(f">{len(tally.figures)}d", *tally.figures)


def unpack_tally(data: bytes, figures: int) -> Tally:
    """Raises BadFrame unless the tally has this many figures, and can be added to others without overflow."""
    if len(data) != _TALLY.size + 8 * figures:
        raise BadFrame("malformed")
    agents, released, calm_s = _TALLY.unpack_from(data)
    numbers = struct.unpack_from(f">{figures}d", data, _TALLY.size)
    if not agents or max(agents, released) > _MOST_AGENTS or not all(map(math.isfinite, numbers)):
        raise BadFrame("malformed")
    if max(map(abs, numbers[::FIGURES] + numbers[1::FIGURES])) > _LARGEST_SUM:
        raise BadFrame("malformed")
    return Tally(agents, released, calm_s, numbers)


def is_plain_text(text: str) -> bool:
    return 0 < len(text) <= TEXT_LIMIT and text.isprintable()
