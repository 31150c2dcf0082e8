"""The frames that let sensors run rounds, each with that sensor's own faults, and how many rounds fit in one."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from polyconsensus.node.protocol.encoding import encode, pack
from polyconsensus.node.protocol.messages import Release
from polyconsensus.node.transport.router import HANG_UP_BYTES
from polyconsensus.orchestrator.engines.sensor_inputs import sensor_plans, silent_codes
from polyconsensus.orchestrator.faults.draws import RoundFaults
from polyconsensus.orchestrator.faults.kinds import Effect
from polyconsensus.orchestrator.run.membership import Part
from polyconsensus.orchestrator.scenario.experiment import Experiment
from polyconsensus.topology.errors import InputError

_ROOM_BYTES = HANG_UP_BYTES - 4096


def release_frames(part: Part, faults: Sequence[RoundFaults], heading: Release) -> list[bytes]:
    """One for each sensor of the part. `heading` gives all but the faults, which are those of its rounds."""
    faults = [part.own(each).spread_over(part.network) for each in faults]
    codes, plans = [silent_codes(part, each) for each in faults], [sensor_plans(part, each) for each in faults]
    has_codes, has_plans, size = any(each is not None for each in codes), any(plans), part.network.size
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
    """At most. It allows for noise and lies, which may yet be injected, wherever one round of them fits."""
    return max(1, _ROOM_BYTES // _plan_bytes(experiment, arrays=2))


def check_frames(experiment: Experiment) -> None:
    """Refuses a sensor whose one round would not fit in a frame."""
    model = experiment.faults
    has_noise = any(fault.is_random for fault in model.with_effect(Effect.DISTORTION))
    # A lie needs an array of its own, and one that shifts a value travels as noise.
    needed, why = _plan_bytes(experiment, 2 if model.with_effect(Effect.FORGERY) else has_noise), "its noise"
    if experiment.scenario.sync == "clock":
        needed, why = 2 * _plan_bytes(experiment, 1), "the report of what it heard"
    if needed > _ROOM_BYTES:
        network = experiment.network
        raise InputError(
            f"sensor {network.ids[network.degrees.argmax()]} has {network.degrees.max():,} neighbours, so with "
            f"{experiment.readings.shape[1]:,} columns {why} would need {needed >> 20} MiB a round, and a frame holds "
            f"{HANG_UP_BYTES >> 20} MiB. Use fewer columns, or `simulate`"
        )


def _plan_bytes(experiment: Experiment, arrays: int) -> int:
    """`arrays` counts those with a value for each link and column."""
    degree, columns = int(experiment.network.degrees.max()), int(experiment.readings.shape[1])
    return 64 + 8 * columns + degree * (17 + 8 * columns * arrays)
