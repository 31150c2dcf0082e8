"""The notation of --signal: `sine:300`, `walk:0.1` and `step:200`."""

from __future__ import annotations

import math

import numpy as np

from polyconsensus.topology.errors import InputError
from polyconsensus.topology.network import Floats
from polyconsensus.topology.readings.series import Series, Signal, Statistics, spread_of
from polyconsensus.topology.readings.waveforms import Streams

_KINDS = {
    "sine": "a period of 2 to 1e9 rounds, such as sine:300",
    "walk": "the deviation of a round's step, above 0 and at most 1e100, such as walk:0.1",
    "step": "a whole number of rounds between levels, from 1 to 1e9, such as step:200",
}


def make_signal(spec: str, base: Floats, streams: Streams) -> Series:
    """Readings that move about `base`, which is sensors by columns."""
    kind, _, text = (part.strip() for part in spec.lower().partition(":"))
    if kind not in _KINDS:
        raise InputError(f"--signal {spec!r} is not known. Use sine:300, walk:0.1 or step:200")
    try:
        number = float(text)
    except ValueError:
        number = math.nan
    amplitude, spread = _amplitude(base), spread_of(base)
    typical = float(np.sqrt(np.mean(amplitude * amplitude)))
    if kind == "sine" and 2 <= number <= 1e9:
        statistics = Statistics("sine", spread=spread, period=number, amplitude=typical)
    elif kind == "walk" and 0 < number <= 1e100:
        statistics = Statistics("walk", spread=spread, step_size=number)
    elif kind == "step" and 1 <= number <= 1e9 and number.is_integer():
        statistics = Statistics("step", int(number), spread, amplitude=typical)
    else:
        raise InputError(f"--signal {spec!r} needs {_KINDS[kind]}")
    return Signal(statistics, base, amplitude, streams)


def _amplitude(base: Floats) -> Floats:
    """A quarter of each column's range; where all sensors agree, a tenth of their reading, or 1."""
    low, high = base.min(axis=0), base.max(axis=0)
    return np.where(high > low, (high - low) / 4, np.where(high != 0, np.abs(high) / 10, 1.0))
