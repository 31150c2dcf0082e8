"""What computes a run's rounds. The simulator and real sensors are in `engines`."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any

from polyconsensus.orchestrator.arrays.algorithm import Algorithm
from polyconsensus.orchestrator.run.state import RunState
from polyconsensus.orchestrator.scenario.experiment import Experiment


class Engine(ABC):
    @abstractmethod
    def with_plugin(self, experiment: Experiment) -> Experiment:
        """The experiment with what its method brings, where that is a plug-in. It comes before `open`."""

    @abstractmethod
    def open(self, experiment: Experiment) -> None:
        """Refuses what it cannot run, and starts what takes time."""

    def accept(self, experiment: Experiment, algorithm: Algorithm) -> None:  # noqa: B027
        """Refuses a design that it cannot run."""

    @abstractmethod
    def drive(self, run: RunState) -> None:
        """Returns once the run has a verdict."""

    @abstractmethod
    def close(self) -> dict[str, Any]:
        """Returns its own keys of the summary. It may be called again, or without `open`."""
