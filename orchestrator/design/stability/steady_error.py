"""The error that remains while the readings keep changing: a sensor's RMS error, in the readings' units.

It is rehearsed on probes with the signal's statistics. A two-tap rule also has a closed form, which leaves out the
scatter that random faults and noise add. On the eigenvalue λ it turns the readings' changes into errors by

    H(z) = (1 − β/z) / ((1 − 1/z)(1 − β/z) + s(1 − λ)/z).
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import lru_cache
from itertools import pairwise

import numpy as np

from polyconsensus.node.rules.steps import TwoTap
from polyconsensus.orchestrator.arrays.algorithm import Algorithm
from polyconsensus.orchestrator.arrays.exchange import start_exchange
from polyconsensus.orchestrator.design.problem.phases import steady_phase
from polyconsensus.orchestrator.design.stability.rehearsal import affordable_rounds
from polyconsensus.orchestrator.faults.draws import draw_faults
from polyconsensus.orchestrator.faults.model import FaultModel
from polyconsensus.orchestrator.random_streams import stream
from polyconsensus.topology.network import Floats
from polyconsensus.topology.readings.series import Statistics, spread_of

_WARM_UP = 200  # rounds; twice as many are then measured
_LEAST_WARM_UP = 50
_PROBES_FOR_SPREAD = 20_000  # readings drawn to measure a spread, which is then right to about 0.5 %
_IDLE_MOMENTS = 40  # rounds over which those readings are shared out, for the error of a sensor that does nothing


def warm_up_rounds(model: FaultModel, algorithm: Algorithm, columns: int) -> int:
    """Returns the rounds that a rehearsal can give its first error to die away, or 0 if it can afford too few."""
    rounds = min(affordable_rounds(model, algorithm, columns) // 3, _WARM_UP)
    return rounds if rounds >= _LEAST_WARM_UP else 0


def rehearsed_squares(
    model: FaultModel, algorithm: Algorithm, signal: Statistics, purpose: str, number: int, probes: int, columns: int
) -> Floats:
    """Returns the mean squared error in each column. There is one probe for them all, or one for each."""
    warm_up, size = warm_up_rounds(model, algorithm, columns), model.network.size
    quick, scale, measured = _sped_up(signal, warm_up)
    # Starting from agreement leaves little to die away.
    series = replace(quick, spread=0.0).probe(size * probes, stream(number, purpose, "signal"))
    first, squares = series.at(0), np.zeros(columns)
    exchange = start_exchange(model.network, algorithm, np.zeros((size, columns)))
    draws = draw_faults(steady_phase(model), number, purpose=purpose)
    for round_number in range(1, warm_up + measured + 1):
        readings = scale * (series.at(round_number) - first).reshape(size, probes)
        exchange.set_readings(readings)
        estimates = exchange.step(next(draws))
        if round_number > warm_up:
            error = estimates - readings.sum(axis=0) / size
            squares += np.einsum("ij,ij->j", error, error)
    return np.nan_to_num(squares / (size * measured), nan=np.inf, posinf=np.inf)


def _sped_up(signal: Statistics, warm_up: int) -> tuple[Statistics, float, int]:
    """Returns a signal that repeats within the rehearsal, a factor that restores the error, and the rounds to use.

    Once a rule has time to settle, its error is proportional to a sine's speed, and its square to the rate of steps.
    """
    if signal.period is not None:
        period = min(signal.period, 4 * warm_up)
        cycles = math.floor(4 * warm_up / period)
        return replace(signal, period=period), period / signal.period, round(cycles * period / 2)
    hold = min(signal.rounds_per_sample, warm_up)
    return replace(signal, rounds_per_sample=hold), (hold / signal.rounds_per_sample) ** 0.5, 2 * warm_up // hold * hold


def two_tap_error(rule: TwoTap, eigenvalues: Floats, signal: Statistics) -> float:
    """Returns the steady error of a stable two-tap rule, from the closed form."""
    frequencies, powers = _lines(signal)
    delay = np.exp(-2j * np.pi * frequencies)
    lag = 1 - rule.momentum * delay
    poles = (1 - delay) * lag / delay + rule.step * (1 - eigenvalues[:, None])
    squares = (1 / (poles.real**2 + poles.imag**2)) @ (powers * np.abs(lag) ** 2)
    return math.sqrt(squares.sum() / (len(eigenvalues) + 1))


@lru_cache(1)
def _lines(signal: Statistics) -> tuple[Floats, Floats]:
    """Returns the spectrum of the changes in which sensors differ: cycles a round, and the mean square at each."""
    amplitude, step, hold = signal.amplitude or 0.0, signal.step_size or 0.0, signal.rounds_per_sample
    if signal.period is not None:
        # Phases lie within half a turn, so the sensors have (2/π)² of the power in common.
        power = 2 * (amplitude * math.sin(math.pi / signal.period)) ** 2 * (1 - 4 / math.pi**2)
        return np.array([1 / signal.period]), np.array([power])
    if signal.kind == "table":
        low, high, powers = np.reshape(signal.bands, (-1, 3)).T
    else:
        low, high = np.array(list(pairwise([0.0, *np.geomspace(1e-6, 0.5, 120 if hold == 1 else 30)]))).T
        # A step goes between independent levels, each uniform within the amplitude.
        density = 4 / 3 * (amplitude * np.sin(np.pi * (low + high) / 2)) ** 2 if amplitude else step**2
        powers = 2 * (high - low) * density
    # Changes that come every N rounds show each frequency f of the samples at (m ± f)/N. High m are taken in groups.
    edges = np.unique(np.geomspace(1, hold + 1, 30).round()) - 1
    halves, counts = np.floor((edges[:-1] + edges[1:] - 1) / 2)[:, None], np.diff(edges)[:, None]
    frequencies = np.where(halves % 2, (halves + 1) / 2 - (low + high) / 2, halves / 2 + (low + high) / 2) / hold
    return frequencies.ravel(), (counts * powers / hold**2).ravel()


def first_spread(signal: Statistics) -> float:
    """Returns the standard deviation of round 0's readings, to which a run's errors are relative."""
    still = replace(signal, spread=0.0).probe(_PROBES_FOR_SPREAD, stream(0, "spread probe"))
    return math.hypot(signal.spread, spread_of(still.at(0)))


def idle_error(signal: Statistics, rounds: int) -> float:
    """Returns a sensor's RMS error over the second half of the run, if it only reports its own reading."""
    if signal.kind == "walk":
        steps = 0.75 * rounds / signal.rounds_per_sample
        return math.hypot(signal.spread, (signal.step_size or 0.0) * math.sqrt(steps))
    draws = stream(0, "idle probe")
    still = replace(signal, spread=0.0).probe(_PROBES_FOR_SPREAD // _IDLE_MOMENTS, draws)
    moments = rounds * (1 + draws.random((_IDLE_MOMENTS,))) / 2
    return math.sqrt(signal.spread**2 + np.mean([spread_of(still.at(int(moment))) ** 2 for moment in moments]))
