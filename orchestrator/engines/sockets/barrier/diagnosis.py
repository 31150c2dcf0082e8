"""Works out why a round has stalled, from what the sensors say when they are asked twice, some time apart.

One answer cannot tell a cut link from a message still on its way. Two can.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from polyconsensus.node.protocol.messages import Status
from polyconsensus.topology.network import Network


class Diagnosis(NamedTuple):
    silent: list[int]  # sensors that answered neither time
    unheard: list[tuple[int, int]]  # (receiver, sender): sent before the first answer, missing at the second
    has_progressed: bool  # somebody got further in between


def diagnose(
    neighbours: Mapping[int, Sequence[int]], attempt: int, first: Mapping[int, Status], second: Mapping[int, Status]
) -> Diagnosis:
    """Compares the `first` and the `second` answers. `neighbours` gives each sensor's neighbours by slot."""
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
    has_progressed = any(_progress(before) != _progress(after) for before, after in steady.values())
    return Diagnosis(silent, sorted(unheard), has_progressed)


def describe_stall(network: Network, neighbours: Mapping[int, Sequence[int]], statuses: Mapping[int, Status]) -> str:
    """Names what a round waits for, and not the sensors held up in turn. Returns "" if these answers cannot tell."""
    if silent := [sensor for sensor in neighbours if sensor not in statuses]:
        return describe_silent(network, silent)
    if delayed := [sensor for sensor, status in statuses.items() if not status.has_sent]:
        noun = "sensors" if len(delayed) > 1 else "sensor"
        return f"delayed messages from {noun} {network.names(np.sort(delayed), 5)}"
    for sensor, status in sorted(statuses.items()):
        for slot, sender in enumerate(neighbours.get(sensor, ())):
            if slot in status.waiting_for and _has_sent(statuses[sender], status.round):
                return f"a message from {network.ids[sender]} to {network.ids[sensor]}, which was sent and has not come"
    return ""


def describe_silent(network: Network, sensors: Sequence[int]) -> str:
    names = network.names(np.array(sensors), 5)
    return f"sensor {names}, which does not answer" if len(sensors) == 1 else f"sensors {names}, which do not answer"


def _has_sent(status: Status, round_number: int) -> bool:
    return status.round > round_number or (status.round == round_number and status.has_sent)


def _progress(status: Status) -> tuple[int, bool, tuple[int, ...]]:
    return status.round, status.has_sent, status.waiting_for
