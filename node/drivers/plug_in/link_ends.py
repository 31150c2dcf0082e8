"""Makes both ends of a plug-in's link start afresh together after either has written the other off.

Every frame says since which round its end has been fresh, and whether that end is deaf. A message counts only between
ends that are fresh since the same round. So a rule learns of a link that is cut one way from either end, and of a
neighbour that has started again before it was missed.
"""

from __future__ import annotations

import struct
from typing import NamedTuple

from polyconsensus.node.rules.health import STATUS, WRITTEN_OFF, Detector, Health, is_deaf

HEADER = struct.Struct("<I?")
_DETECTOR = Detector()


class LinkEnd(NamedTuple):
    fresh_since: int
    health: Health = _DETECTOR.start()

    @property
    def is_open(self) -> bool:
        return bool(self.health[STATUS] != WRITTEN_OFF)


class Outcome(NamedTuple):
    end: LinkEnd
    is_lost: bool = False
    is_back: bool = False  # after `is_lost`, where both hold
    payload: bytes = b""


def unheard(round_number: int) -> LinkEnd:
    """The end of a new link, which opens when the neighbour is first heard."""
    return LinkEnd(round_number, _DETECTOR.start(WRITTEN_OFF))


def header(end: LinkEnd) -> bytes:
    return HEADER.pack(end.fresh_since, is_deaf(end.health))


def after_round(end: LinkEnd, frame: bytes | None, round_number: int, patience: int) -> Outcome:
    was_deaf, was_open = is_deaf(end.health), end.is_open
    if frame is None or len(frame) < HEADER.size:
        health = _DETECTOR.after_silence(end.health, patience)
        if is_deaf(health) and not was_deaf:
            return Outcome(LinkEnd(round_number + 1, health), is_lost=was_open)
        return Outcome(LinkEnd(end.fresh_since, health))
    fresh_since, other_is_deaf = HEADER.unpack_from(frame)
    is_lost = was_open and (other_is_deaf or fresh_since > end.fresh_since)
    # Our own word that we were deaf may make the other end start afresh just now.
    is_current = not other_is_deaf and not was_deaf and fresh_since >= end.fresh_since
    stays_open = was_open and not is_lost
    health = _DETECTOR.after_hearing(end.health, not (stays_open or is_current))
    heard = LinkEnd(max(fresh_since, end.fresh_since), health)
    return Outcome(heard, is_lost, is_current and not stays_open, frame[HEADER.size :] if is_current else b"")
