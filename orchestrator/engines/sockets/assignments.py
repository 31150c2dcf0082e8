"""What each sensor is told at the start of an attempt: its own part of the network, and nothing more."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from itertools import pairwise

from polyconsensus.node.protocol.messages import Assign, Neighbour, Retries
from polyconsensus.orchestrator.engines.sensor_inputs import sensor_setup
from polyconsensus.orchestrator.engines.sockets.processes.control_socket import ControlSocket
from polyconsensus.orchestrator.run.membership import Epoch, Part
from polyconsensus.orchestrator.run.state import RunState

# A round's work, generously. A sensor that asked again sooner would only add to the load of a machine that is busy.
_LEAST_RETRY_S, _RETRY_S_PER_LINK, _RETRY_S_PER_SENSOR = 0.005, 50e-6, 100e-6
_USUAL_LONGEST_RETRY_S = 0.25
_RETRY_S_PER_NEIGHBOUR = 0.002  # a hub must read all its neighbours' requests, with no more CPU time than one of them
_TRIES_BEFORE_A_CUT = 40  # at least. With half of all datagrams dropped, they all fail once in 100,000 times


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
    epoch, registry, retries = run.epoch(), control.registry, retries_for(run)

    def neighbour(sensor: int, other: int, link: int) -> Neighbour:
        is_dialled = other < sensor and epoch.present[other]
        address = registry.placed[other].registration.address if is_dialled else ""
        is_cut = bool(run.cut[link] or not epoch.present[other])
        return Neighbour(registry.link_key(sensor, other), address, is_cut, attempt)

    for part in epoch.parts:
        for place, sensor in enumerate(part.sensors.tolist()):
            if epoch.present[sensor]:
                restart = bool(epoch.first_round == run.round + 1 and epoch.starting[sensor])
                heading = control.run, attempt, run.round, restart, False, run.round if run.keeps_state else 0
                setup = sensor_setup(run, part, place, run.round + 1)
                yield sensor, Assign(*heading, setup, _neighbours(part, place, neighbour), retries)


def clock_assignment(
    run: RunState, control: ControlSocket, attempt: int, sensor: int, first_round: int, earlier: Mapping[int, int]
) -> Assign:
    """Keys last the whole run, so that the neighbours of a sensor that returns need to be told nothing.

    `earlier` gives the attempt of each sensor that is already running. A process that was given up may be running too,
    hundreds of rounds ahead, and the attempts keep it from pulling this sensor's clock along.
    """
    part, registry = run.epoch().parts[0], control.registry

    def neighbour(sensor: int, other: int, _link: int) -> Neighbour:
        process = registry.placed.get(other)
        address = process.registration.address if process is not None and (other in earlier or other < sensor) else ""
        return Neighbour(registry.lasting_key(sensor, other), address, process is None, earlier.get(other, attempt))

    heading = control.run, attempt, first_round - 1, True, True, first_round - 1
    setup = sensor_setup(run, part, sensor, first_round)
    return Assign(*heading, setup, _neighbours(part, sensor, neighbour), retries_for(run))


def retries_for(run: RunState) -> Retries | None:
    """Where sensors move, only the links that are in range at the start count as work."""
    scenario, network = run.experiment.scenario, run.experiment.network
    if scenario.transport != "udp":
        return None
    network = run.surroundings.start.indexed_by(network)
    first_s = _LEAST_RETRY_S + _RETRY_S_PER_LINK * len(network.links) + _RETRY_S_PER_SENSOR * network.size
    usual_s = min(scenario.round_timeout / _TRIES_BEFORE_A_CUT, _USUAL_LONGEST_RETRY_S)
    return Retries(first_s, max(usual_s, 2 * first_s, _RETRY_S_PER_NEIGHBOUR * int(network.degrees.max())))


def retrying_s(run: RunState) -> float:
    """How long sensors must have asked for a message before its link may be called cut."""
    retries = retries_for(run)
    return 0.0 if retries is None else _TRIES_BEFORE_A_CUT * retries.longest_s


def _neighbours(part: Part, place: int, describe: Callable[[int, int, int], Neighbour]) -> tuple[Neighbour, ...]:
    arcs, sensor = part.network.arcs, int(part.sensors[place])
    own = slice(*arcs.starts[place : place + 2])
    others, links = part.sensors[arcs.sender[own]].tolist(), part.links[arcs.link[own]].tolist()
    return tuple(describe(sensor, other, link) for other, link in zip(others, links, strict=True))
