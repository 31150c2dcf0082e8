"""A table's readings through time, held as its rows, since times by sensors may be far larger."""

from __future__ import annotations

from functools import cached_property
from itertools import pairwise

import numpy as np

from polyconsensus.topology.network import Floats, Indices
from polyconsensus.topology.readings.series import Bands, Series, Statistics, spread_of

_SURVEYED_SERIES = 256
_SURVEYED_SAMPLES = 2048
_SURVEYED_WINDOWS = 4


class TableSeries(Series):
    """A gap keeps the sensor's last reading, and its first reading also stands for the times before it.

    Row r of `values` is from sample `keys[r] % samples` of sensor `keys[r] // samples`. Keys ascend, and each of
    `sensors` has a reading in every column at some time. NaN is a gap.
    """

    def __init__(self, keys: Indices, values: Floats, sensors: Indices, samples: int, rounds_per_sample: int) -> None:
        super().__init__(rounds_per_sample, samples)
        self.samples, self._keys, self._sensors = samples, keys, sensors
        self._origins = sensors * samples
        self._first_rows = np.searchsorted(keys, self._origins)
        self._values = _without_gaps(keys // samples, values) if np.isnan(values).any() else values

    @property
    def parts(self) -> dict[str, Indices | Floats | int]:
        """The arguments that make this series again."""
        arrays: dict[str, Indices | Floats] = {"keys": self._keys, "values": self._values, "sensors": self._sensors}
        return {**arrays, "samples": self.samples, "rounds_per_sample": self.rounds_per_sample}

    def of(self, places: Indices) -> TableSeries:
        """The series of some of its sensors, over the same times."""
        return TableSeries(self._keys, self._values, self._sensors[places], self.samples, self.rounds_per_sample)

    def _sample(self, number: int) -> Floats:
        rows = np.searchsorted(self._keys, self._origins + number, "right") - 1
        return self._values[np.maximum(rows, self._first_rows)]

    @cached_property
    def statistics(self) -> Statistics:
        length = min(self.samples - 1, _SURVEYED_SAMPLES)
        spread = spread_of(self._sample(0))
        if not length:
            return Statistics("table", self.rounds_per_sample, spread, step_size=0.0)
        starts = np.unique(np.linspace(0, self.samples - 1 - length, _SURVEYED_WINDOWS).astype(int))
        changes = np.stack([self._changes(start, length) for start in starts], axis=1)
        shared = changes.mean(axis=0)
        bands, mean_bands = (_bands(part.reshape(-1, length)) for part in (changes - shared, shared))
        step_size = sum(power for _, _, power in bands) ** 0.5
        return Statistics(
            "table", self.rounds_per_sample, spread, step_size=step_size, bands=bands, mean_bands=mean_bands
        )

    def _changes(self, start: int, length: int) -> Floats:
        """Surveyed sensors by columns by samples."""
        step = -(-len(self._sensors) // max(8, _SURVEYED_SERIES // self._values.shape[1]))
        keys = self._origins[::step, None] + np.arange(start, start + length + 1)
        rows = np.maximum(np.searchsorted(self._keys, keys, "right") - 1, self._first_rows[::step, None])
        changes = np.diff(self._values[:, :_SURVEYED_SERIES][rows], axis=1)
        return np.moveaxis(changes, 1, 2)


def _without_gaps(sensor: Indices, values: Floats) -> Floats:
    filled, rows = values.copy(), np.arange(len(values))
    for column in filled.T:
        gaps = np.flatnonzero(np.isnan(column))
        present = np.delete(rows, gaps)
        after = np.searchsorted(present, gaps)
        earlier, later = present[np.maximum(after - 1, 0)], present[np.minimum(after, len(present) - 1)]
        column[gaps] = column[np.where(sensor[earlier] == sensor[gaps], earlier, later)]
    return filled


def _bands(changes: Floats) -> Bands:
    """The periodogram in bands of about half an octave, scaled to add up to the mean square."""
    length, power = changes.shape[1], float(np.mean(changes * changes))
    if not power:
        return ()
    # The taper keeps slow drift from leaking into the fast bands, which decide the design.
    tapered = changes / power**0.5 * np.hanning(length + 2)[1:-1]
    spectrum = np.mean(np.abs(np.fft.fft(tapered)) ** 2, axis=0)
    lines = np.arange(length)
    folded = np.bincount(np.minimum(lines, length - lines), spectrum) * power / spectrum.sum()
    edges = sorted({0, len(folded), *(min(round(2 ** (k / 2)), len(folded)) for k in range(24))})
    return tuple(
        (max(low - 0.5, 0.25) / length, min((high - 0.5) / length, 0.5), float(folded[low:high].sum()))
        for low, high in pairwise(edges)
    )
