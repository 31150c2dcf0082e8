"""The two engines with real sensors. One waits for sensors that are started elsewhere, and the other starts its own."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any

from polyconsensus.node.errors import SetupError
from polyconsensus.node.methods import METHODS
from polyconsensus.node.plugins import PluginSource, find_plugin, load_plugins
from polyconsensus.node.protocol.encoding import LINK_HEAD
from polyconsensus.node.transport.addresses import is_ipc, split_endpoint
from polyconsensus.node.transport.datagrams import DATAGRAM_LIMIT_BYTES, too_large
from polyconsensus.node.transport.keys import Key
from polyconsensus.node.transport.router import HANG_UP_BYTES
from polyconsensus.orchestrator import interrupts
from polyconsensus.orchestrator.arrays.algorithm import Algorithm
from polyconsensus.orchestrator.engines.sockets.assignments import ROOM_BYTES, plan_bytes
from polyconsensus.orchestrator.engines.sockets.barrier.supervisor import Supervisor
from polyconsensus.orchestrator.engines.sockets.clock.supervisor import ClockSupervisor
from polyconsensus.orchestrator.engines.sockets.processes import capacity
from polyconsensus.orchestrator.engines.sockets.processes.control_socket import ControlSocket
from polyconsensus.orchestrator.engines.sockets.processes.launch import LocalSensors
from polyconsensus.orchestrator.engines.sockets.processes.placement import Arrival, announce
from polyconsensus.orchestrator.errors import rule_failure
from polyconsensus.orchestrator.faults.kinds import Effect
from polyconsensus.orchestrator.run.controls import Controls
from polyconsensus.orchestrator.run.engine import Engine
from polyconsensus.orchestrator.run.state import RunState
from polyconsensus.orchestrator.scenario.experiment import Experiment, with_plant, with_plugin
from polyconsensus.topology.errors import InputError, no_effect

_LAUNCH_TIMEOUT_S = 120.0
_LAUNCH_GAP_S = 2.0  # the longest between one forked sensor's arrival and the next's


class RemoteSensors(Engine):
    """Runs the sensors that register at an address."""

    def __init__(
        self,
        endpoint: str,
        key: Key | None,
        wait_s: float,
        controls: Controls | None = None,
        plugin_sources: Sequence[PluginSource] = (),
        job: str = "",
        ready_file: Path | None = None,
    ) -> None:
        self._job, self._ready_file = job, ready_file
        self._controls, self._plugin_sources = controls, plugin_sources
        self._endpoint, self._key, self._wait_s = endpoint, key, wait_s
        self._control: ControlSocket | None = None
        self._facts: dict[str, Any] = {"engine": "processes"}

    def with_plugin(self, experiment: Experiment) -> Experiment:
        """A plug-in that only the sensors have is judged by the mean. They refuse that if it has its own target."""
        with interrupts.immediate():
            code = load_plugins(self._plugin_sources)
            if not code and experiment.scenario.method not in METHODS:
                try:
                    find_plugin(experiment.scenario.method, {})
                except SetupError:
                    return with_plant(experiment, code)
            return with_plugin(experiment, code)

    def open(self, experiment: Experiment) -> None:
        if experiment.scenario.transport == "ipc" and not is_ipc(self._endpoint):
            raise InputError(no_effect("--transport ipc", "on a TCP address", "pass --bind ipc://PATH"))
        if experiment.scenario.transport == "udp" and is_ipc(self._endpoint):
            raise InputError("--transport udp needs sensors with IP addresses. Give --bind tcp://HOST:PORT")
        if self._ready_file is not None and is_ipc(self._endpoint):
            raise InputError(no_effect("--ready-file", "on an ipc:// address, which has no port"))
        _check_size(experiment)
        self._control = ControlSocket(self._endpoint, self._key, self._job)

    def accept(self, experiment: Experiment, algorithm: Algorithm) -> None:
        """Refuses messages that are too large for UDP. A plug-in's are not known yet, so its sensors check them."""
        if experiment.scenario.transport != "udp" or algorithm.method.is_plug_in:
            return
        columns = experiment.readings.shape[1]
        size_bytes = LINK_HEAD.size + 8 * algorithm.payload_numbers(columns)
        if size_bytes > DATAGRAM_LIMIT_BYTES:
            raise InputError(f"with {columns:,} columns, {too_large(size_bytes)}")

    def drive(self, run: RunState) -> None:
        assert self._control is not None
        endpoint, size = self._control.endpoint, run.experiment.network.size
        announce(run, f"listening for {size:,} sensors at {endpoint}")
        with nullcontext() if self._ready_file is None else _published(self._ready_file, endpoint, size):
            self._supervise(run, Arrival(self._wait_s))

    def _supervise(self, run: RunState, arrival: Arrival) -> None:
        assert self._control is not None
        ids = run.experiment.network.ids
        self._control.on_output = lambda sensor, output: run.program_output(ids[sensor], output.stream, output.data)
        try:
            (ClockSupervisor if run.by_clock else Supervisor)(run, self._control, self._controls).run(arrival)
        finally:
            if self._controls is not None:
                self._controls.close()
        try:
            failures = self._control.stop_sensors()
        except KeyboardInterrupt:
            return  # the run is over either way
        if failures:
            raise rule_failure(ids[min(failures)], run.round, failures[min(failures)])

    def close(self) -> dict[str, Any]:
        control, self._control = self._control, None
        if control is not None:
            control.close()
            self._facts |= {"frames_sent": control.frames_sent, "dropped_frames": dict(+control.dropped)}
        return self._facts


class LocalProcesses(RemoteSensors):
    def __init__(self, plugin_sources: Sequence[PluginSource] = (), controls: Controls | None = None) -> None:
        super().__init__("", None, _LAUNCH_TIMEOUT_S, controls, plugin_sources)
        self._sensors: LocalSensors | None = None
        self._for_sensors: Sequence[PluginSource] = ()

    def with_plugin(self, experiment: Experiment) -> Experiment:
        with interrupts.immediate():
            code = load_plugins(self._plugin_sources)
            self._for_sensors = code.for_sensors()
            return with_plugin(experiment, code)

    def open(self, experiment: Experiment) -> None:
        network, scenario = experiment.network, experiment.scenario
        capacity.check_processes(network.size, len(network.links), scenario.transport)
        _check_size(experiment)
        self._sensors = LocalSensors(scenario.transport)
        self._control = ControlSocket(self._sensors.endpoint, None)
        has_vectors = experiment.readings.shape[1] > 1
        self._sensors.start(self._control.endpoint, network.size, scenario.sync, has_vectors, self._for_sensors)

    def drive(self, run: RunState) -> None:
        assert self._control is not None and self._sensors is not None
        patience_s = _LAUNCH_GAP_S + run.experiment.scenario.round_timeout
        self._supervise(run, Arrival(self._wait_s, self._sensors.check, patience_s))

    def close(self) -> dict[str, Any]:
        sensors, self._sensors = self._sensors, None
        try:
            return super().close()
        finally:
            if sensors is not None:
                sensors.close()


@contextmanager
def _published(path: Path, endpoint: str, sensors: int) -> Iterator[None]:
    """Keeps the port and the number of sensors in a new file. An old file could lead sensors to another run."""
    try:
        with path.open("x") as file:
            file.write(f"{split_endpoint(endpoint)[1]} {sensors}\n")
    except OSError as error:
        raise InputError(f"cannot make {path}: {error.strerror}. Give --ready-file a new name") from None
    try:
        yield
    finally:
        with suppress(OSError):
            path.unlink()


def _check_size(experiment: Experiment) -> None:
    """Refuses a network that is too large for real sensors, or a sensor whose one round would not fit in a frame."""
    if not experiment.faults.lists_pairs:
        raise InputError(
            f"{experiment.network.size:,} moving sensors are too many to run as processes, since each would need a "
            "link to every other that it may meet. Use `simulate`, or fewer sensors"
        )
    capacity.check_descriptors(experiment.network.size)
    model = experiment.faults
    has_noise = any(fault.is_random for fault in model.with_effect(Effect.DISTORTION))
    # A lie needs an array of its own, and one that shifts a value travels as noise.
    arrays = 2 if model.with_effect(Effect.FORGERY) else int(has_noise)
    needed, why = plan_bytes(experiment, arrays), "its noise"
    if experiment.scenario.sync == "clock":
        needed, why = 2 * plan_bytes(experiment, 1), "the report of what it heard"
    if needed > ROOM_BYTES:
        network = experiment.network
        raise InputError(
            f"sensor {network.ids[network.degrees.argmax()]} has {network.degrees.max():,} neighbours, so with "
            f"{experiment.readings.shape[1]:,} columns {why} would need {needed >> 20} MiB a round, and a frame holds "
            f"{HANG_UP_BYTES >> 20} MiB. Use fewer columns, or `simulate`"
        )
