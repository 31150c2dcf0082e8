"""Readings that change: what is in force in each round, and the statistics that a design may know of them."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np

from polyconsensus.topology.errors import InputError
from polyconsensus.topology.network import Floats
from polyconsensus.topology.readings import waveforms
from polyconsensus.topology.readings.waveforms import Bands, Draws, Streams, Waveform

_RECENT_SAMPLES = 4
_KINDS = {
    "sine": "a period of 2 to 1e9 rounds, such as sine:300",
    "walk": "the deviation of a round's step, above 0 and at most 1e100, such as walk:0.1",
    "step": "a whole number of rounds between levels, from 1 to 1e9, such as step:200",
}


@dataclass(frozen=True)
class Statistics:
    """How readings change, with none of their values. Sizes are in the readings' units, as an RMS over columns."""

    kind: Literal["sine", "walk", "step", "table"]
    rounds_per_sample: int = 1  # the readings hold for this long; for `step`, from one level to the next
    spread: float = 1.0  # the deviation of the base readings, or of a table's first, about their mean
    period: float | None = None  # sine: in rounds
    amplitude: float | None = None  # sine, step: the furthest that a reading moves from its base
    step_size: float | None = None  # walk, table: the deviation of a change; in a table, apart from the mean's own
    # table: the spectrum of those changes, as (lowest, highest) cycles a sample and the mean square between them
    bands: Bands = ()
    mean_bands: Bands = ()  # table: the same for the changes of the mean, which all sensors share
    is_assumed: bool = False  # nothing is known of the readings, so no error may be forecast from this

    def probe(self, sensors: int, rng: Draws) -> Series:
        """A fresh, endless series of one column with these statistics, for rehearsals."""
        seed = int(rng.random((1,))[0] * 2**53)
        base = self.spread * rng.standard_normal((sensors, 1))
        amplitude = np.array([self.amplitude or 0.0])
        return Signal(self, base, amplitude, partial(_probe_stream, seed))


class Series(ABC):
    """With N rounds a sample, sample k holds in rounds kN + 1 to (k + 1)N. Round 0 has the first too."""

    def __init__(self, rounds_per_sample: int, samples: int | None) -> None:
        self.rounds_per_sample, self._samples = rounds_per_sample, samples
        self.last_round = None if samples is None else samples * rounds_per_sample
        self._recent: dict[int, Floats] = {}

    @property
    @abstractmethod
    def statistics(self) -> Statistics: ...

    @abstractmethod
    def _sample(self, number: int) -> Floats: ...

    def at(self, round_number: int) -> Floats:
        """The readings in force, sensors by columns: the same read-only array for as long as nothing changes.

        Rounds may be asked for in any order. After `last_round`, the last sample holds.
        """
        number = max(round_number - 1, 0) // self.rounds_per_sample
        if self._samples is not None:
            number = min(number, self._samples - 1)
        readings = self._recent.pop(number, None)
        if readings is None:
            readings, before = self._sample(number), self._recent.get(number - 1)
            if before is not None and before.tobytes() == readings.tobytes():
                readings = before
            readings.flags.writeable = False
        self._recent[number] = readings
        if len(self._recent) > _RECENT_SAMPLES:
            del self._recent[next(iter(self._recent))]
        return readings


class Signal(Series):
    """Seeded readings that move about `base`, each column by its own `amplitude`."""

    def __init__(self, statistics: Statistics, base: Floats, amplitude: Floats, streams: Streams) -> None:
        super().__init__(statistics.rounds_per_sample, None)
        self._statistics = statistics
        self._waveform = _waveform(statistics, base.copy(), amplitude, streams)

    @property
    def statistics(self) -> Statistics:
        return self._statistics

    def _sample(self, number: int) -> Floats:
        return self._waveform(number)


def _probe_stream(seed: int, number: int) -> Draws:
    return np.random.default_rng([seed, number])


def _waveform(statistics: Statistics, base: Floats, amplitude: Floats, streams: Streams) -> Waveform:
    if statistics.kind == "sine":
        return waveforms.sine(base, amplitude, statistics.period or 1.0, streams)
    if statistics.kind == "walk":
        return waveforms.Walk(base, statistics.step_size or 0.0, streams)
    if statistics.kind == "step":
        return partial(waveforms.level, base, amplitude, streams)
    return waveforms.tones(base, statistics.bands, statistics.mean_bands, streams)


def spread_of(readings: Floats) -> float:
    return float(np.sqrt(np.mean(np.var(readings, axis=0))))


def make_signal(spec: str, base: Floats, streams: Streams) -> Series:
    """Returns the readings that a --signal such as `sine:300` describes. They move about those in `base`."""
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
    """Returns a quarter of each column's range. Where all sensors agree, it is a tenth of their reading, or 1."""
    low, high = base.min(axis=0), base.max(axis=0)
    return np.where(high > low, (high - low) / 4, np.where(high != 0, np.abs(high) / 10, 1.0))
