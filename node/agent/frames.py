"""What agents say to each other besides their estimates. docs/agent.md gives the layouts."""

from __future__ import annotations

import struct
from typing import NamedTuple

from polyconsensus.node.errors import BadFrame

# Agents of different releases must link, so this does not follow the version of the orchestrator's protocol.
PROTOCOL_VERSION = 1
TEXT_LIMIT = 200  # characters of an id, or of a method's description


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


Frame = Hello | Presence | Goodbye | Claim

_HEAD = struct.Struct(">BB")  # the code, and the protocol's version
_KINDS: dict[int, tuple[type[Frame], struct.Struct]] = {
    64: (Hello, struct.Struct(">QQQQddHH")),
    65: (Presence, struct.Struct(">QQH")),
    66: (Goodbye, struct.Struct(">QQ")),
    67: (Claim, struct.Struct(">QQQQQd")),
}
_CODES = {kind: code for code, (kind, _) in _KINDS.items()}


def encode(frame: Frame) -> bytes:
    """Returns the frame's numbers in a fixed layout, and then each text followed by a newline."""
    code = _CODES[type(frame)]
    numbers = _KINDS[code][1].pack(*(field for field in frame if not isinstance(field, str)))
    texts = "".join(f"{field}\n" for field in frame if isinstance(field, str))
    return _HEAD.pack(code, PROTOCOL_VERSION) + numbers + texts.encode()


def decode(data: bytes) -> Frame:
    try:
        code, version = _HEAD.unpack_from(data)
        kind, layout = _KINDS[code]
        if version != PROTOCOL_VERSION:
            raise BadFrame("other_version")
        *texts, rest = data[_HEAD.size + layout.size :].decode().split("\n")
        if rest or not all(map(is_plain_text, texts)):
            raise BadFrame("malformed")
        return kind._make([*layout.unpack_from(data, _HEAD.size), *texts])
    except (struct.error, KeyError, TypeError, UnicodeDecodeError):
        raise BadFrame("malformed") from None


def is_plain_text(text: str) -> bool:
    return 0 < len(text) <= TEXT_LIMIT and text.isprintable()
