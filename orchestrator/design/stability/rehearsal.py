"""Runs an algorithm on probe readings and on faults drawn for the purpose, which no real run will meet.

Effort is bounded by a count of operations and never by a clock, so a design is the same on every machine.
"""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Iterator
from copy import copy
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import islice, tee

import numpy as np

from polyconsensus.orchestrator.arrays.algorithm import Algorithm
from polyconsensus.orchestrator.arrays.exchange import start_exchange
from polyconsensus.orchestrator.design.problem.expected_matrix import delivered_shares, links_in_use, sampled_networks
from polyconsensus.orchestrator.design.problem.phases import (
    all_phases,
    random_phases,
    scheduled_rounds,
    shortened,
)
from polyconsensus.orchestrator.design.stability.divergence import BLOW_UP, rounds_allowed_above
from polyconsensus.orchestrator.faults.draws import draw_faults
from polyconsensus.orchestrator.faults.fate import LinkFate
from polyconsensus.orchestrator.faults.model import FaultModel
from polyconsensus.orchestrator.faults.round_faults import RoundFaults
from polyconsensus.orchestrator.random_streams import stream
from polyconsensus.topology.network import Floats, Mask

DEPTH = 1e-9  # the relative error at which a rehearsal has seen enough
_TELLING = 1e-4  # a mode that grows has surfaced by the time the rest have shrunk this far
_WORK = 3.5e7  # one rehearsal of 50 sensors, in updates of one link in one column
_ROUND_OVERHEAD = 12_000  # what a round costs in the same unit, however small the network
_FORECAST_TRIALS = 9
_TRIALS_OF_A_SWING = 30  # enough to meet, 19 times in 20, a divergence that strikes one run in ten
_SWING = math.log(30)  # an error that climbs by this factor is on a random walk
_RIPPLE = math.log(2)  # an error that never climbs by this factor falls steadily
_STEADY_WORTH = 3  # trials whose error falls steadily differ little from each other, so each counts as this many
_FEWEST_FORECAST_TRIALS = 2
_FEW_LINKS = 500  # up to which draws are kept for the next candidate. With more, they would fill the memory
_LONG_PHASE = 100  # rounds, from which a phase is also rehearsed alone
_OVERFLOWED = math.log(1e149)  # just below where a trial clips its errors
_LEVEL = -1e-12  # a slope that rounding alone could give
_STRESS = 0.3  # a test of the margin loses this much more, in proportion to what is lost already
_STRESS_ROUNDS = 300
_STRESS_LAGS = 40  # it lasts at least this many lags, since the error swings once in every few
_OPENING_SWING_ROUNDS = 200  # no filter swings wide by design for longer than this


@dataclass(frozen=True, eq=False)
class Trial:
    """The natural logarithm of the relative error: a row a round from round 0, a column a candidate."""

    log_errors: Floats
    cycle: int  # the rounds after which the rule's steps repeat
    scheduled: int = 0  # rounds until the last listed fault began or ended
    skipped: int = 0  # rounds cut from long phases

    @property
    def blew_up(self) -> Mask:
        """Whether the checker would have stopped this run as diverged."""
        too_many = rounds_allowed_above(self.cycle) + 1
        above = np.cumsum(self.log_errors > math.log(BLOW_UP), axis=0)
        stayed_above: Mask = (above[too_many:] - above[:-too_many] == too_many).any(axis=0)
        return np.asarray(stayed_above | (self.log_errors >= _OVERFLOWED).any(axis=0))

    def swings(self, settled_after: int) -> bool:
        """Returns whether the error ever climbed far: above its start, or from a low point after `settled_after`.

        Such an error is on a random walk, and another draw of the faults may take it all the way to divergence.
        """
        cycle_ends = self.log_errors[:: self.cycle]
        late = cycle_ends[math.ceil(settled_after / self.cycle) :]
        return bool(max(cycle_ends.max(), (late - np.minimum.accumulate(late)).max(initial=0)) > _SWING)

    @property
    def falls_steadily(self) -> bool:
        """Whether the best column's error got far, and never rose much from one cycle to a later one."""
        best = self.log_errors[-1].argmin()
        cycle_ends = self.log_errors[:: self.cycle, best]
        return bool(self.is_telling[best] and (cycle_ends - np.minimum.accumulate(cycle_ends)).max() < _RIPPLE)

    @property
    def is_telling(self) -> Mask:
        """Whether the error fell far enough to call the algorithm stable."""
        is_whole = len(self.log_errors) > self.scheduled
        return np.asarray((self.log_errors[-1] <= math.log(_TELLING)) & ~self.blew_up & is_whole)

    @property
    def is_growing(self) -> Mask:
        """Whether the error ended above its start and still rising, too late for that to be a filter's swing."""
        return np.asarray((self.log_errors[-1] > 0) & (self.slope > 0) & (len(self.log_errors) > _OPENING_SWING_ROUNDS))

    @property
    def has_failed(self) -> bool:
        """Whether the first column diverged, or was on its way there when the trial ended."""
        return bool(self.blew_up[0] or self.is_growing[0])

    @property
    def slope(self) -> Floats:
        """The change a round in each column's log error, over the later half of the rounds that it needed."""
        ends = np.maximum(self._last_above(DEPTH) + 1, 1).clip(max=len(self.log_errors) - 1)
        starts = np.where(ends > self.scheduled, np.maximum(ends // 2, self.scheduled - 1), ends // 2)
        columns = np.arange(len(ends))
        return np.asarray((self.log_errors[ends, columns] - self.log_errors[starts, columns]) / (ends - starts))

    def rounds_to(self, tol: float) -> Floats:
        """Returns each column's rounds to this error, extrapolated past the end, or infinity if it never gets there.

        They are not whole numbers, so that close candidates do not tie.
        """
        columns, last = np.arange(self.log_errors.shape[1]), len(self.log_errors) - 1
        above = self._last_above(max(tol, DEPTH))
        before, after = self.log_errors[above, columns], self.log_errors[np.minimum(above + 1, last), columns]
        slope, target = self.slope, math.log(tol)
        crossing = above + (before - target) / (before - after)
        beyond = np.where(slope < _LEVEL, np.minimum(above + 1, last) + (target - after) / slope, np.inf)
        rounds = np.where(after <= target, crossing, beyond)
        return np.where(self.blew_up, np.inf, rounds)

    def _last_above(self, tol: float) -> np.ndarray:
        return np.asarray(len(self.log_errors) - 1 - (self.log_errors[::-1] > math.log(tol)).argmax(axis=0))


def affordable_rounds(model: FaultModel, algorithm: Algorithm, columns: int = 1) -> int:
    """Returns the most rounds that one trial may take."""
    # The costs are those of one link, relative to a linear rule's update of it.
    per_column = 1 if algorithm.traits.holds_whole_sum and not model.is_one_way else 4
    if algorithm.method.tunes_itself:
        per_column = 16
    drawing = 10 if model.links_change else 3
    per_round = _ROUND_OVERHEAD + links_in_use(model) * (drawing + per_column * columns)
    return int(_WORK * np.clip(model.network.size / 50, 1, 3) / per_round)


def rehearse(model: FaultModel, algorithm: Algorithm, purpose: str, most_trials: int, columns: int = 1) -> list[Trial]:
    """Runs as many trials as are needed and affordable. The algorithm's parameters may hold one value a column."""
    budget = max(affordable_rounds(model, algorithm, columns), 2) // 3
    # Where sensors move each trial has other paths, and the best candidate for one is not the best for the next.
    worth = 1 if model.moves and columns > 1 else _STEADY_WORTH
    trials: list[Trial] = []
    while len(trials) < most_trials and (spent := sum(len(trial.log_errors) for trial in trials)) <= budget:
        is_spent = worth * spent > budget and len(trials) >= _FEWEST_FORECAST_TRIALS
        is_enough = worth * len(trials) >= most_trials or is_spent
        if is_enough and all(trial.falls_steadily for trial in trials):
            break
        trials.append(_whole_schedule(model, algorithm, purpose, len(trials), columns))
    return trials


def _whole_schedule(model: FaultModel, algorithm: Algorithm, purpose: str, number: int, columns: int) -> Trial:
    horizon = max(affordable_rounds(model, algorithm, columns), 2)
    brief = shortened(model, horizon // 2)
    trial = run_trial(brief, algorithm, purpose, number, horizon, columns)
    return replace(trial, scheduled=scheduled_rounds(brief), skipped=model.last_change - brief.last_change)


def rehearse_for_forecast(model: FaultModel, algorithm: Algorithm) -> list[Trial]:
    """Returns trials of the whole schedule, or the trial of one long phase that would blow up even rounding.

    The whole schedule can hide such a phase: it is cut short there, and may begin when nothing is left to grow.
    """
    if algorithm.traits.is_linear:
        phases = [(phase, rounds) for phase, rounds in all_phases(model) if rounds >= _LONG_PHASE]
        for phase, rounds in phases:
            horizon = min(max(affordable_rounds(model, algorithm) // len(phases), _LONG_PHASE), rounds)
            trial = run_trial(phase, algorithm, "rehearsal", 0, horizon, 1)
            if trial.has_failed and trial.slope[0] * rounds > math.log(BLOW_UP / sys.float_info.epsilon):
                return [trial]
    trials = rehearse(model, algorithm, "rehearsal", _FORECAST_TRIALS)
    if any(trial.swings(_last_jolt(model, algorithm, trial)) for trial in trials):
        while len(trials) < _TRIALS_OF_A_SWING and not any(trial.has_failed for trial in trials):
            trials.append(_whole_schedule(model, algorithm, "rehearsal", len(trials), 1))
    return trials


def _last_jolt(model: FaultModel, algorithm: Algorithm, trial: Trial) -> int:
    """Returns the last round in which something planned may lift the error.

    Where sensors move that is any round, because two that meet again settle what was left on their link.
    """
    if model.moves and not algorithm.traits.holds_whole_sum:
        return len(trial.log_errors)
    return trial.scheduled and trial.scheduled + algorithm.patience + trial.cycle


def withstands_more_faults(model: FaultModel, algorithm: Algorithm, columns: int = 1) -> Mask:
    """Returns whether a repaired rule's error still falls in each random phase, with the same W̄ but more loss.

    The extra scatter makes modes of every speed grow alike, so this shows in a short time even on a slow network.
    """
    falls = np.ones(columns, bool)
    for phase in random_phases(model):
        if phase.is_fixed or not falls.any():
            continue
        kept = 1 / (1 + _STRESS * (1 - _delivered_share(phase)))
        if phase.is_one_way:
            harsher = replace(phase, loss=1 - kept * (1 - phase.loss))
        else:
            harsher = replace(phase, link_failure=1 - kept * (1 - phase.link_failure))
        weights = algorithm.weights if algorithm.traits.catches_up else algorithm.weights / kept
        stressed = replace(algorithm, weights=weights).with_repair(patience=math.inf)
        horizon = max(_STRESS_ROUNDS, 8 * algorithm.cycle, _STRESS_LAGS * phase.longest_lag)
        log_errors = run_trial(harsher, stressed, "margin", 0, horizon, columns).log_errors
        quarter = max(len(log_errors) // 4, 1)
        earlier = np.minimum(log_errors[quarter : 2 * quarter].max(axis=0), 0)
        falls &= (log_errors[-quarter:].max(axis=0) < earlier) | (log_errors[-1] <= math.log(DEPTH))
    return falls


def _delivered_share(model: FaultModel) -> float:
    """Returns the share of all messages that arrive. Where sensors move, their busiest moment stands for the rest."""
    if model.moves or (model.links_change and model.collides):
        moment = max(sampled_networks(model), key=lambda moment: len(moment.links))
        faults = tuple(fault for fault in model.faults if fault.arcs is None)
        model = replace(model, network=moment, faults=faults, redraw_radius=None)
    return _mean(delivered_shares(model)) * float(model.up_probability.mean()) if len(model.network.links) else 1.0


def _mean(values: Floats) -> float:
    """Returns the mean, with no rounding if the values are all the same."""
    return float(values[0] + (values - values[0]).mean())


def run_trial(model: FaultModel, algorithm: Algorithm, purpose: str, number: int, horizon: int, columns: int) -> Trial:
    """Runs one trial, until the listed faults are over and the best column is within DEPTH, or all have blown up."""
    probe = stream(number, purpose, "probe").standard_normal((model.network.size, 1))
    probe -= probe.mean()
    probe /= np.linalg.norm(probe)
    readings = np.repeat(probe, columns, axis=1)
    exchange = start_exchange(model.network, algorithm, readings)
    error_of, scheduled = _error_measure(model, algorithm, probe), scheduled_rounds(model)
    restarts = _restarts(model, horizon)
    squares, rounds_above = [np.ones(columns)], 0
    for done, faults in enumerate(islice(_draws(model, purpose, number), horizon)):
        for sensors in restarts.get(done, ()):
            exchange.restart(sensors, readings, done)
        error = error_of(exchange.step(faults))
        squares.append(np.einsum("ij,ij->j", error, error))
        best = np.fmin.reduce(squares[-1])
        rounds_above = 0 if best <= BLOW_UP**2 else rounds_above + 1
        if rounds_above > rounds_allowed_above(algorithm.cycle) or (best <= DEPTH**2 and len(squares) > scheduled):
            break
    return Trial(np.log(np.nan_to_num(squares, nan=np.inf).clip(1e-40, 1e300)) / 2, algorithm.cycle)


def _draws(model: FaultModel, purpose: str, number: int) -> Iterator[RoundFaults]:
    """Yields a trial's faults. Every candidate meets the same, so those of a small network are drawn only once."""
    if links_in_use(model) > _FEW_LINKS:
        return draw_faults(model, number, purpose=purpose)
    return copy(_kept_draws(model, purpose, number))


@lru_cache(6)
def _kept_draws(model: FaultModel, purpose: str, number: int) -> Iterator[RoundFaults]:
    """Returns an iterator that stays at its start. Its copies share what any of them has drawn."""
    return tee(draw_faults(model, number, purpose=purpose), 1)[0]


forget_draws = _kept_draws.cache_clear


def _restarts(model: FaultModel, horizon: int) -> dict[int, list[Mask]]:
    """Returns the sensors that come back from a crash, by the number of rounds done."""
    restarts: dict[int, list[Mask]] = {}
    for fault in model.faults:
        for _, end in fault.windows(model.first_round) if fault.restarts else ():
            if end is None or fault.sensors is None or end - model.first_round >= horizon:
                break
            restarts.setdefault(end - model.first_round, []).append(fault.sensors)
    return restarts


def _error_measure(model: FaultModel, algorithm: Algorithm, probe: Floats) -> Callable[[Floats], Floats]:
    """Returns the function that turns estimates into errors.

    A linear rule without repair is judged only on agreement within each part, since theory says if its sum survives.
    """
    if not algorithm.traits.holds_whole_sum:
        means = np.zeros_like(probe)
        if algorithm.repair:
            for part in model.network.components(~LinkFate(model).written_off_links):
                means[part] = probe[part].mean()
        return lambda estimates: estimates - means
    parts = model.network.components(~LinkFate(model).cut_links(one_way_too=False))
    if len(parts) == 1:
        return (lambda estimates: estimates - estimates[0]) if model.is_one_way else (lambda estimates: estimates)
    leader = np.empty(model.network.size, np.intp)
    for part in parts:
        leader[part] = part[0]
    return lambda estimates: estimates - estimates[leader]
