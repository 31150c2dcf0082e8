"""The interface of an engine, which computes a run's rounds. The simulator and real sensors are in `engines`."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any

from polyconsensus.orchestrator.arrays.algorithm import Algorithm
from polyconsensus.orchestrator.run.state import RunState
from polyconsensus.orchestrator.scenario.experiment import Experiment


class Engine(ABC):
    @abstractmethod
    def with_plugin(self, experiment: Experiment) -> Experiment:
        """Returns the experiment with its plug-in loaded, if its method is one. It is called before `open`."""

    @abstractmethod
    def open(self, experiment: Experiment) -> None:
        """Refuses an experiment that this engine cannot run, and starts whatever takes time, such as processes."""

    def accept(self, experiment: Experiment, algorithm: Algorithm) -> None:  # noqa: B027
        """Refuses a design that this engine cannot run."""

    @abstractmethod
    def drive(self, run: RunState) -> None:
        """Runs rounds until the run has a verdict."""

    @abstractmethod
    def close(self) -> dict[str, Any]:
        """Shuts the engine down and returns its fields of the summary. It may be called twice, or without `open`."""
