"""The two engines with real sensors. One waits for sensors that are started elsewhere, and the other starts its own."""

from __future__ import annotations

import json
import os
import shutil
import signal
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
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
from polyconsensus.orchestrator.engines.sockets.assignments import ROOM_BYTES
from polyconsensus.orchestrator.engines.sockets.barrier.supervisor import Supervisor
from polyconsensus.orchestrator.engines.sockets.clock.supervisor import ClockSupervisor
from polyconsensus.orchestrator.engines.sockets.processes import capacity
from polyconsensus.orchestrator.engines.sockets.processes.control_socket import ControlSocket
from polyconsensus.orchestrator.engines.sockets.processes.placement import Placement, announce
from polyconsensus.orchestrator.errors import RunFailed, rule_failure
from polyconsensus.orchestrator.run.controls import Controls
from polyconsensus.orchestrator.run.engine import Engine
from polyconsensus.orchestrator.run.state import RunState
from polyconsensus.orchestrator.scenario.experiment import Experiment, with_plant, with_plugin
from polyconsensus.topology.errors import InputError, no_effect

_LAUNCH_TIMEOUT_S = 120.0
_LAUNCH_GAP_S = 2.0  # the longest between one forked sensor's arrival and the next's
_STDERR = 2
_EXIT_TIMEOUT_S = 5.0
# Linux shares the cores between sessions first. With the sensors in another session, the orchestrator keeps up when
# they are many or run ahead. But it is then woken for every single report, which slows a small network's barrier.
_MOST_IN_OUR_SESSION = 100
_SUPERVISORS: dict[str, type[Supervisor | ClockSupervisor]] = {
    "barrier": Supervisor,
    "neighbor": Supervisor,
    "clock": ClockSupervisor,
}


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
        self._undo = ExitStack()  # is unwound once the sensors have been told to stop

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
        ids = run.experiment.network.ids
        self._control.on_output = lambda sensor, output: run.program_output(ids[sensor], output.stream, output.data)
        placement = Placement(run, self._control, is_watched=self._controls is not None)
        try:
            self._gather(run, placement, self._control.endpoint)
            _SUPERVISORS[run.experiment.scenario.sync](run, self._control, placement, self._controls).run()
        finally:
            if self._controls is not None:
                self._controls.close()
        try:
            failures = self._control.stop_sensors()
        except KeyboardInterrupt:
            return  # the run is over either way
        if failures:
            raise rule_failure(ids[min(failures)], run.round, failures[min(failures)])

    def _gather(self, run: RunState, placement: Placement, endpoint: str) -> None:
        size = run.experiment.network.size
        announce(run, f"listening for {size:,} sensors at {endpoint}")
        if self._ready_file is not None:
            self._undo.enter_context(_published(self._ready_file, endpoint, size))
        placement.gather(self._wait_s)

    def close(self) -> dict[str, Any]:
        control, self._control = self._control, None
        with self._undo:
            if control is not None:
                control.close()
                self._facts |= {"frames_sent": control.frames_sent, "dropped_frames": dict(+control.dropped)}
        return self._facts


class LocalProcesses(RemoteSensors):
    """Starts the sensors on this machine, and makes sure that none outlives the run."""

    def __init__(self, plugin_sources: Sequence[PluginSource] = (), controls: Controls | None = None) -> None:
        super().__init__("", None, _LAUNCH_TIMEOUT_S, controls, plugin_sources)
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
        scratch = None
        if scenario.transport == "ipc":
            # A socket's path holds about 100 bytes, which a long TMPDIR would use up.
            parent = None if len(os.fsencode(tempfile.gettempdir())) < 60 else "/tmp"
            scratch = tempfile.mkdtemp(prefix="polyconsensus-", dir=parent)
            self._undo.callback(shutil.rmtree, scratch, ignore_errors=True)
        self._control = ControlSocket("tcp://127.0.0.1:0" if scratch is None else f"ipc://{scratch}/run", None)
        order = {
            "path": [os.path.abspath(entry) for entry in sys.path],
            "vectors": experiment.readings.shape[1] > 1,
            "orchestrator": self._control.endpoint,
            "plugins": list(self._for_sensors),
            "count": network.size,
            "scratch": scratch,
        }
        self._host = _start_host(order, scenario.sync != "barrier" or network.size > _MOST_IN_OUR_SESSION)
        self._undo.callback(_end_host, self._host)

    def _gather(self, run: RunState, placement: Placement, endpoint: str) -> None:
        placement.gather(self._wait_s, self._check_host, _LAUNCH_GAP_S + run.experiment.scenario.round_timeout)

    def _check_host(self) -> None:
        if (code := self._host.poll()) is not None:
            raise RunFailed(
                f"the sensor processes ended with code {code} before the run began; see their messages above"
            )


def _start_host(order: Mapping[str, Any], has_own_session: bool) -> subprocess.Popen[bytes]:
    """Starts the process that forks the sensors."""
    home = str(Path(sys.modules["polyconsensus"].__path__[0]).parent)
    environment = {**os.environ, "OPENBLAS_NUM_THREADS": "1"}  # threads and fork do not mix
    environment["PYTHONPATH"] = os.pathsep.join([home, *filter(None, [os.environ.get("PYTHONPATH")])])
    try:
        # A process group of their own keeps the terminal's Ctrl-C from killing sensors in the middle of a round.
        return subprocess.Popen(
            [sys.executable, "-P", "-m", "polyconsensus.node", json.dumps(order)],
            stdin=subprocess.PIPE,
            stdout=_STDERR,  # what a plug-in prints must not spoil --json
            env=environment,
            start_new_session=has_own_session,
            process_group=None if has_own_session else 0,
        )
    except OSError as error:
        raise RunFailed(f"cannot start the sensor processes: {error.strerror}") from None


def _end_host(host: subprocess.Popen[bytes]) -> None:
    assert host.stdin is not None
    host.stdin.close()  # on this the host kills and reaps its sensors
    try:
        host.terminate()  # in case it is still importing a plug-in
        host.send_signal(signal.SIGCONT)
        host.wait(_EXIT_TIMEOUT_S)
    except subprocess.TimeoutExpired:
        with suppress(ProcessLookupError):
            os.killpg(host.pid, signal.SIGKILL)
        host.wait(_EXIT_TIMEOUT_S)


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
    needed, why = _SUPERVISORS[experiment.scenario.sync].largest_frame(experiment)
    if needed > ROOM_BYTES:
        network = experiment.network
        raise InputError(
            f"sensor {network.ids[network.degrees.argmax()]} has {network.degrees.max():,} neighbours, so with "
            f"{experiment.readings.shape[1]:,} columns {why} would need {needed >> 20} MiB a round, and a frame holds "
            f"{HANG_UP_BYTES >> 20} MiB. Use fewer columns, or `simulate`"
        )
