"""Forks this machine's sensors, restarts those that crash on plan, and leaves none behind.

Forking from one small, warm interpreter is what makes a sensor start in a millisecond and share most of its
memory. No ZeroMQ context exists before the fork, since none survives one. `multiprocessing` would cost
this process two descriptors a sensor, which every later sensor inherits.
"""

from __future__ import annotations

import contextlib
import ctypes
import gc
import os
import select
import signal
import struct
import sys
import threading
import time
import traceback
import warnings
from dataclasses import replace
from typing import NoReturn

from polyconsensus.node.descriptors import raise_descriptor_limit
from polyconsensus.node.sensor import EXIT_FAILED, SensorOptions, run_sensor
from polyconsensus.node.transport.addresses import remove_if_dead, sensor_endpoint

_NOTICE = struct.Struct("=q?Q")  # a sensor's pid, whether to restart it, and its run
_PR_SET_PDEATHSIG = 1  # from Linux's <sys/prctl.h>


def host_sensors(options: SensorOptions, count: int, lifeline: int | None = None) -> int:
    """Runs this many sensors, and returns their worst exit code. End of file on `lifeline` ends them at once."""
    raise_descriptor_limit()
    warnings.simplefilter("ignore", RuntimeWarning)  # overflow in a vector is the verdict's business
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # or NumPy starts a thread a core in every sensor
    wakeups, wake = os.pipe()
    os.set_blocking(wake, False)
    signal.set_wakeup_fd(wake, warn_on_full_buffer=False)
    stops: list[int] = []
    signal.signal(signal.SIGCHLD, lambda *_: None)
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda received, _: stops.append(received))
    gc.freeze()  # or the collector would touch, and so copy, every inherited page
    children = _Children(options)
    try:
        for place in range(count):
            children.start(place)
        while children.running and not stops:
            readable, _, _ = select.select([wakeups] if lifeline is None else [wakeups, lifeline], [], [], 1.0)
            if lifeline in readable:
                break
            if readable:
                os.read(wakeups, 4096)
            children.collect_ended()
    except OSError as error:
        sys.stderr.write(f"cannot start a sensor process: {error.strerror}. Use fewer sensors on this machine\n")
        children.worst_code = EXIT_FAILED
    finally:
        children.kill()
    return 128 + stops[0] if stops else children.worst_code


class _Children:
    """The host's sensor processes. One that is about to crash on plan says so first, through a pipe."""

    def __init__(self, options: SensorOptions) -> None:
        self.running: dict[int, int] = {}  # by pid, the sensor's place among this host's
        self.worst_code = 0
        self._options = options
        self._restarts: dict[int, bool] = {}  # by the pid of a planned crash, whether to start it again
        self._notices, self._notify = os.pipe()
        os.set_blocking(self._notices, False)

    def start(self, place: int) -> None:
        parent, first_port = os.getpid(), self._options.port
        if (pid := os.fork()) == 0:
            options = replace(self._options, port=first_port + place if first_port else 0, tells_of_waits=place == 0)
            _be_sensor(options, parent, self._notify)
        self.running[pid] = place

    def collect_ended(self) -> None:
        while self.running and (ended := os.waitpid(-1, os.WNOHANG))[0]:
            pid, code = ended[0], os.waitstatus_to_exitcode(ended[1])
            with contextlib.suppress(BlockingIOError):
                for crashed, restart, run in _NOTICE.iter_unpack(os.read(self._notices, _NOTICE.size * 4096)):
                    self._restarts[crashed] = restart
                    self._options = replace(self._options, run=run)
            if (place := self.running.pop(pid, None)) is None:
                continue  # a container's first process also inherits other processes' orphans
            remove_if_dead(sensor_endpoint(self._options.orchestrator, pid))
            if pid not in self._restarts:
                self.worst_code = max(self.worst_code, EXIT_FAILED if code < 0 else code)
            elif self._restarts.pop(pid):
                self.start(place)

    def kill(self) -> None:
        for pid in self.running:
            os.kill(pid, signal.SIGKILL)
        for pid in self.running:
            os.waitpid(pid, 0)
            remove_if_dead(sensor_endpoint(self._options.orchestrator, pid))


def _be_sensor(options: SensorOptions, parent: int, notify: int) -> NoReturn:
    def before_crash(restart: bool, run: int) -> None:
        os.write(notify, _NOTICE.pack(os.getpid(), restart, run))

    code = EXIT_FAILED
    try:
        signal.set_wakeup_fd(-1)
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        signal.signal(signal.SIGCHLD, signal.SIG_DFL)
        die_with(parent)
        code = run_sensor(options, before_crash)
    except BaseException:
        traceback.print_exc()
    finally:
        with contextlib.suppress(OSError):
            sys.stdout.flush()
            sys.stderr.flush()
        os._exit(code)


def die_with(parent: int) -> None:
    """Ends this process when its parent does, however that ends."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(EXIT_FAILED)

    if sys.platform == "linux":
        # The kernel does it even for a sensor that is stopped.
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
        if os.getppid() != parent:
            os._exit(EXIT_FAILED)
    else:
        threading.Thread(target=watch, daemon=True).start()
