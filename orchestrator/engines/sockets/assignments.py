"""What each sensor is told at the start of an attempt: its own part of the network, and nothing more."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise

from polyconsensus.node.protocol.messages import Assign, Neighbour
from polyconsensus.orchestrator.engines.sensor_faults import packed
from polyconsensus.orchestrator.engines.sockets.processes.control_socket import ControlSocket
from polyconsensus.orchestrator.run.membership import Epoch
from polyconsensus.orchestrator.run.state import RunState


def neighbours_by_slot(epoch: Epoch) -> dict[int, list[int]]:
    neighbours = {}
    for part in epoch.parts:
        senders = part.sensors[part.network.arcs.sender].tolist()
        for sensor, (first, last) in zip(part.sensors.tolist(), pairwise(part.network.arcs.starts), strict=True):
            neighbours[sensor] = senders[first:last]
    return neighbours


def assignments(run: RunState, control: ControlSocket, attempt: int, restart: bool) -> Iterator[tuple[int, Assign]]:
    epoch, registry, ids = run.epoch(), control.registry, run.experiment.network.ids
    by_slot = neighbours_by_slot(epoch)
    for part in epoch.parts:
        algorithm, links = part.design.algorithm, part.network.arcs.link
        arcs = zip(algorithm.weights[links].tolist(), run.cut[part.links][links].tolist(), strict=True)
        parameters = dict(algorithm.parameters)
        for sensor in part.sensors.tolist():
            neighbours = tuple(
                Neighbour(
                    ids[other],
                    registry.link_key(sensor, other),
                    registry.placed[other].registration.address if other < sensor else "",
                    *next(arcs),
                )
                for other in by_slot[sensor]
            )
            reading = packed(run.experiment.readings[sensor])
            yield (
                sensor,
                Assign(
                    control.run,
                    attempt,
                    run.round,
                    restart,
                    ids[sensor],
                    reading,
                    algorithm.rule_name,
                    parameters,
                    neighbours,
                ),
            )
