"""Puts the sensors' reports of a round together into its estimates and deliveries. It touches no socket or clock."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import msgpack
import numpy as np

from polyconsensus.node.protocol.messages import Heard, mark_of
from polyconsensus.orchestrator.faults.deliveries import Deliveries, due_arcs
from polyconsensus.orchestrator.faults.model import FaultModel
from polyconsensus.orchestrator.faults.round_faults import RoundFaults
from polyconsensus.topology.network import Floats, Mask, Network


@dataclass(eq=False)
class Incarnation:
    """What the orchestrator knows of one life of a sensor's process."""

    attempt: int
    first_round: int
    heard_at: float
    released: int  # the last round whose faults it has been sent
    reported: int  # the last round that it has reported
    reports: dict[int, tuple[Heard, float]] = field(default_factory=dict)  # not yet committed, with their arrival
    is_ready: bool = False
    held_at: int | None = 0  # the round that it had reached when it answered the latest `Hold`. None until it does
    last_round: tuple[float, FaultModel | None] = 0, None  # before its planned crash, with the model that gave it
    end: str = ""  # why no further report will come
    failure: tuple[int, str] | None = None  # the round in which its rule raised, and the traceback


def assemble(
    network: Network, incarnations: Mapping[int, Incarnation], present: Mask, round_number: int, planned: RoundFaults
) -> tuple[Floats, Deliveries, int]:
    """Takes the round's reports out of the incarnations of the sensors that are present.

    Returns the estimates, what was delivered, and how many messages the sensors say have come late.
    """
    arcs, sensors = network.arcs, np.flatnonzero(present).tolist()
    reports, arrivals = zip(*(incarnations[sensor].reports.pop(round_number) for sensor in sensors), strict=True)
    # A sensor marks each slot with the incarnation that it heard there, or with 0 if it heard none.
    marks, own_marks = np.zeros(len(arcs.link), np.uint8), np.zeros(network.size, np.uint8)
    marks[present[arcs.receiver]] = np.frombuffer(b"".join([report.marks for report in reports]), np.uint8)
    own_marks[sensors] = [mark_of(incarnations[sensor].attempt) for sensor in sensors]
    # The simulator cannot work out what a process sent after its last report, so that is kept as it was heard.
    overheard = {}
    for arc in np.flatnonzero((marks != 0) & (marks != own_marks[arcs.sender])).tolist():
        receiver = int(arcs.receiver[arc])
        payloads = msgpack.unpackb(reports[sensors.index(receiver)].payloads)
        overheard[arc] = payloads[arc - arcs.starts[receiver]]
    deliveries = Deliveries(
        np.flatnonzero(due_arcs(network, present, planned) & (marks == 0)),
        np.array([sensor for sensor, report in zip(sensors, reports, strict=True) if not report.has_sent], np.intp),
        overheard,
        round(float(np.median(arrivals)), 6),
    )
    estimates = np.frombuffer(b"".join([report.estimate for report in reports]), "<f8").reshape(len(sensors), -1)
    return estimates, deliveries, sum(report.late for report in reports)
