"""The two engines with real sensors: those that come to us, and those that we start."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from node.addresses import is_ipc
from node.keys import Key
from node.plugins import load_plugins
from orchestrator.course import Course
from orchestrator.engine import Engine, check_method
from orchestrator.live import capacity
from orchestrator.live.launch import LocalSensors
from orchestrator.live.seating import Muster
from orchestrator.live.supervisor import Supervisor
from orchestrator.live.switchboard import Switchboard
from orchestrator.preparation import Experiment
from topology.errors import InputError

_LAUNCH_TIMEOUT_S = 120.0
_STRAGGLER_S = 2.0


class RemoteSensors(Engine):
    """Only the sensors know which plug-ins they have, so they are the ones to check the method's name."""

    def __init__(self, endpoint: str, key: Key | None, wait_s: float) -> None:
        self._endpoint, self._key, self._wait_s = endpoint, key, wait_s
        self._board: Switchboard | None = None
        self._facts: dict[str, Any] = {"engine": "processes"}

    def open(self, experiment: Experiment) -> None:
        if experiment.scenario.transport == "ipc" and not is_ipc(self._endpoint):
            raise InputError("--transport ipc has no effect on a TCP address. Leave it out, or --bind ipc://PATH")
        capacity.check_descriptors(experiment.network.size)
        self._board = Switchboard(self._endpoint, self._key)

    def drive(self, course: Course) -> None:
        assert self._board is not None
        for recorder in course.recorders:
            recorder.waiting(f"listening for {course.experiment.network.size:,} sensors at {self._board.endpoint}")
        Supervisor(course, self._board).run(Muster(self._wait_s))

    def close(self) -> dict[str, Any]:
        board, self._board = self._board, None
        if board is not None:
            board.close()
            self._facts |= {"frames_sent": board.frames_sent, "dropped_frames": dict(+board.dropped)}
        return self._facts


class LocalProcesses(RemoteSensors):
    def __init__(self, plugin_sources: Sequence[str] = ()) -> None:
        super().__init__("", None, _LAUNCH_TIMEOUT_S)
        self._plugin_sources = plugin_sources
        self._sensors: LocalSensors | None = None

    def open(self, experiment: Experiment) -> None:
        check_method(experiment.scenario.method, load_plugins(self._plugin_sources))
        capacity.check_processes(experiment.network.size, len(experiment.network.links))
        capacity.check_descriptors(experiment.network.size)
        self._sensors = LocalSensors(experiment.scenario.transport)
        self._board = Switchboard(self._sensors.endpoint, None)
        has_vectors = experiment.readings.shape[1] > 1
        self._sensors.start(self._board.endpoint, experiment.network.size, has_vectors, self._plugin_sources)

    def drive(self, course: Course) -> None:
        assert self._board is not None and self._sensors is not None
        patience_s = _STRAGGLER_S + course.experiment.scenario.round_timeout
        Supervisor(course, self._board).run(Muster(self._wait_s, self._sensors.check, patience_s))

    def close(self) -> dict[str, Any]:
        sensors, self._sensors = self._sensors, None
        try:
            return super().close()
        finally:
            if sensors is not None:
                sensors.close()
