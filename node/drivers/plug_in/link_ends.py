"""Writes silent neighbours off for a rule that heals, so that both ends of a link always start afresh together.

Every frame says since which round its end has been fresh, and whether that end has stopped hearing. A message counts
only between ends that are fresh since the same round. So a rule learns of a link that is cut one way from either end,
and of a neighbour that has started again before it was missed.
"""

from __future__ import annotations

import struct
from typing import NamedTuple

HEADER = struct.Struct("<I?")


class LinkEnd(NamedTuple):
    fresh_since: int
    silent_rounds: int = 0
    is_open: bool = True


class Outcome(NamedTuple):
    end: LinkEnd
    is_lost: bool = False
    is_back: bool = False  # after `is_lost`, where both hold
    payload: bytes = b""


def header(end: LinkEnd, patience: int) -> bytes:
    return HEADER.pack(end.fresh_since, end.silent_rounds >= patience)


def after_round(end: LinkEnd, frame: bytes | None, round_number: int, patience: int) -> Outcome:
    if frame is None or len(frame) < HEADER.size:
        if end.silent_rounds + 1 == patience:
            return Outcome(LinkEnd(round_number + 1, patience, False), is_lost=end.is_open)
        return Outcome(end._replace(silent_rounds=end.silent_rounds + 1))
    fresh_since, is_deaf = HEADER.unpack_from(frame)
    is_lost = end.is_open and (is_deaf or fresh_since > end.fresh_since)
    # Our own word that we were deaf may make the other end start afresh just now.
    is_current = not is_deaf and end.silent_rounds < patience and fresh_since >= end.fresh_since
    stays_open = end.is_open and not is_lost
    heard = LinkEnd(max(fresh_since, end.fresh_since), 0, stays_open or is_current)
    return Outcome(heard, is_lost, is_current and not stays_open, frame[HEADER.size :] if is_current else b"")
