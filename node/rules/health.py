"""A link's health: the one failure detector, which every rule that repairs uses, built in or not.

Each end of a link judges it from what it hears. A link is

- live while it delivers, and through a short silence;
- resting while the neighbour is out of range. The rule keeps what the two have traded, and waits for their next
  meeting. If the detector `rests`, a link also does after a silence that loss cannot explain;
- written off after `patience` silent rounds in a row. The rule then takes back what the two have traded.

An end that has run out of patience has given up, and says so in every message until it hears again. An end that hears
this writes the link off too, so the two agree even when the link is cut only one way. Any other message makes it live.

Everything here is elementwise, so it serves one link on floats and all links on arrays.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TypeAlias

from polyconsensus.node.rules.arithmetic import Value, Values, larger, select, smaller

LIVE, RESTING, WRITTEN_OFF = 0.0, 1.0, 2.0

# A health is a tuple. Its places count from the end, so a rule can keep it at the end of its own state for the link.
Health: TypeAlias = Values
STATUS = -1
SILENCE = -2  # the silent rounds in a row, and infinity once this end has given up
DELIVERY = -3  # only where links rest: the share of its messages that the link has lately delivered while live
_RESTS_AFTER = -4  # likewise: the silent rounds that loss alone can explain

_MEMORY_ROUNDS = 32  # the share that a link delivers is a moving average over about this many rounds
_PATIENCE_MARGIN = 4.0  # a learnt patience is this many times the longest silence that a link has come back from
_PATIENCE_DECAY = 1 / 64  # it falls by this in each round, so that one outage does not slow every later write-off


def has_given_up(health: Health) -> Value:
    return health[SILENCE] == math.inf


@dataclass(frozen=True)
class Detector:
    rests: bool = False

    def start(self, status: float = LIVE, has_given_up: bool = False) -> Health:
        silence = math.inf if has_given_up else 0.0
        return (_explained_silence(1.0), 1.0, silence, status) if self.rests else (silence, status)

    def out_of_range(self, health: Health) -> Health:
        """Returns the health after a round out of range. The link rests at once, and the round is not a silent one."""
        return (*health[-len(self.start()) : STATUS], larger(health[STATUS], RESTING))

    def after_hearing(self, health: Health, is_refused: Value) -> Health:
        """Returns the health after a message. That `is_refused` if it says that the other end has given up."""
        status = is_refused * WRITTEN_OFF
        if not self.rests:
            return (0.0, status)
        delivery = health[DELIVERY] + (1.0 - health[DELIVERY]) / _MEMORY_ROUNDS
        return (_explained_silence(delivery), delivery, 0.0, status)

    def after_silence(self, health: Health, patience: Value) -> Health:
        silence, status = health[SILENCE] + 1.0, health[STATUS]
        measures: Values = ()
        if self.rests:
            is_live = status == LIVE
            measures = (health[_RESTS_AFTER], health[DELIVERY] * (1.0 - is_live / _MEMORY_ROUNDS))
            status = select(is_live & (silence >= health[_RESTS_AFTER]), RESTING, status)
        is_patient = silence < patience
        return (*measures, select(is_patient, silence, math.inf), select(is_patient, status, WRITTEN_OFF))


def patience_asked(health: Health, patience: Value) -> Value:
    """Returns the patience that a link's last silence calls for. It serves rules that are told nothing of the faults.

    A silence counts only up to the patience, so a neighbour that returns after a day does not make it four days.
    """
    return _PATIENCE_MARGIN * smaller(health[SILENCE], patience)


def patience_learnt(learnt: Value, most_asked: Value) -> Value:
    """Returns a sensor's patience after one more round, given the most that any of its links has called for."""
    return larger(most_asked, learnt - _PATIENCE_DECAY)


def _explained_silence(delivery: Value) -> Value:
    """Returns the rounds n at which (1 − delivery)^n falls to about 1 in 1,000, and at least 3.

    A logarithm would not give the same bits on floats and on arrays. This is within a round of it, for a
    delivery of up to 0.9.
    """
    return 7.0 / delivery - 4.0
