"""Cuts a part's arrays into what each sensor is told: its reading, its links, and its faults in a round."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from polyconsensus.node.protocol.messages import HEARS_NOTHING, OUT_OF_RANGE, SENDS_NOTHING, Plan, SensorSetup
from polyconsensus.orchestrator.faults.round_faults import RoundFaults
from polyconsensus.orchestrator.run.membership import Part
from polyconsensus.orchestrator.run.state import RunState
from polyconsensus.topology.network import Floats

_NOT_DRAWN = 2  # in `Plan.absent`. Under `--redraw` a link that is not drawn is merely silent


def _packed(values: Floats) -> bytes:
    return values.astype("<f8").tobytes()


def sensor_setup(run: RunState, part: Part, place: int, first_round: int) -> SensorSetup:
    """Returns what the sensor at this place in the part is given when it starts from its reading in this round."""
    network, algorithm = part.network, part.design.algorithm
    own = slice(*network.arcs.starts[place : place + 2])
    target_shape = None if run.experiment.plugin is None else run.experiment.plugin.target_shape
    missing = np.zeros(0, bool) if network.arc_exists is None else ~network.arc_exists
    return SensorSetup(
        network.ids[place],
        _packed(run.surroundings.readings_in(first_round)[part.sensors[place]]),
        tuple(network.ids[sender] for sender in network.arcs.sender[own]),
        _packed(algorithm.weights[network.arcs.link[own]]),
        algorithm.rule_name,
        dict(algorithm.parameters),
        dict(algorithm.repair),
        network.size,
        run.experiment.scenario.seed,
        first_round,
        target_shape is not None,
        target_shape or (),
        run.roster.largest_degree,
        keeps_dialogue=run.experiment.scenario.keep_dialogue,
        unreachable=tuple(np.flatnonzero(missing[network.arcs.reverse[own]]).tolist()) if len(missing) else (),
        unheard=tuple(np.flatnonzero(missing[own]).tolist()),
        moves=network.movement is not None,
    )


def silent_codes(part: Part, faults: RoundFaults) -> NDArray[np.uint8] | None:
    """Returns a code for each slot of each sensor: whether it hears nothing there, and whether it sends nothing."""
    if (quiet := faults.spread_over(part.network).silent_arcs(part.network)) is None:
        return None
    return np.asarray(quiet * HEARS_NOTHING + quiet[part.network.arcs.reverse] * SENDS_NOTHING, np.uint8)


def sensor_plans(part: Part, faults: RoundFaults) -> list[Plan] | None:
    """Returns one plan for each sensor of the part, or None if none needs one."""
    network, arcs = part.network, part.network.arcs
    faults = faults.spread_over(network)
    by_arc: dict[str, NDArray[Any] | None] = {"noise": faults.noise, "lies": faults.lies}
    if faults.drawn is not None:
        by_arc["weights"] = part.design.algorithm.weights_for(network, faults.drawn)[arcs.link]
        code = _NOT_DRAWN if faults.moment is None else OUT_OF_RANGE
        by_arc["absent"] = np.where(faults.drawn, 0, code).astype(np.uint8)[arcs.link]
    if (delays_s := faults.delays_s(network)) is not None:
        by_arc["delays_s"] = delays_s[arcs.reverse]
    if faults.lag is not None:
        by_arc["lags"] = faults.lag[arcs.reverse]
    fields: dict[str, list[Any]] = {
        name: _by_sensor(values, arcs.starts.tolist()) for name, values in by_arc.items() if values is not None
    }
    if faults.readings is not None:
        fields["reading"] = _by_sensor(faults.readings, range(network.size + 1))
    for name, value in (("quantum", faults.quantum), ("longest_lag", faults.longest_lag)):
        if value:
            fields[name] = [value] * network.size
    for name, values in (("clock_rate", faults.clock_rate), ("stuck", faults.stuck)):
        if values is not None:
            fields[name] = values.tolist()
    columns = (fields.get(name) or [default] * network.size for name, default in Plan._field_defaults.items())
    return list(map(Plan, *columns)) if fields else None


def _by_sensor(values: NDArray[Any], starts: Iterable[int]) -> list[bytes]:
    """Cuts an array into the little-endian bytes of each sensor's rows."""
    data = values.astype(values.dtype.newbyteorder("<")).tobytes()
    row_bytes = len(data) // max(1, len(values))
    return [data[row_bytes * first : row_bytes * last] for first, last in pairwise(starts)]
