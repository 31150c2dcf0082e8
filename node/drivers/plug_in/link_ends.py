"""Makes both ends of a plug-in's link start afresh together after either has written the other off.

Every frame says in which round its end last started afresh, and whether that end has run out of patience. A message
counts only between ends that started afresh in the same round. So the rules at both ends learn of a link that is cut
one way, and a rule learns of a neighbour that started again too quickly to be missed.
"""

from __future__ import annotations

import struct
from typing import NamedTuple

from polyconsensus.node.rules.health import STATUS, WRITTEN_OFF, Detector, Health, has_given_up

HEADER = struct.Struct("<I?")
_DETECTOR = Detector()


class LinkEnd(NamedTuple):
    fresh_since: int
    health: Health = _DETECTOR.start()
    has_met: bool = False  # a message has counted since this end started afresh

    @property
    def is_open(self) -> bool:
        return bool(self.health[STATUS] != WRITTEN_OFF)


class Outcome(NamedTuple):
    end: LinkEnd
    is_lost: bool = False
    is_back: bool = False  # if both are true, the link was lost first
    payload: bytes = b""


def unheard(round_number: int) -> LinkEnd:
    """Returns the end of a new link, which opens when the neighbour is first heard."""
    return LinkEnd(round_number, _DETECTOR.start(WRITTEN_OFF))


def header(end: LinkEnd) -> bytes:
    return HEADER.pack(end.fresh_since, has_given_up(end.health))


def after_round(end: LinkEnd, frame: bytes | None, round_number: int, patience: int) -> Outcome:
    """Returns what becomes of this end, given the neighbour's frame of this round or None."""
    had_given_up, was_open = has_given_up(end.health), end.is_open
    if frame is None or len(frame) < HEADER.size:
        health = _DETECTOR.after_silence(end.health, patience)
        if has_given_up(health) and not had_given_up:
            return Outcome(LinkEnd(round_number + 1, health), is_lost=was_open)
        return Outcome(LinkEnd(end.fresh_since, health, end.has_met))
    fresh_since, other_gave_up = HEADER.unpack_from(frame)
    if end.has_met and other_gave_up and fresh_since <= end.fresh_since:  # it lagged, and later ones overtook it
        return after_round(end, None, round_number, patience)
    is_lost = was_open and (other_gave_up or fresh_since > end.fresh_since)
    # If our last frame said that we had given up, the other end starts afresh just now, and its message is outdated.
    is_current = not other_gave_up and not had_given_up and fresh_since >= end.fresh_since
    stays_open = was_open and not is_lost
    health = _DETECTOR.after_hearing(end.health, not (stays_open or is_current))
    heard = LinkEnd(max(fresh_since, end.fresh_since), health, is_current or (stays_open and end.has_met))
    return Outcome(heard, is_lost, is_current and not stays_open, frame[HEADER.size :] if is_current else b"")
