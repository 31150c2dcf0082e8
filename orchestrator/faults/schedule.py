"""The faults and readings of a run's coming rounds. They are drawn once, so a round that runs again meets the same."""

from __future__ import annotations

from collections import deque
from dataclasses import replace
from typing import Any

import numpy as np

from polyconsensus.orchestrator.faults.draws import RoundFaults, combine, fault_sources, listed_source
from polyconsensus.orchestrator.faults.model import FaultModel
from polyconsensus.orchestrator.faults.notation import Fault
from polyconsensus.topology.network import Floats
from polyconsensus.topology.readings.series import Series

_Acting = list[tuple[Fault, Any]]  # each fault with its draw


class FaultSchedule:
    def __init__(self, model: FaultModel, seed: int, readings: Floats, series: Series | None) -> None:
        self._model, self._seed, self._fixed, self._series = model, seed, readings, series
        self._sources = fault_sources(model, seed, readings.shape[1], "faults")
        self._first_round, self._readings_before = 1, readings
        self._drawn: deque[tuple[_Acting, Floats]] = deque()
        self._rounds: deque[tuple[RoundFaults, Floats]] = deque()  # with the readings in force

    def at(self, round_number: int) -> RoundFaults:
        while (upcoming := self._first_round + len(self._drawn)) <= round_number:
            acting = [(fault, next(draws)) for fault, draws in self._sources if fault.acts_in(upcoming)]
            self._drawn.append((acting, self._fixed if self._series is None else self._series.at(upcoming)))
            self._combine(*self._drawn[-1])
        return self._rounds[round_number - self._first_round][0]

    def readings_in(self, round_number: int) -> Floats:
        self.at(round_number)
        return self._rounds[round_number - self._first_round][1]

    def drop_first(self) -> None:
        self._drawn.popleft()
        self._readings_before = self._rounds.popleft()[1]
        self._first_round += 1

    def follow(self, model: FaultModel) -> None:
        """Takes in faults that were added or shortened by hand. Each gets the draws that a planned one would."""
        old, self._model = self._model.faults, model
        shortened = dict(zip(old, model.faults, strict=False))
        added = [
            listed_source(model, place, self._seed, self._fixed.shape[1], "faults")
            for place in range(len(old), len(model.faults))
        ]
        self._sources = [(shortened.get(fault, fault), draws) for fault, draws in self._sources] + added
        self._rounds.clear()
        for round_number, (acting, readings) in enumerate(self._drawn, self._first_round):
            kept = [(shortened.get(fault, fault), draw) for fault, draw in acting]
            acting[:] = [(fault, draw) for fault, draw in kept if fault.acts_in(round_number)]
            acting += [(fault, next(draws)) for fault, draws in added if fault.acts_in(round_number)]
            self._combine(acting, readings)

    def _combine(self, acting: _Acting, readings: Floats) -> None:
        for fault, _ in acting:
            if fault.kind == "reading" and fault.sensors is not None:
                readings = np.where(fault.sensors[:, None], fault.numbers, readings)
        faults = combine(self._model.network, acting)
        before = self._rounds[-1][1] if self._rounds else self._readings_before
        if readings is not before and not np.array_equal(readings, before):
            faults = replace(faults, readings=readings)
        self._rounds.append((faults, readings))
