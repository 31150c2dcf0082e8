"""Cuts the network's arrays into what each sensor is told: its reading, its links, and its faults in a round."""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from polyconsensus.node.protocol.messages import HEARS_NOTHING, SENDS_NOTHING, Plan
from polyconsensus.orchestrator.faults.draws import RoundFaults
from polyconsensus.orchestrator.run.membership import Part
from polyconsensus.topology.network import Floats


def packed(values: Floats) -> bytes:
    return values.astype("<f8").tobytes()


def sensor_faults(part: Part, round_faults: RoundFaults) -> list[Plan | None] | None:
    """One plan for each sensor of the part, or None if nothing befalls any of them."""
    faults, network = part.own(round_faults), part.network
    arcs = network.arcs
    silent = weights = noise = delays = b""
    if (quiet := faults.silent_arcs(network)) is not None:
        silent = (quiet * HEARS_NOTHING + quiet[arcs.reverse] * SENDS_NOTHING).astype(np.uint8).tobytes()
    if faults.drawn is not None:
        weights = packed(part.design.algorithm.weights_for(network, faults.drawn)[arcs.link])
    if faults.noise is not None:
        noise = packed(faults.noise)
    if faults.delay_s is not None or faults.slow_s is not None:
        on_link = 0.0 if faults.delay_s is None else faults.delay_s[arcs.reverse]
        in_sensor = 0.0 if faults.slow_s is None else faults.slow_s[arcs.receiver]
        delays = packed(np.add(on_link, in_sensor))
    if not (silent or weights or noise or delays or faults.quantum):
        return None
    width = 0 if faults.noise is None else 8 * faults.noise.shape[1]
    return [
        Plan(
            silent[first:last],
            weights[8 * first : 8 * last],
            noise[width * first : width * last],
            faults.quantum,
            delays[8 * first : 8 * last],
        )
        for first, last in pairwise(arcs.starts.tolist())
    ]


def longest_delay_s(faults: RoundFaults) -> float:
    return sum(float(delays.max(initial=0.0)) for delays in (faults.delay_s, faults.slow_s) if delays is not None)
