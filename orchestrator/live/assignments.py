"""What each sensor is told at the start of an attempt: its own part of the network, and nothing more."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise

from node.messages import Assign, Neighbour
from orchestrator.course import Course
from orchestrator.live.switchboard import Switchboard
from orchestrator.membership import Epoch
from orchestrator.plans import packed


def neighbours_by_slot(epoch: Epoch) -> dict[int, list[int]]:
    neighbours = {}
    for part in epoch.parts:
        senders = part.sensors[part.network.arcs.sender].tolist()
        for sensor, (first, last) in zip(part.sensors.tolist(), pairwise(part.network.arcs.starts), strict=True):
            neighbours[sensor] = senders[first:last]
    return neighbours


def assignments(course: Course, board: Switchboard, attempt: int, restart: bool) -> Iterator[tuple[int, Assign]]:
    epoch, roster, ids = course.epoch(), board.roster, course.experiment.network.ids
    by_slot = neighbours_by_slot(epoch)
    for part in epoch.parts:
        program, links = part.design.program, part.network.arcs.link
        arcs = zip(program.weights[links].tolist(), course.cut[part.links][links].tolist(), strict=True)
        parameters = dict(program.parameters)
        for sensor in part.sensors.tolist():
            neighbours = tuple(
                Neighbour(
                    ids[other],
                    roster.link_key(sensor, other),
                    roster.seated[other].registration.address if other < sensor else "",
                    *next(arcs),
                )
                for other in by_slot[sensor]
            )
            reading = packed(course.experiment.readings[sensor])
            yield (
                sensor,
                Assign(
                    board.run,
                    attempt,
                    course.round,
                    restart,
                    ids[sensor],
                    reading,
                    program.rule_name,
                    parameters,
                    neighbours,
                ),
            )
