"""A run's summary as typed records, and the one place where they become summary.json and are read back from it.

The names of the fields are the public keys, which docs/runs.md describes.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields
from types import NoneType
from typing import Any, Literal, TypeVar

from polyconsensus.orchestrator.design import Facts
from polyconsensus.orchestrator.run.airtime import AirFigures
from polyconsensus.orchestrator.verdict.error_history import HonestFigures
from polyconsensus.orchestrator.verdict.error_meter import PlainByColumn
from polyconsensus.orchestrator.verdict.goals.base import GoalFigures
from polyconsensus.orchestrator.verdict.settling import Response

_Record = TypeVar("_Record")

EXIT_CODES = {
    "converged": 0,
    "completed": 0,
    "max_rounds": 1,
    "diverged": 1,
    "wrong_mean": 1,
    "stalled": 1,
    "partitioned": 1,
    "failed": 3,
    "interrupted": 130,
}
NO_VERDICT = ("failed", "interrupted")  # the statuses of a run that was cut off before the checkers could judge it


@dataclass(frozen=True)
class MissedLink:
    sender: str  # the key `from`
    receiver: str  # the key `to`
    missed: int


@dataclass(frozen=True)
class ClockFigures:
    missed_messages: int
    missed_by_link: Sequence[MissedLink]  # the worst first
    skipped_rounds: int
    period_seconds: float
    seconds: float
    seconds_to_convergence: float | None


@dataclass(frozen=True)
class FaultsMet:
    planned: Mapping[str, int]  # for each fault that acted, the messages or the sensors that it affected
    unplanned: Mapping[str, int]  # the number of events of each kind
    injected: Sequence[str] = ()


@dataclass(frozen=True)
class PartResult:
    """The verdict on one part of a split network, against the mean of its own sensors' readings."""

    sensors: Sequence[str]
    status: str
    mean: PlainByColumn
    estimate: PlainByColumn
    error: float
    disagreement: float


@dataclass(frozen=True)
class Baseline:
    """What `--method standard` gives. The fields with a default are left out of the JSON where they do not apply."""

    source: Literal["this run", "simulated", "predicted"]
    status: str | None
    rounds: int | None
    tracking_error: float | None = None
    recorded_rounds: int | None = None  # after real sensors have missed messages, the rounds that it could be given
    relative_error: float | None = None  # and its error at the end of those
    air_seconds: float | None = None


@dataclass(frozen=True)
class TrialFigures:
    """The figures of `simulate --trials`. A trial that failed counts as infinite."""

    count: int
    statuses: Mapping[str, int]
    median_rounds: float
    min_rounds: float
    max_rounds: float
    median_messages: float | None = None
    median_bytes: float | None = None
    median_messages_sent: float | None = None
    median_bytes_sent: float | None = None
    median_tracking_error: float | None = None
    median_air_seconds: float | None = None


@dataclass(frozen=True, kw_only=True)
class Summary:
    """A field has a default if an older format lacks it, or if it is filled in after the last round."""

    format_version: int
    version: str
    versions: Mapping[str, str] = field(default_factory=dict)
    status: str
    message: str
    method: str
    label: str
    repair: bool = False
    sync: str | None = None
    seed: int
    nodes: int
    links: int
    one_way_links: int = 0
    moves: bool = False
    columns: Sequence[str]
    rounds: int
    hold: int = 0
    held: bool | None = None
    touched_in_round: int | None = None
    settling_rounds: int | None = None  # after the last disturbance
    peak_error: float | None = None
    settling: Sequence[Response] = ()
    relative_error: float
    column_errors: Sequence[float] | None = None
    goal: GoalFigures  # in the JSON, its keys stand at the top level
    drift: float
    cause: str | None
    target: str = "mean"
    mean: PlainByColumn
    messages: int
    bytes: int | None = None
    messages_sent: int | None = None
    bytes_sent: int | None = None
    air: AirFigures | None = None  # in the JSON, its keys stand at the top level, and are null with no medium
    clock: ClockFigures | None  # in the JSON, its keys stand at the top level, and are null where rounds wait
    rounds_per_second: float
    faults_fired: int
    faults: FaultsMet
    sensors_lost: int
    honest: HonestFigures | None = None
    redesigns: int
    parts: Sequence[PartResult]
    design: Facts
    notes: Sequence[str]
    warnings: Sequence[str]
    estimates: Mapping[str, PlainByColumn]
    engine: Literal["simulator", "processes"] = "simulator"
    frames_sent: int | None = None
    dropped_frames: Mapping[str, int] = field(default_factory=dict)
    directory: str | None = None
    standard: Baseline | None = None
    requirements: Sequence[Mapping[str, Any]] = ()  # as `requirements.judge` gives them, for comparisons too
    trials: TrialFigures | None = None  # left out of the JSON of a single run

    @property
    def exit_code(self) -> int:
        """The code of the status, or 1 where a run that succeeded has missed a requirement."""
        return EXIT_CODES[self.status] or int(any(not each["met"] for each in self.requirements))

    def to_json(self) -> dict[str, Any]:
        """Returns the object that summary.json holds, except that numbers which are not finite are still floats."""
        nested = {
            "faults": {**asdict(self.faults), "injected": list(self.faults.injected)},
            "honest": None if self.honest is None else asdict(self.honest),
            "parts": [asdict(part) for part in self.parts],
            "design": self.design.to_json(),
            "standard": None if self.standard is None else _baseline_keys(self.standard),
            "requirements": list(self.requirements),
        }
        spliced = {
            "goal": asdict(self.goal),
            "air": dict.fromkeys(_names(AirFigures)) if self.air is None else asdict(self.air),
            "clock": _clock_keys(self.clock),
            "trials": {} if self.trials is None else {"trials": asdict(self.trials)},
        }
        keys: dict[str, Any] = {}
        for name in _names(Summary):
            keys |= spliced.get(name, {name: nested.get(name, getattr(self, name))})
        return keys

    @classmethod
    def from_json(cls, keys: Mapping[str, Any]) -> Summary:
        """Reads the summary of any release. Raises LookupError, TypeError or AttributeError if it is damaged."""
        for key, kinds in _CHECKED_KINDS.items():
            if not isinstance(keys[key], kinds):
                raise KeyError(key)
        unplanned = keys["faults"]["unplanned"]
        # Format 1 has only the counts of losses and returns.
        lost = keys.get("sensors_lost", unplanned.get("sensor_lost", 0) - unplanned.get("sensor_rejoined", 0))
        return _read(
            cls,
            keys,
            versions={**keys.get("versions", {})},
            relative_error=_number(keys["relative_error"]),
            drift=_number(keys["drift"]),
            goal=_read(GoalFigures, keys),
            air=None if keys.get("air_seconds") is None else _read(AirFigures, keys),
            clock=None if keys.get("missed_messages") is None else _read_clock(keys),
            faults=_read(FaultsMet, keys["faults"]),
            sensors_lost=lost,
            honest=keys.get("honest") and _read(HonestFigures, keys["honest"]),
            parts=[_read(PartResult, part) for part in keys["parts"]],
            design=Facts.from_json(keys["design"]),
            standard=keys.get("standard") and _read(Baseline, keys["standard"]),
            trials=keys.get("trials") and _read_trials(keys["trials"]),
        )


# The keys that every reader of a summary relies on.
_CHECKED_KINDS: dict[str, type | tuple[type, ...]] = {
    **dict.fromkeys(("status", "message", "method", "label"), str),
    **dict.fromkeys(("rounds", "messages"), int),
    **dict.fromkeys(("estimates", "design", "faults"), dict),
    "relative_error": (int, float, NoneType),
    "mean": (int, float, list, NoneType),
}


def _names(record: Any) -> list[str]:
    return [entry.name for entry in fields(record)]


def _baseline_keys(baseline: Baseline) -> dict[str, Any]:
    always = ("source", "status", "rounds")
    return {key: value for key, value in asdict(baseline).items() if value is not None or key in always}


def _clock_keys(clock: ClockFigures | None) -> dict[str, Any]:
    if clock is None:
        return dict.fromkeys(_names(ClockFigures))
    links = [{"from": link.sender, "to": link.receiver, "missed": link.missed} for link in clock.missed_by_link]
    return vars(clock) | {"missed_by_link": links}


def _read(record: type[_Record], keys: Mapping[str, Any], **converted: Any) -> _Record:
    return record(**{name: keys[name] for name in _names(record) if name in keys} | converted)


def _read_clock(keys: Mapping[str, Any]) -> ClockFigures:
    links = [MissedLink(link["from"], link["to"], link["missed"]) for link in keys["missed_by_link"]]
    return _read(ClockFigures, keys, missed_by_link=links)


def _read_trials(keys: Mapping[str, Any]) -> TrialFigures:
    endless = {name: math.inf for name in ("median_rounds", "min_rounds", "max_rounds") if keys[name] is None}
    return _read(TrialFigures, keys, **endless)


def _number(value: float | None) -> float:
    """JSON has null in place of a number that is not finite."""
    return math.nan if value is None else value
