"""What computes a run's rounds. The simulator is here, and real sensors are in `live`."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any

from node.errors import SetupError
from node.plugins import Plugins, find_plugin
from node.rules import METHODS
from orchestrator.course import Course
from orchestrator.preparation import Experiment
from orchestrator.settings import suggestion
from orchestrator.simulation import simulate
from topology.errors import InputError


class Engine(ABC):
    @abstractmethod
    def open(self, experiment: Experiment) -> None:
        """Refuses what it cannot run, and starts what takes time."""

    @abstractmethod
    def drive(self, course: Course) -> None:
        """Returns once the course has a verdict."""

    @abstractmethod
    def close(self) -> dict[str, Any]:
        """Returns its own keys of the summary. It may be called again, or without `open`."""


class Simulator(Engine):
    def __init__(self, plugins: Plugins | None = None) -> None:
        self._plugins = plugins or {}

    def open(self, experiment: Experiment) -> None:
        check_method(experiment.scenario.method, self._plugins)

    def drive(self, course: Course) -> None:
        simulate(course, self._plugins)

    def close(self) -> dict[str, Any]:
        return {"engine": "simulator", "frames_sent": None, "dropped_frames": {}}


def check_method(method: str, plugins: Plugins) -> None:
    if method in METHODS:
        return
    try:
        find_plugin(method, plugins)
    except SetupError as error:
        raise InputError(f"--method {method}: {error}. {suggestion(method, [*METHODS, *plugins])}") from None
