"""What each sensor is told: its own part of the network when an attempt opens, and its own faults in each round."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import pairwise

import numpy as np

from polyconsensus.node.protocol.encoding import encode, pack
from polyconsensus.node.protocol.messages import Assign, Neighbour, Release, Retries
from polyconsensus.node.transport.router import HANG_UP_BYTES
from polyconsensus.orchestrator.engines.sensor_inputs import sensor_plans, sensor_setup, silent_codes
from polyconsensus.orchestrator.engines.sockets.processes.control_socket import ControlSocket
from polyconsensus.orchestrator.faults.round_faults import RoundFaults
from polyconsensus.orchestrator.run.membership import Epoch, Part
from polyconsensus.orchestrator.run.state import RunState
from polyconsensus.orchestrator.scenario.experiment import Experiment

# A sensor first asks again for a datagram after a generous time for a round's work. Sooner would only add to the load.
_LEAST_RETRY_S, _RETRY_S_PER_LINK, _RETRY_S_PER_SENSOR = 0.005, 50e-6, 100e-6
_USUAL_LONGEST_RETRY_S = 0.25
_RETRY_S_PER_NEIGHBOUR = 0.002  # a hub must read all its neighbours' requests, with no more CPU time than one of them
_TRIES_BEFORE_A_CUT = 40  # at least. With half of all datagrams dropped, they all fail once in 100,000 times
ROOM_BYTES = HANG_UP_BYTES - 4096  # for the faults in a frame. The rest is left for its heading


def neighbours_by_slot(epoch: Epoch) -> dict[int, list[int]]:
    """Returns the neighbours of each sensor that is present, in the order of its slots."""
    neighbours = {}
    for part in epoch.parts:
        senders = part.sensors[part.network.arcs.sender].tolist()
        for sensor, (first, last) in zip(part.sensors.tolist(), pairwise(part.network.arcs.starts), strict=True):
            if epoch.present[sensor]:
                neighbours[sensor] = senders[first:last]
    return neighbours


def barrier_assignments(run: RunState, control: ControlSocket, attempt: int) -> Iterator[tuple[int, Assign]]:
    """Yields each sensor that is present with its `Assign`, for rounds that wait. The higher end of a link dials."""
    epoch, registry, retries = run.epoch(), control.registry, retries_for(run)
    rounds_done = run.round if run.keeps_state else 0

    def neighbour(sensor: int, other: int, link: int) -> Neighbour:
        is_dialled = other < sensor and epoch.present[other]
        address = registry.placed[other].registration.address if is_dialled else ""
        is_cut = bool(run.cut[link] or not epoch.present[other])
        return Neighbour(registry.link_key(sensor, other), address, is_cut, attempt)

    for part in epoch.parts:
        for place, sensor in enumerate(part.sensors.tolist()):
            if epoch.present[sensor]:
                restart = bool(epoch.first_round == run.round + 1 and epoch.starting[sensor])
                heading = control.run, attempt, run.round, restart, False, rounds_done
                setup = sensor_setup(run, part, place, run.round + 1)
                yield sensor, Assign(*heading, setup, _neighbours(part, place, neighbour), retries)


def clock_assignment(
    run: RunState, control: ControlSocket, attempt: int, sensor: int, first_round: int, earlier: Mapping[int, int]
) -> Assign:
    """Returns the `Assign` of a sensor that starts in this round of a run by the clock.

    Its keys last the whole run, so that the neighbours of a sensor that returns need to be told nothing.
    `earlier` gives the attempt of each sensor that is already running. A process that was given up may be running too,
    hundreds of rounds ahead, and the attempts keep it from pulling this sensor's clock along.
    """
    part, registry = run.epoch().parts[0], control.registry

    def neighbour(sensor: int, other: int, _link: int) -> Neighbour:
        process = registry.placed.get(other)
        address = process.registration.address if process is not None and (other in earlier or other < sensor) else ""
        key = registry.link_key(sensor, other, is_lasting=True)
        return Neighbour(key, address, process is None, earlier.get(other, attempt))

    heading = control.run, attempt, first_round - 1, True, True, first_round - 1
    setup = sensor_setup(run, part, sensor, first_round)
    return Assign(*heading, setup, _neighbours(part, sensor, neighbour), retries_for(run))


def retries_for(run: RunState) -> Retries | None:
    """Returns how long sensors wait for a datagram before they ask again, or None unless the run uses UDP."""
    scenario = run.experiment.scenario
    if scenario.transport != "udp":
        return None
    network = run.surroundings.start.indexed_by(run.experiment.network)  # only the links in range make work
    first_s = _LEAST_RETRY_S + _RETRY_S_PER_LINK * len(network.links) + _RETRY_S_PER_SENSOR * network.size
    usual_s = min(scenario.round_timeout / _TRIES_BEFORE_A_CUT, _USUAL_LONGEST_RETRY_S)
    return Retries(first_s, max(usual_s, 2 * first_s, _RETRY_S_PER_NEIGHBOUR * int(network.degrees.max())))


def retrying_s(run: RunState) -> float:
    """Returns how long sensors must have asked for a message before its link may be called cut."""
    retries = retries_for(run)
    return 0.0 if retries is None else _TRIES_BEFORE_A_CUT * retries.longest_s


def release_frames(part: Part, faults: Sequence[RoundFaults], heading: Release) -> list[bytes]:
    """Returns the `Release` of each sensor of the part: the `heading`, with that sensor's faults in its rounds."""
    faults = [part.own(each).spread_over(part.network) for each in faults]
    codes = [silent_codes(part, each) for each in faults]
    plans = [sensor_plans(part, each) for each in faults]
    has_codes, has_plans = any(each is not None for each in codes), any(plans)
    size = part.network.size
    if not has_codes and not has_plans:
        return [encode(heading)] * size
    silent = packed_plans = [b""] * size
    if has_codes:
        arcs = part.network.arcs
        table = np.array([np.zeros(len(arcs.link), np.uint8) if each is None else each for each in codes])
        silent = [table[:, first:last].tobytes() for first, last in pairwise(arcs.starts.tolist())]
    if has_plans:
        packed_plans = [pack([each and each[sensor] for each in plans]) for sensor in range(size)]
    heads = {length: encode(heading._replace(silent_bytes=length)) for length in set(map(len, silent))}
    return [heads[len(codes)] + codes + own for codes, own in zip(silent, packed_plans, strict=True)]


def rounds_in_a_frame(experiment: Experiment) -> int:
    """Returns how many rounds fit in one `Release`, with room for noise and lies that may yet be injected."""
    return max(1, ROOM_BYTES // plan_bytes(experiment, arrays=2))


def plan_bytes(experiment: Experiment, arrays: int) -> int:
    """Returns the most bytes of one sensor's faults in a round. `arrays` of them hold a float a link and column.

    Besides those there is a reading, 72 bytes of packing, and for each link a weight, a delay, a lag and a code.
    """
    degree, columns = int(experiment.network.degrees.max()), int(experiment.readings.shape[1])
    return 72 + 8 * columns + degree * (18 + 8 * columns * arrays)


def _neighbours(part: Part, place: int, describe: Callable[[int, int, int], Neighbour]) -> tuple[Neighbour, ...]:
    arcs, sensor = part.network.arcs, int(part.sensors[place])
    own = slice(*arcs.starts[place : place + 2])
    others, links = part.sensors[arcs.sender[own]].tolist(), part.links[arcs.link[own]].tolist()
    return tuple(describe(sensor, other, link) for other, link in zip(others, links, strict=True))
