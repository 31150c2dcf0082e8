"""Runs a user's plant, and checks all that it gives. It is the source of a closed loop's readings and positions."""

from __future__ import annotations

import reprlib
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import redirect_stdout, suppress
from typing import Any, NamedTuple

import numpy as np

from polyconsensus.node.drivers.plug_in import inspection
from polyconsensus.node.plugins import Plant, describe_error
from polyconsensus.orchestrator import interrupts
from polyconsensus.orchestrator.errors import RunFailed
from polyconsensus.orchestrator.random_streams import stream
from polyconsensus.orchestrator.time_limit import Overdue, TimeLimit
from polyconsensus.topology.errors import InputError
from polyconsensus.topology.geometry import standing_at
from polyconsensus.topology.moving.roaming import Driven
from polyconsensus.topology.network import Floats, Indices, Network

PLANT_ERROR = "plant_error"  # every trace of a plant has this column, and after it only what the plant logs
_BLOWN_UP = 1e100  # a loop is stopped at this size, well before the plant's own arithmetic overflows
_START_FACTOR = 10  # `start` may take this many times as long as `step`
_MOST_NUMBERS = 4096  # in one sensor's reading, and in all that a round logs
_MOST_APART_ROUNDS = 100


class PlantState(NamedTuple):
    """What a plant has given after a round."""

    readings: Floats  # of the next round
    error: float | None
    logged: Mapping[str, Floats]
    disturbances: tuple[int, ...]
    has_blown_up: bool
    has_stepped: bool = True  # if not, these are the values of the round before
    parts: tuple[Indices, ...] = ()  # of a swarm that has fallen apart
    apart_rounds: int = 0  # since the sensors were last joined by the links that they have had


class Terms(NamedTuple):
    """The settings that concern a plant."""

    options: Mapping[str, float]
    seed: int
    step_limit_s: float
    max_rounds: int


class RunningPlant:
    """One instance of a plant, from its start on. Making it calls `start`."""

    can_be_drawn_ahead = False

    def __init__(self, kind: type[Plant], network: Network, readings: Floats, terms: Terms) -> None:
        options, seed, limit_s, self._max_rounds = terms
        self._kind = kind
        self._size = network.size
        self._round = 0
        self._swarm: _Swarm | None = None
        self._limit = TimeLimit(_START_FACTOR * limit_s)
        self._plant: Plant = self._call(kind)
        vars(self._plant).update(sensors=network.ids, round=0, rng=stream(seed, "plant"))
        if misfit := inspection.misfit(self._plant.start, dict(options)):
            raise InputError(f"the plant {kind.__name__} cannot take its options: {misfit}. Check --plant-option")
        first = self._call(lambda: self._plant.start(_as_given(readings), **options))
        self._limit = TimeLimit(limit_s)
        self._width = 0  # `start` may choose it
        self.positions: Floats | None = None
        self.state = self._read(readings if first is None else first, self._disturbances())
        self._width = self.state.readings.shape[1]
        self._may_move = network.radius is None  # positions then decide nothing
        # The sensors' kind of network is fixed before the first step, so a plant that will move them must be known now.
        self.moves = self.positions is not None or inspection.assigns(kind, "positions")

    def readings_in(self, round_number: int) -> Floats:
        assert round_number == self._round + 1, "a plant's round is known only once the round before it is committed"
        return self.state.readings

    def disturbance_in(self, round_number: int, has_new_readings: bool) -> str | None:
        return "planned by the plant" if round_number in self.state.disturbances else None

    def moments(self, network: Network) -> Iterator[Network] | None:
        """Returns the network of each round, at the positions that the plant has by then, or None if they stay."""
        if not isinstance(network.movement, Driven):
            return None
        self._may_move = True
        swarm = self._swarm = _Swarm(network.size, min(_MOST_APART_ROUNDS, self._max_rounds // 4 + 1))

        def next_moment() -> Network:
            positions = network.positions if self.positions is None else self.positions
            assert positions is not None
            swarm.moment = standing_at(network, positions)
            return swarm.moment

        return iter(next_moment, None)

    def step(self, sensors: Indices, estimates: Floats) -> PlantState:
        """Takes in the next round, with a row of estimates for each of the sensors that are present."""
        self._round += 1
        if not np.isfinite(estimates).all():  # the rule has diverged, and the plant must not be blamed for that
            return self.state._replace(has_stepped=False)
        if len(sensors) < self._size:
            estimates, present = np.full((self._size, estimates.shape[1]), np.nan), estimates
            estimates[sensors] = present
        self._plant.round = self._round
        before = self.state
        state = self._read(self._call(self._plant.step, _as_given(estimates)), before.disturbances)
        if self._round > 1 and _layout(state) != _layout(before):
            raise self._misuse(
                "`error` and `logged` must keep the names and the sizes that they had after the first step, because "
                f"they are columns of the trace. They were {_layout(before)}, and are now {_layout(state)}",
                "error" if (state.error is None) != (before.error is None) else "logged",
            )
        if self.positions is not None and not self._may_move:
            raise self._misuse("`positions` were not known when the run began. Set them in `start` too", "positions")
        if self._swarm is not None:
            parts = self._swarm.add(self._round, sensors)
            state = state._replace(parts=parts, apart_rounds=self._round - self._swarm.joined_in)
        self.state = state
        return state

    def _call(self, function: Callable[..., Any], *arguments: object) -> Any:
        try:
            with redirect_stdout(sys.stderr), np.errstate(all="ignore"):
                return self._limit.call(function, *arguments)
        except Overdue as overdue:
            late = TimeoutError(f"it was still running here after {overdue}. If it is only slow, raise --round-timeout")
            raise RunFailed(f"{self._failed}:\n{describe_error(late.with_traceback(overdue.__traceback__))}") from None
        except (Exception, SystemExit) as error:
            interrupts.check()
            raise RunFailed(f"{self._failed}:\n{describe_error(error)}") from None

    @property
    def _failed(self) -> str:
        when = f"in round {self._round:,}" if self._round else "at its start"
        return f"the plant {self._kind.__name__} failed {when}"

    def _misuse(self, text: str, attribute: str = "") -> RunFailed:
        """Returns a failure that shows the lines which set this attribute, or else those which return the readings."""
        shown = inspection.value_error(self._kind, "step" if self._round else "start", attribute, f"ValueError: {text}")
        return RunFailed(f"{self._failed}:\n{shown}")

    def _read(self, returned: object, disturbances: tuple[int, ...]) -> PlantState:
        plant, size = self._plant, self._size
        readings, peak = self._numbers(returned, "the readings that it returns")
        width = self._width or min(max(readings.size // size, 1), _MOST_NUMBERS)
        if readings.shape != (size, width) and not (width == 1 and readings.shape == (size,)):
            wanted = (size,) if width == 1 else (size, width)
            raise self._misuse(
                f"the readings must have the shape {wanted}, a row for each sensor, not {readings.shape}"
            )
        if plant.positions is not None:
            self.positions, farthest = self._numbers(plant.positions, "`positions`", "positions")
            peak = max(peak, farthest)
            if self.positions.shape not in ((size, 2), (size, 3)):
                shapes = f"{(size, 2)} or {(size, 3)}, not {self.positions.shape}"
                raise self._misuse(f"`positions` must have the shape {shapes}", "positions")
        error = None if plant.error is None else self._error()
        logged = {} if plant.logged is None else self._logged()
        return PlantState(readings.reshape(size, width), error, logged, disturbances, max(peak, error or 0) > _BLOWN_UP)

    def _error(self) -> float:
        error, _ = self._numbers(self._plant.error, "`error`", "error")
        if error.size != 1 or error.item() < 0:
            found = reprlib.repr(error.tolist())
            raise self._misuse(f"`error` must be one number from 0 up, such as abs(x).max(), not {found}", "error")
        return error.item()

    def _logged(self) -> dict[str, Floats]:
        given = self._plant.logged
        if not isinstance(given, Mapping) or not all(isinstance(name, str) and _is_name(name) for name in given):
            raise self._misuse("`logged` must be a dict whose keys are ASCII names, such as total_load", "logged")
        logged = {name: self._numbers(value, f"logged[{name!r}]", "logged")[0] for name, value in given.items()}
        if sum(values.size for values in logged.values()) > _MOST_NUMBERS:
            raise self._misuse(f"`logged` may hold {_MOST_NUMBERS:,} numbers at most. Log fewer", "logged")
        return logged

    def _disturbances(self) -> tuple[int, ...]:
        with suppress(TypeError, ValueError, OverflowError):
            given = list(self._plant.disturbances)
            if all(int(each) == each and each > 0 for each in given):
                return tuple(sorted({int(each) for each in given}))
        raise self._misuse("`disturbances` must be a list of rounds, which are whole numbers from 1 up", "disturbances")

    def _numbers(self, value: object, name: str, attribute: str = "") -> tuple[Floats, float]:
        """Returns a copy of finite numbers, since the plant may change them in place, and the largest one's size."""
        with suppress(TypeError, ValueError, OverflowError):
            if (numbers := np.asarray(value)).dtype.kind in "biuf":
                numbers = np.array(numbers, float, order="C")
                if (peak := float(np.abs(numbers).max())) < np.inf:
                    return numbers, peak
        hint = ". The estimate of an absent sensor is NaN" if "nan" in reprlib.repr(value) else ""
        raise self._misuse(f"{name} must be finite numbers, not {reprlib.repr(value)}{hint}", attribute)


class _Swarm:
    """Tells when a swarm has fallen apart. Sensors that take turns to meet are joined, so one round proves nothing."""

    moment: Network  # of the round that is under way

    def __init__(self, size: int, patience: int) -> None:
        self.joined_in = 0
        self._patience = patience
        self._key: tuple[bytes, bytes] | None = None
        self._ids = ("",) * size
        self._met: Indices = np.empty((0, 2), np.intp)  # the pairs that have been in range since `joined_in`

    def add(self, round_number: int, present: Indices) -> tuple[Indices, ...]:
        """Takes in a round. Returns the parts if they have been out of each other's range for long enough."""
        links = np.unique(np.vstack([self._met, self.moment.links]), axis=0) if len(self._met) else self.moment.links
        if (key := (links.tobytes(), present.tobytes())) != self._key:  # most rounds have the links of the last
            self._key = key
            self._parts = Network(self._ids, links).subnetwork(present).components()
        parts = self._parts
        if len(parts) == 1:
            self.joined_in = round_number
        self._met = links[:0] if len(parts) == 1 else links
        return tuple(present[part] for part in parts) if round_number - self.joined_in >= self._patience else ()


def _as_given(rows: Floats) -> Floats:
    """Returns a copy for the plant. Adding zero turns -0.0 into 0.0, since engines may differ in that sign."""
    return np.add(rows[:, 0] if rows.shape[1] == 1 else rows, 0.0, order="C")


def _is_name(text: str) -> bool:
    return text.isascii() and text.isidentifier()


def _layout(state: PlantState) -> dict[str, int]:
    return ({} if state.error is None else {"error": 1}) | {name: each.size for name, each in state.logged.items()}
