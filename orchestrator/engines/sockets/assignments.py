"""What each sensor is told at the start of an attempt: its own part of the network, and nothing more."""

from __future__ import annotations

from collections.abc import Callable, Container, Iterator
from itertools import pairwise

from polyconsensus.node.protocol.messages import Assign, Neighbour
from polyconsensus.orchestrator.engines.sensor_inputs import sensor_setup
from polyconsensus.orchestrator.engines.sockets.processes.control_socket import ControlSocket
from polyconsensus.orchestrator.run.membership import Epoch, Part
from polyconsensus.orchestrator.run.state import RunState


def neighbours_by_slot(epoch: Epoch) -> dict[int, list[int]]:
    """Of the sensors that are present."""
    neighbours = {}
    for part in epoch.parts:
        senders = part.sensors[part.network.arcs.sender].tolist()
        for sensor, (first, last) in zip(part.sensors.tolist(), pairwise(part.network.arcs.starts), strict=True):
            if epoch.present[sensor]:
                neighbours[sensor] = senders[first:last]
    return neighbours


def barrier_assignments(run: RunState, control: ControlSocket, attempt: int) -> Iterator[tuple[int, Assign]]:
    epoch, registry = run.epoch(), control.registry

    def neighbour(sensor: int, other: int, link: int) -> Neighbour:
        is_dialled = other < sensor and epoch.present[other]
        address = registry.placed[other].registration.address if is_dialled else ""
        return Neighbour(registry.link_key(sensor, other), address, bool(run.cut[link] or not epoch.present[other]))

    for part in epoch.parts:
        for place, sensor in enumerate(part.sensors.tolist()):
            if epoch.present[sensor]:
                restart = bool(epoch.first_round == run.round + 1 and epoch.starting[sensor])
                heading = control.run, attempt, run.round, restart, False, run.round if run.keeps_state else 0
                setup = sensor_setup(run, part, place, run.round + 1)
                yield sensor, Assign(*heading, setup, _neighbours(part, place, neighbour))


def clock_assignment(
    run: RunState, control: ControlSocket, attempt: int, sensor: int, first_round: int, earlier: Container[int]
) -> Assign:
    """Keys last the whole run, so that the neighbours of a sensor that returns need to be told nothing."""
    part, registry = run.epoch().parts[0], control.registry

    def neighbour(sensor: int, other: int, _link: int) -> Neighbour:
        process = registry.placed.get(other)
        address = process.registration.address if process is not None and (other in earlier or other < sensor) else ""
        return Neighbour(registry.lasting_key(sensor, other), address, process is None)

    heading = control.run, attempt, first_round - 1, True, True, first_round - 1
    return Assign(*heading, sensor_setup(run, part, sensor, first_round), _neighbours(part, sensor, neighbour))


def _neighbours(part: Part, place: int, describe: Callable[[int, int, int], Neighbour]) -> tuple[Neighbour, ...]:
    arcs, sensor = part.network.arcs, int(part.sensors[place])
    own = slice(*arcs.starts[place : place + 2])
    others, links = part.sensors[arcs.sender[own]].tolist(), part.links[arcs.link[own]].tolist()
    return tuple(describe(sensor, other, link) for other, link in zip(others, links, strict=True))
