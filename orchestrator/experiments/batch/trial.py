"""One run among many, kept in memory: its verdict, and its error in the rounds that curves are drawn from."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from polyconsensus.orchestrator.errors import RunFailed
from polyconsensus.orchestrator.experiments.single_run import run_in_memory
from polyconsensus.orchestrator.faults.round_faults import RoundFaults
from polyconsensus.orchestrator.records.results import Summary
from polyconsensus.orchestrator.run.engine import Engine
from polyconsensus.orchestrator.run.membership import Designer
from polyconsensus.orchestrator.run.observer import Observer, Row
from polyconsensus.orchestrator.scenario.experiment import Experiment
from polyconsensus.orchestrator.verdict.goals import Score
from polyconsensus.orchestrator.verdict.network_checker import SUCCESSES
from polyconsensus.topology.errors import InputError
from polyconsensus.topology.network import Floats

_SAMPLES_PER_DOUBLING = 1024
SAMPLES = ("errors", "costs", "air_costs")  # the arrays of a trial


@dataclass(frozen=True)
class Cost(Score):
    """Something that a trial spends. A comparison sets the error against each cost, and gives it for each of --tols."""

    column: str  # in the file of its curves
    axis_label: str
    suffix: str  # in the names of that file and of its plot


ROUNDS = Cost("rounds", "rounds", is_count=True, column="round", axis_label="round", suffix="")
BYTES = Cost("bytes_sent", "bytes", is_count=True, column="bytes_sent", axis_label="bytes sent", suffix="_by_bytes")
AIRTIME = Cost(
    "air_seconds", "airtime (s)", is_count=False, column="air_seconds", axis_label="airtime (s)", suffix="_by_airtime"
)
COSTS = (ROUNDS, BYTES, AIRTIME)


@dataclass(frozen=True, eq=False)
class Trial:
    """The fields are the columns of trials.csv. Programs may read those by position, so a new one goes last."""

    seed: int
    status: str  # a run's, or "refused" where there was no design to run
    rounds: int | None = None
    relative_error: float | None = None
    messages: int | None = None
    design: str = ""
    message: str = ""
    warnings: tuple[str, ...] = ()
    errors: Floats = field(default_factory=lambda: np.empty(0))  # relative, in the sampled rounds
    bytes: int | None = None
    sensors_lost: int = 0
    tracking_error: float | None = None
    missed_messages: int | None = None
    target: str | None = None
    repair: bool | None = None
    messages_sent: int | None = None
    bytes_sent: int | None = None
    honest_error: float | None = None  # where sensors lie: how far the worst honest one is from the honest mean
    stayed_in_range: bool | None = None  # and whether they all stayed within the range of the honest readings
    costs: Floats = field(default_factory=lambda: np.empty(0))  # the bytes sent up to each sampled round
    air_seconds: float | None = None
    packets_sent: int | None = None
    collisions: int | None = None
    air_costs: Floats = field(default_factory=lambda: np.empty(0))  # the airtime up to each sampled round
    method_run: str = ""  # which differs from the variant's method where `auto` chose it
    to_tols: Mapping[str, float] = field(default_factory=dict)  # by `tol_column`, for the `--tols` that were reached
    settling_rounds: int | None = None
    peak_error: float | None = None
    plant_error: float | None = None

    @classmethod
    def of(cls, summary: Summary, **others: Any) -> Trial:
        """Returns the trial with this summary. A field that is not among `others` takes the key of the same name."""
        keys = {**summary.to_json(), "design": summary.label, "method_run": summary.method, **others}
        return cls(**{each.name: keys[each.name] for each in fields(cls) if each.name in keys})

    @property
    def has_succeeded(self) -> bool:
        """A trial that lost sensors has not succeeded. It solved another problem, and perhaps a far easier one."""
        return self.status in SUCCESSES and not self.sensors_lost

    @property
    def last_error(self) -> float:
        """The final error, or infinity if the trial diverged, lost sensors or never ran."""
        if self.relative_error is None or self.status == "diverged" or self.sensors_lost:
            return math.inf
        return math.inf if math.isnan(self.relative_error) else self.relative_error

    def spent(self, cost: Cost) -> Floats:
        """Returns what had been spent by each sampled round, if this cost was counted, and then the total."""
        samples = {ROUNDS: _sampled_rounds(len(self.errors)), BYTES: self.costs, AIRTIME: self.air_costs}[cost]
        total = getattr(self, cost.key) or 0
        # The sum of the rounds' airtimes differs from the total in its last bits.
        return np.append(np.where(np.isclose(samples, total, 1e-10, 0), total, samples), total)


def ranked(trials: Sequence[Trial], name: str) -> list[float]:
    """Returns a figure of every trial, the best first. A failed trial's is infinite, so it never flatters a median."""
    values = (getattr(trial, name) if trial.has_succeeded else None for trial in trials)
    return sorted(math.inf if value is None or math.isnan(value) else value for value in values)


def next_sample(round_number: int) -> int:
    """Returns the next round to sample. Every early round is taken, and then ever fewer, to save memory."""
    return round_number + (1 << max(0, (round_number // _SAMPLES_PER_DOUBLING).bit_length() - 1))


def _sampled_rounds(count: int) -> Floats:
    rounds = [0]
    while len(rounds) < count:
        rounds.append(next_sample(rounds[-1]))
    return np.array(rounds[:count], float)


def tol_column(cost: Cost, tol: float) -> str:
    return f"{cost.key}_to_{tol!r}"


class SampledErrors(Observer):
    def __init__(self, tols: Sequence[float] = ()) -> None:
        self.air_costs: list[float] = []
        # For each tolerance, the COSTS of the round since which the error has stayed within it.
        self.reached: dict[float, tuple[float, ...]] = {}
        self._tols = tols
        self._air_seconds = 0.0
        self.errors: list[float] = []
        self.costs: list[float] = []
        self._due = 0
        self._bytes_sent: float = 0

    def round(self, row: Row, estimates: Floats, faults: RoundFaults) -> None:
        self._bytes_sent += row.extra["bytes_sent"]
        self._air_seconds += row.extra.get("air_seconds", 0.0)
        for tol in self._tols:
            if not row.relative_error <= tol:
                self.reached.pop(tol, None)
            elif tol not in self.reached:
                self.reached[tol] = row.round, self._bytes_sent, float(f"{self._air_seconds:.12g}")
        if row.round == self._due:
            self.air_costs.append(self._air_seconds)
            self.costs.append(self._bytes_sent)
            self.errors.append(row.relative_error)
            self._due = next_sample(row.round)


def run_trial(
    experiment: Experiment, engine: Engine, designer: Designer | None = None, tols: Sequence[float] = ()
) -> Trial:
    seed = experiment.scenario.seed
    samples = SampledErrors(tols)
    try:
        summary = run_in_memory(experiment, engine, [samples], designer)
    except InputError as refusal:
        return Trial(seed, "refused", message=str(refusal))
    except RunFailed as failure:
        return Trial(seed, "failed", message=str(failure))
    unplanned = f"The trial of seed {seed} met faults that nobody planned, which the other variants did not."
    honest, air = summary.honest, summary.air
    # A trial that lost sensors, or whose network split, has been judged against another mean.
    reached = {} if summary.sensors_lost or summary.parts else samples.reached
    return Trial.of(
        summary,
        warnings=(unplanned, *summary.warnings) if summary.faults.unplanned else tuple(summary.warnings),
        errors=np.array(samples.errors),
        costs=np.array(samples.costs, float),
        air_costs=np.array(samples.air_costs if air else []),
        honest_error=float(np.array(honest.worst_error, float).max()) if honest else None,
        stayed_in_range=honest.stayed_in_range if honest else None,
        to_tols={
            tol_column(cost, tol): spent
            for tol, costs in reached.items()
            for cost, spent in zip(COSTS, costs, strict=True)
            if air or cost is not AIRTIME
        },
    )
