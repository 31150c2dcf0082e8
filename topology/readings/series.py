"""Readings: what is in force in each round, the statistics that a design may know of them, and generated signals.

A run must replay to the last bit on any machine, so signals use only seeded draws and elementwise + - * /.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Literal, Protocol

import numpy as np

from polyconsensus.topology.errors import InputError
from polyconsensus.topology.network import Floats, Indices

_RECENT_SAMPLES = 4
_KINDS = {
    "sine": "a period of 2 to 1e9 rounds, such as sine:300",
    "walk": "the deviation of a round's step, above 0 and at most 1e100, such as walk:0.1",
    "step": "a whole number of rounds between levels, from 1 to 1e9, such as step:200",
}
_SINE_TERMS = [(-1) ** k / math.factorial(2 * k + 1) for k in range(11)]  # within 1e-17 up to a quarter turn
_BLOCK_NUMBERS = 2**16
_BLOCK_SAMPLES = 256
_RECENT_BLOCKS = 4


class Draws(Protocol):
    def random(self, size: tuple[int, ...], /) -> Floats: ...

    def standard_normal(self, size: tuple[int, ...], /) -> Floats: ...


Streams = Callable[[int], Draws]  # the same number always starts the same draws
Bands = tuple[tuple[float, float, float], ...]  # lowest frequency, highest, mean square of the change a sample


@dataclass(frozen=True, eq=False)
class Readings:
    sensors: Indices  # ascending places in the network's ids
    values: Floats  # (len(sensors), len(columns))
    columns: tuple[str, ...]
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    series: Series | None = None  # where readings change; `values` are then those of round 0
    understood: tuple[str, ...] = ()  # how the file was read, in a line or two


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
        return _SIGNALS[self.kind](self, base, amplitude, partial(_probe_stream, seed))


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


def _probe_stream(seed: int, number: int) -> Draws:
    return np.random.default_rng([seed, number])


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
    return _SIGNALS[kind](statistics, base, amplitude, streams)


def _amplitude(base: Floats) -> Floats:
    """Returns a quarter of each column's range. Where all sensors agree, it is a tenth of their reading, or 1."""
    low, high = base.min(axis=0), base.max(axis=0)
    return np.where(high > low, (high - low) / 4, np.where(high != 0, np.abs(high) / 10, 1.0))


def sine_of_turns(turns: Floats) -> Floats:
    """sin(2π·turns). The last bit of a library's sine differs between machines."""
    near = turns - np.floor(turns + 0.5)
    angle = np.where(near > 0.25, 0.5 - near, np.where(near < -0.25, -0.5 - near, near)) * math.tau
    square, total = angle * angle, np.full(angle.shape, _SINE_TERMS[-1])
    for term in _SINE_TERMS[-2::-1]:
        total = total * square + term
    return np.asarray(total * angle)


class _Signal(Series):
    """Seeded readings that move about `base`, each column by its own `amplitude`."""

    def __init__(self, statistics: Statistics, base: Floats, amplitude: Floats, streams: Streams) -> None:
        super().__init__(statistics.rounds_per_sample, None)
        self._statistics, self._base, self._amplitude, self._streams = statistics, base.copy(), amplitude, streams

    @property
    def statistics(self) -> Statistics:
        return self._statistics


class _Sine(_Signal):
    @cached_property
    def _phase(self) -> Floats:
        # Phases over a whole turn would cancel, and leave the mean nearly still.
        return self._streams(0).random(self._base.shape) / 2

    def _sample(self, number: int) -> Floats:
        return self._base + self._amplitude * sine_of_turns(number / (self.statistics.period or 1.0) + self._phase)


class _Steps(_Signal):
    def _sample(self, number: int) -> Floats:
        base = self._base
        return base + self._amplitude * (2 * self._streams(number).random(base.shape) - 1) if number else base


class _Tones(_Signal):
    """A sinusoid in each band: one for each sensor in the sensors' own bands, and one for all in the mean's.

    Only a table's probe has this shape, and no replay depends on a probe.
    """

    def __init__(self, statistics: Statistics, base: Floats, amplitude: Floats, streams: Streams) -> None:
        super().__init__(statistics, base, amplitude, streams)
        own, shared = statistics.bands, statistics.mean_bands
        low, high, power = np.reshape([*own, *shared], (-1, 3)).T[:, :, None, None]
        place, self._phase = draws = streams(0).random((2, len(own) + len(shared), *base.shape))
        draws[:, len(own) :] = draws[:, len(own) :, :1]
        self._frequency = low + (high - low) * place
        self._amplitude = np.sqrt(power / 2) / sine_of_turns(self._frequency / 2)
        self._base = base - np.sum(self._amplitude * sine_of_turns(self._phase), axis=0)

    def _sample(self, number: int) -> Floats:
        tones = self._amplitude * sine_of_turns(number * self._frequency + self._phase)
        return np.asarray(self._base + np.sum(tones, axis=0))


class _Walk(_Signal):
    """Independent Gaussian steps from `base`, drawn a block at a time.

    The starts of blocks are kept ever more thinly with distance, so going back costs about as much as the way back.
    """

    def __init__(self, statistics: Statistics, base: Floats, amplitude: Floats, streams: Streams) -> None:
        super().__init__(statistics, base, amplitude, streams)
        self._step_size = statistics.step_size or 0.0
        self._length = max(1, min(_BLOCK_SAMPLES, _BLOCK_NUMBERS // base.size))
        self._starts = {0: self._base}
        self._blocks: dict[int, Floats] = {}

    def _sample(self, number: int) -> Floats:
        wanted, place = divmod(number, self._length)
        block = self._blocks.pop(wanted, None)
        self._blocks[wanted] = block = self._reach(wanted) if block is None else block
        if len(self._blocks) > _RECENT_BLOCKS:
            del self._blocks[next(iter(self._blocks))]
        return np.array(block[place])

    def _reach(self, wanted: int) -> Floats:
        starts = self._starts | {number + 1: block[-1] for number, block in self._blocks.items()}
        first = max(number for number in starts if number <= wanted)
        block = self._draw(first, starts[first])
        for number in range(first + 1, wanted + 1):
            if _is_kept(number, wanted):
                self._starts[number] = block[-1].copy()
            block = self._draw(number, block[-1])
        self._starts[wanted] = block[0].copy()
        self._starts = {number: start for number, start in self._starts.items() if _is_kept(number, wanted)}
        return block

    def _draw(self, number: int, start: Floats) -> Floats:
        """The block's samples, and the first of the next."""
        moves = self._step_size * self._streams(number).standard_normal((self._length, *start.shape))
        block = np.concatenate([start[None], moves])
        for place in range(self._length):
            block[place + 1] += block[place]
        return block


def _is_kept(number: int, current: int) -> bool:
    return number == 0 or abs(current - number) <= 2 * (number & -number)


_SIGNALS: dict[str, type[_Signal]] = {"sine": _Sine, "walk": _Walk, "step": _Steps, "table": _Tones}
