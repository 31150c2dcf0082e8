"""Why a round has stalled, from what the sensors say when asked twice, some time apart. No socket or clock.

One answer cannot tell a cut link from a message still on its way. Two can.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from polyconsensus.node.protocol.messages import Status


class Diagnosis(NamedTuple):
    silent: list[int]  # sensors that answered neither time
    unheard: list[tuple[int, int]]  # (receiver, sender): sent before the first answer, missing at the second
    is_moving: bool  # somebody got further in between


def diagnose(
    neighbours: Mapping[int, Sequence[int]], attempt: int, first: Mapping[int, Status], second: Mapping[int, Status]
) -> Diagnosis:
    """`neighbours` gives each sensor's neighbours by slot."""
    silent = [sensor for sensor in neighbours if sensor not in first and sensor not in second]
    steady = {
        sensor: (before, after)
        for sensor in neighbours
        if (before := first.get(sensor))
        and (after := second.get(sensor))
        and before.attempt == after.attempt == attempt
    }
    unheard = []
    for sensor, (before, after) in steady.items():
        if before.round != after.round:
            continue
        for slot in set(before.waiting_for) & set(after.waiting_for) & set(range(len(neighbours[sensor]))):
            sender = neighbours[sensor][slot]
            if sender in steady and _has_sent(steady[sender][0], before.round):
                unheard.append((sensor, sender))
    is_moving = any(_place(before) != _place(after) for before, after in steady.values())
    return Diagnosis(silent, sorted(unheard), is_moving)


def _has_sent(status: Status, round_number: int) -> bool:
    return status.round > round_number or (status.round == round_number and status.has_sent)


def _place(status: Status) -> tuple[int, bool, tuple[int, ...]]:
    return status.round, status.has_sent, status.waiting_for
