"""Cuts a part's arrays into what each sensor is told: its reading, its links, and its faults in a round."""

from __future__ import annotations

from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from polyconsensus.node.protocol.messages import HEARS_NOTHING, SENDS_NOTHING, Plan, SensorSetup
from polyconsensus.orchestrator.faults.draws import RoundFaults
from polyconsensus.orchestrator.run.membership import Part
from polyconsensus.orchestrator.run.state import RunState
from polyconsensus.topology.network import Floats


def packed(values: Floats) -> bytes:
    return values.astype("<f8").tobytes()


def sensor_setup(run: RunState, part: Part, place: int, first_round: int) -> SensorSetup:
    """For the sensor at this place in the part, which starts from its reading in this round."""
    network, algorithm = part.network, part.design.algorithm
    own = slice(*network.arcs.starts[place : place + 2])
    target_shape = None if run.experiment.plugin is None else run.experiment.plugin.target_shape
    return SensorSetup(
        network.ids[place],
        packed(run.readings_in(first_round)[part.sensors[place]]),
        tuple(network.ids[sender] for sender in network.arcs.sender[own]),
        packed(algorithm.weights[network.arcs.link[own]]),
        algorithm.rule_name,
        dict(algorithm.parameters),
        dict(algorithm.repair),
        network.size,
        run.experiment.scenario.seed,
        first_round,
        target_shape is not None,
        target_shape or (),
        run.largest_degree,
    )


def silent_codes(part: Part, faults: RoundFaults) -> NDArray[np.uint8] | None:
    """By arc into a sensor, which is by its slot: whether it hears nothing there, and whether it sends nothing."""
    if (quiet := faults.silent_arcs(part.network)) is None:
        return None
    return np.asarray(quiet * HEARS_NOTHING + quiet[part.network.arcs.reverse] * SENDS_NOTHING, np.uint8)


def sensor_plans(part: Part, faults: RoundFaults) -> list[Plan] | None:
    """One plan for each sensor of the part, or None if none needs one."""
    network, arcs = part.network, part.network.arcs
    weights = noise = delays = readings = b""
    if faults.drawn is not None:
        weights = packed(part.design.algorithm.weights_for(network, faults.drawn)[arcs.link])
    if faults.noise is not None:
        noise = packed(faults.noise)
    if (delays_s := faults.delays_s(network)) is not None:
        delays = packed(delays_s[arcs.reverse])
    if faults.readings is not None:
        readings = packed(faults.readings)
    if not (weights or noise or delays or readings or faults.quantum or faults.clock_rate is not None):
        return None
    noise_bytes, reading_bytes = len(noise) // max(1, len(arcs.link)), len(readings) // network.size
    return [
        Plan(
            weights[8 * first : 8 * last],
            noise[noise_bytes * first : noise_bytes * last],
            faults.quantum,
            delays[8 * first : 8 * last],
            readings[reading_bytes * sensor : reading_bytes * (sensor + 1)],
            1.0 if faults.clock_rate is None else float(faults.clock_rate[sensor]),
        )
        for sensor, (first, last) in enumerate(pairwise(arcs.starts.tolist()))
    ]
