"""One experiment's rule, loaded in the orchestrator: its target, and what it can and cannot follow."""

from __future__ import annotations

import reprlib
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout, suppress
from functools import cached_property

import numpy as np

from polyconsensus.node.drivers.plug_in import inspection
from polyconsensus.node.errors import RuleError
from polyconsensus.node.plugins import Plugin, UpdateRule, describe_error, python_class
from polyconsensus.orchestrator import interrupts
from polyconsensus.orchestrator.errors import RunFailed
from polyconsensus.orchestrator.scenario.inputs import COLUMN_LIMIT
from polyconsensus.orchestrator.scenario.migration import Format
from polyconsensus.orchestrator.scenario.plug_in.memory import SensorMemory
from polyconsensus.orchestrator.scenario.settings import Scenario
from polyconsensus.topology.errors import InputError
from polyconsensus.topology.network import Floats


class LoadedPlugin:
    def __init__(self, rule: Plugin, scenario: Scenario, readings: Floats, version: Format) -> None:
        """`version` is today's format, unless an old run is being replayed."""
        self.rule = rule
        self.goes_on_from_copies = version.plug_ins_go_on_from_copies
        self.is_never_restarted = bool(scenario.wants_repair) or scenario.sync == "clock"  # whatever is injected later
        self.own_target = inspection.Target()
        self.target_shape: tuple[int, ...] | None = None  # None for the mean
        self._name, self._readings = scenario.method, readings
        self._shares_memory = version.simulated_plug_ins_share_memory
        with self._as_bad_input():
            if version.plug_ins_have_targets:
                self.own_target = inspection.target_of(rule, version.any_mention_hid_a_target)
            if self.own_target.is_answer:
                self.target_shape = self._answer(readings).shape
        self.target_name = self._name_target()

    @cached_property
    def memory(self) -> SensorMemory:
        return SensorMemory(self._class, self._shares_memory)

    @property
    def can_repair(self) -> bool:
        return self.has_hook(inspection.NEIGHBOUR_LOST)

    @property
    def _class(self) -> type[UpdateRule]:
        found = python_class(self.rule)
        assert found, "a program has no target, and no memory in this process"
        return found

    def has_hook(self, name: str) -> bool:
        with self._as_bad_input():
            return inspection.has_hook(self.rule, name)

    def target(self, readings: Floats) -> Floats:
        return self._answer(readings).reshape(-1)

    def _name_target(self) -> str:
        """Returns the name by which `compare` groups methods. A target that only restates the mean is named "mean".

        It is also tried on lopsided readings, since the median of symmetric ones is their mean.
        """
        if self.target_shape is None:
            return "mean"
        rows = np.arange(len(self._readings))[:, None]
        lopsided = self._readings + (1 + np.abs(self._readings).max(axis=0)) * (rows / len(rows)) ** 3
        with suppress(RunFailed):
            if all(self._is_mean(readings) for readings in (self._readings, lopsided)):
                return "mean"
        return inspection.target_owner(self._class)

    def _is_mean(self, readings: Floats) -> bool:
        answer, mean = self.target(readings), readings.mean(axis=0)
        rounding = 1e-12 * np.abs(readings).max(axis=0)
        return answer.shape == mean.shape and bool((np.abs(answer - mean) <= rounding).all())

    @interrupts.immediate()
    def _answer(self, readings: Floats) -> Floats:
        """Calls the rule's `target`, and checks what it returns."""
        failure = f"the target of {self._name} failed on the readings of {len(readings):,} sensors"

        def call() -> object:
            with redirect_stdout(sys.stderr):
                try:
                    return self._class.target(np.array(readings))
                except (Exception, SystemExit) as error:
                    error.__traceback__ = error.__traceback__ and error.__traceback__.tb_next  # not our frame
                    raise RunFailed(f"{failure}:\n{describe_error(error)}") from None

        result = self.memory.as_caller(call)
        wanted = "numbers of a regular shape"
        with suppress(TypeError, ValueError, OverflowError):
            answer = np.array(result)
            if answer.dtype.kind in "biufO" and result is not None:
                answer = answer.astype(float)
                if not 0 < answer.size <= COLUMN_LIMIT:
                    wanted = f"from 1 to {COLUMN_LIMIT:,} numbers"
                elif not np.isfinite(answer).all():
                    wanted = "finite numbers"
                elif self.target_shape not in (None, answer.shape):
                    wanted = f"the shape {self.target_shape}, as it did for all sensors"
                else:
                    return answer
        text = f"TypeError: `target` must return {wanted}, not {reprlib.repr(result)}"
        raise RunFailed(f"{failure}:\n{inspection.result_error(self._class, 'target', text)}")

    @contextmanager
    def _as_bad_input(self) -> Iterator[None]:
        """Reports a fault in the rule as bad input, which it is while the run has not begun."""
        try:
            yield
        except RuleError as error:
            raise InputError(f"the plug-in {self._name} cannot be used:\n{error}") from None
        except RunFailed as error:
            raise InputError(str(error)) from None
