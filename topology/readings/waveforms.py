"""The shapes that generated readings follow. Each gives the readings of any sample, in any order.

A run must replay to the last bit on any machine, so these use only seeded draws and elementwise + - * /.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import Protocol

import numpy as np

from polyconsensus.topology.network import Floats

_SINE_TERMS = [(-1) ** k / math.factorial(2 * k + 1) for k in range(11)]  # within 1e-17 up to a quarter turn
_BLOCK_NUMBERS = 2**16
_BLOCK_SAMPLES = 256
_RECENT_BLOCKS = 4


class Draws(Protocol):
    def random(self, size: tuple[int, ...], /) -> Floats: ...

    def standard_normal(self, size: tuple[int, ...], /) -> Floats: ...


Streams = Callable[[int], Draws]  # the same number always starts the same draws
Waveform = Callable[[int], Floats]
Bands = tuple[tuple[float, float, float], ...]  # lowest frequency, highest, mean square of the change a sample


def sine_of_turns(turns: Floats) -> Floats:
    """sin(2π·turns). The last bit of a library's sine differs between machines."""
    near = turns - np.floor(turns + 0.5)
    angle = np.where(near > 0.25, 0.5 - near, np.where(near < -0.25, -0.5 - near, near)) * math.tau
    square, total = angle * angle, np.full(angle.shape, _SINE_TERMS[-1])
    for term in _SINE_TERMS[-2::-1]:
        total = total * square + term
    return np.asarray(total * angle)


def sine(base: Floats, amplitude: Floats, period: float, streams: Streams) -> Waveform:
    # Phases over a whole turn would cancel, and leave the mean nearly still.
    return partial(_sine_at, base, amplitude, period, streams(0).random(base.shape) / 2)


def _sine_at(base: Floats, amplitude: Floats, period: float, phase: Floats, sample: int) -> Floats:
    return base + amplitude * sine_of_turns(sample / period + phase)


def level(base: Floats, amplitude: Floats, streams: Streams, sample: int) -> Floats:
    return base + amplitude * (2 * streams(sample).random(base.shape) - 1) if sample else base


def tones(base: Floats, own: Bands, shared: Bands, streams: Streams) -> Waveform:
    """A sinusoid in each band: one for each sensor in the bands that are their `own`, and one for all in the rest.

    Only a table's probe has this shape, and no replay depends on a probe.
    """
    low, high, power = np.reshape([*own, *shared], (-1, 3)).T[:, :, None, None]
    place, phase = draws = streams(0).random((2, len(own) + len(shared), *base.shape))
    draws[:, len(own) :] = draws[:, len(own) :, :1]
    frequency = low + (high - low) * place
    amplitude = np.sqrt(power / 2) / sine_of_turns(frequency / 2)
    return partial(_tones_at, base - np.sum(amplitude * sine_of_turns(phase), axis=0), amplitude, frequency, phase)


def _tones_at(centre: Floats, amplitude: Floats, frequency: Floats, phase: Floats, sample: int) -> Floats:
    return np.asarray(centre + np.sum(amplitude * sine_of_turns(sample * frequency + phase), axis=0))


class Walk:
    """Independent Gaussian steps from `base`, drawn a block at a time.

    The starts of blocks are kept ever more thinly with distance, so going back costs about as much as the way back.
    """

    def __init__(self, base: Floats, step_size: float, streams: Streams) -> None:
        self._step_size, self._streams = step_size, streams
        self._length = max(1, min(_BLOCK_SAMPLES, _BLOCK_NUMBERS // base.size))
        self._starts = {0: base}
        self._recent: dict[int, Floats] = {}

    def __call__(self, sample: int) -> Floats:
        number, place = divmod(sample, self._length)
        block = self._recent.pop(number, None)
        self._recent[number] = block = self._reach(number) if block is None else block
        if len(self._recent) > _RECENT_BLOCKS:
            del self._recent[next(iter(self._recent))]
        return np.array(block[place])

    def _reach(self, wanted: int) -> Floats:
        starts = self._starts | {number + 1: block[-1] for number, block in self._recent.items()}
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
