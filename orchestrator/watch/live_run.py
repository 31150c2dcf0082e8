"""What is known of a run while it goes. The engine's thread leaves it here, and the server's comes to fetch it.

Nothing is kept for any one browser: each says what it has already, and gets the rest of what is still here.
"""

from __future__ import annotations

import bisect
import math
import time
from collections import deque
from collections.abc import Mapping
from itertools import groupby
from typing import Any, NamedTuple
from weakref import WeakSet

import numpy as np

from polyconsensus.orchestrator.faults.kinds import Effect
from polyconsensus.orchestrator.faults.notation import Fault, parse_fault
from polyconsensus.orchestrator.faults.round_faults import RoundFaults
from polyconsensus.orchestrator.records.snapshots import snapshot
from polyconsensus.orchestrator.report.drawing.network_view import frame_of
from polyconsensus.orchestrator.run.controls import Controls
from polyconsensus.orchestrator.run.membership import Epoch
from polyconsensus.orchestrator.run.observer import Observer, Row, plant_curves
from polyconsensus.orchestrator.scenario.experiment import Experiment
from polyconsensus.orchestrator.scenario.settings import Scenario
from polyconsensus.topology.network import Floats

_RATE_POINTS = 100
_RATE_WINDOW_S = 2.0
_SAMPLED_SENSORS = 16
_MOST_EVENTS = _MOST_PAST_FAULTS = 300
WHOLE_POINTS = 1500  # the page offers the last 1,500 rounds as a span
_OLD_STRETCHES = 400  # each keeps up to four points
MOST_POINTS = 2 * WHOLE_POINTS + 4 * _OLD_STRETCHES
# A new point is due after this much time, this many rounds, or a change of the error by this factor.
_POINT_INTERVAL_S = 0.02
_LONGEST_STRIDE = 16
_LEVEL_FACTOR = 1.5


class Point(NamedTuple):
    """One round on the curves. Of estimates that have several columns, it keeps the first."""

    round: int
    error: float  # relative
    mean: float
    lowest: float
    highest: float
    samples: list[float]  # of the same few sensors throughout; NaN for one that is absent
    gain: tuple[float, float] | None = None  # the lowest and the highest, where the sensors learn one
    plant: dict[str, list[float]] | None = None  # its error and what it logs, by name


def _is_level(point: Point, round_number: int, error: float, period_s: float) -> bool:
    """Says whether a fast run may leave this round out, because a straight line from the last point passes close to it.

    Only the error is looked at, so a point that also has a plant's curves is never level.
    The wall clock is not asked, since the rounds that were held up by a stall arrive all at once.
    """
    rounds = round_number - point.round
    is_soon = rounds < _LONGEST_STRIDE and rounds * period_s < _POINT_INTERVAL_S
    return is_soon and point.plant is None and point.error / _LEVEL_FACTOR <= error <= point.error * _LEVEL_FACTOR


class History:
    """The points of the page's curves in bounded memory: the latest ones whole, and the older ones thinned.

    One thread adds and another reads. The list is only appended to or replaced, so they need no lock.
    """

    def __init__(self) -> None:
        self._points: list[Point] = []

    def add(self, point: Point) -> None:
        self._points.append(point)
        if len(self._points) > MOST_POINTS:
            self._points = _thinned(self._points[:-WHOLE_POINTS]) + self._points[-WHOLE_POINTS:]

    def after(self, round_number: int) -> list[Point]:
        points = self._points
        return points[bisect.bisect_right(points, round_number, key=lambda point: point.round) :]


def _thinned(points: list[Point]) -> list[Point]:
    """Keeps both ends of each stretch of rounds, and its highest and lowest error, so that a spike stays a spike."""
    length = math.ceil((points[-1].round + 1) / _OLD_STRETCHES)
    kept: dict[int, Point] = {}
    for _, group in groupby(points, lambda point: point.round // length):
        stretch = list(group)
        ranked = sorted(stretch, key=lambda point: point.error)
        kept |= {point.round: point for point in (stretch[0], ranked[0], ranked[-1], stretch[-1])}
    return [kept[round_number] for round_number in sorted(kept)]


class LiveRound(NamedTuple):
    row: Row
    estimates: Floats
    faults: RoundFaults
    epoch: Epoch
    mean: Floats


class ListedFaults:
    """The faults that were planned or injected, as the page lists them."""

    def __init__(self, experiment: Experiment, controls: Controls) -> None:
        self._network = experiment.network
        self._controls = controls
        self._faults = {fault.text: fault for fault in experiment.faults.faults}
        self._withdrawn: WeakSet[Fault] = WeakSet()
        self._prompt: WeakSet[Fault] = WeakSet()  # injected to act as soon as they can, which may be some rounds ahead
        self.revision = 0  # counts the changes, so that a page fetches the list only after one

    def recent(self, round_number: int) -> list[Fault]:
        """Returns the faults that are not over, and the latest of those that are."""
        faults = list(self._faults.values())
        forgotten = set([fault for fault in faults if (fault.end or np.inf) <= round_number][:-_MOST_PAST_FAULTS])
        return [fault for fault in faults if fault not in forgotten]

    def described(self, fault: Fault) -> dict[str, Any]:
        """Returns what the page needs to show a fault, and to tell which of its controls would end it."""
        network, sensors = self._network, fault.sensors
        is_cut = fault.cut_arcs is not None and sensors is None
        return {
            "text": fault.text,
            "kind": fault.kind,
            "first": fault.first,
            "end": fault.end,
            "repeat": fault.repeat,
            "numbers": fault.numbers,
            "isEverywhere": fault.arcs is None and sensors is None and fault.repeat is None,
            "isWithdrawn": fault in self._withdrawn,
            "isPrompt": fault in self._prompt,
            "sensors": [] if sensors is None else np.flatnonzero(sensors).tolist(),
            "links": network.links[np.unique(network.arcs.link[fault.cut_arcs])].tolist() if is_cut else [],
        }

    def take(self, event: Mapping[str, Any], round_number: int) -> None:
        """Notes that a fault was injected or withdrawn by hand."""
        fault = parse_fault(event["fault"], self._network)
        self._faults[fault.text] = fault
        if event["kind"] == "fault_withdrawn":
            self._withdrawn.add(fault)
            if event["replaces"] != fault.text:
                self._faults.pop(event["replaces"], None)
        elif event["round"] <= self._controls.earliest:
            self._prompt.add(fault)
        self.revision += 1
        if self.revision % _MOST_PAST_FAULTS == 0:
            self._faults = {kept.text: kept for kept in self.recent(round_number)}


class LiveRun(Observer):
    def __init__(self, experiment: Experiment, controls: Controls) -> None:
        self.experiment = experiment
        self._model = experiment.faults
        self.faults = ListedFaults(experiment, controls)
        self.period_s = experiment.scenario.period_s
        self.history = History()
        self.first: LiveRound | None = None
        self.latest: LiveRound | None = None
        self.held_up_by = ""
        self.lost: frozenset[str] = frozenset()  # the ids of sensors that have gone unplanned
        self.split: Mapping[str, Any] | None = None  # its event, for as long as the network is split
        self.missed_messages = 0
        self.event_count = 0
        self.ending: Mapping[str, Any] | None = None  # the verdict
        self._events: deque[tuple[int, Mapping[str, Any]]] = deque(maxlen=_MOST_EVENTS)
        self._times: deque[tuple[float, int]] = deque(maxlen=_RATE_POINTS)
        self._last_point: Point | None = None
        self._readings = experiment.readings
        self._sampled = np.unique(np.linspace(0, experiment.network.size - 1, _SAMPLED_SENSORS).round().astype(int))

    def epoch(self, epoch: Epoch, mean: Floats) -> None:
        self._epoch = epoch

    def mean(self, mean: Floats) -> None:
        self._mean = mean

    def round(self, row: Row, estimates: Floats, faults: RoundFaults) -> None:
        before = self.latest
        state = LiveRound(row, estimates, faults, self._epoch, self._mean)
        self.first = self.first or state
        self.latest = state
        self.held_up_by = ""
        if row.extra:
            self.missed_messages += int(row.extra.get("missed_messages", 0))
        if faults.readings is not None:
            self._readings = faults.readings
        last = self._last_point
        if last is not None and _is_level(last, row.round, row.relative_error, self.period_s or 0.0):
            return
        if last is not None and before is not None and before.row.round > last.round:
            self.history.add(self.point(before))  # or a jump would be drawn as a slope
        self._last_point = self.point(state)
        self.history.add(self._last_point)
        now = time.monotonic()
        if not self._times or now - self._times[-1][0] >= _RATE_WINDOW_S / _RATE_POINTS:
            self._times.append((now, row.round))

    def holding(self, since_round: int, done: int, needed: int) -> None:
        self.held_up_by = (
            f"the error has been within --tol since round {since_round:,}, and must stay there for {needed:,} further "
            f"rounds. It has done so for {done:,}. These rounds are drawn only if it leaves again"
        )

    def chosen(self, settings: Mapping[str, Any]) -> None:
        if "period" in settings:
            self.period_s = Scenario(period=settings["period"]).period_s

    def plan(self, experiment: Experiment) -> None:
        self._model = experiment.faults

    def event(self, event: Mapping[str, Any]) -> None:
        if event["kind"] in ("fault_injected", "fault_withdrawn"):
            self.faults.take(event, self.latest.row.round if self.latest else 0)
        elif event["kind"] == "sensor_lost":
            self.lost |= {event["sensor"]}
        elif event["kind"] == "sensor_rejoined":
            self.lost -= {event["sensor"]}
        elif event["kind"] in ("split", "split_ended"):
            self.split = event if event["kind"] == "split" else None
        elif event["kind"] == "period_changed":
            self.period_s = event["period_s"]
        self._events.append((self.event_count, {key: value for key, value in event.items() if key != "processes"}))
        self.event_count += 1

    def waiting(self, what: str) -> None:
        self.held_up_by = what

    def point(self, state: LiveRound) -> Point:
        own = state.estimates[:, 0]
        values = np.full(len(state.epoch.present), np.nan)
        values[state.epoch.sensors] = own
        extremes = float(own.min()), float(own.max())
        row = state.row
        has_gain = row.round and "lowest_gain" in row.extra
        gain = (row.extra["lowest_gain"], row.extra["highest_gain"]) if has_gain else None
        samples = values[self._sampled].tolist()
        plant = {title: [row.extra[name] for name in names] for title, names in plant_curves(row).items()}
        return Point(row.round, row.relative_error, float(state.mean[0]), *extremes, samples, gain, plant or None)

    def frame(self, state: LiveRound) -> dict[str, Any]:
        """Returns a round in the form in which the report's slider has it."""
        row, estimates, faults, epoch, mean = state
        taken = snapshot(self.experiment.network, row.round, estimates, faults, epoch, float(mean[0]))
        return frame_of(taken, row.relative_error, self._model)

    def reading(self, sensor: int, round_number: int) -> list[float]:
        """Returns a sensor's reading. The faults are asked too, since no round carries one that causes a restart."""
        values: list[float] = self._readings[sensor].tolist()
        for fault in sorted(self.faults.recent(round_number), key=lambda fault: fault.first):  # the later start wins
            if fault.effect is Effect.READING and fault.sensors is not None and fault.sensors[sensor]:
                values = list(fault.numbers) if fault.acts_in(round_number) else values
        return values

    def rounds_per_second(self) -> float:
        """Returns the rate over the last two seconds, or over the last two rounds if those took longer."""
        times = list(self._times)
        now = time.monotonic()
        recent = [entry for entry in times[:-2] if now - entry[0] < _RATE_WINDOW_S] + times[-2:]
        if len(recent) < 2 or self.ending is not None:
            return 0.0
        span_s, rounds = recent[-1][0] - recent[0][0], recent[-1][1] - recent[0][1]
        return rounds / span_s if now - recent[-1][0] < max(span_s, _RATE_WINDOW_S) else 0.0

    def events_from(self, number: int) -> list[dict[str, Any]]:
        return [{**event, "number": own} for own, event in list(self._events) if own >= number]
