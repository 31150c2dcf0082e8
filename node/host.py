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
import resource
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

from polyconsensus.node.sensor import EXIT_FAILED, SensorOptions, run_sensor
from polyconsensus.node.transport.socket_files import remove_if_dead, sensor_endpoint

_NOTICE = struct.Struct("=q?")  # a sensor's pid, and whether to restart it
_PR_SET_PDEATHSIG = 1


def host_sensors(options: SensorOptions, count: int, lifeline: int | None = None) -> int:
    """Returns the worst exit code once all have ended. End of file on `lifeline` ends them at once."""
    raise_descriptor_limit()
    warnings.simplefilter("ignore", RuntimeWarning)  # overflow in a vector is the verdict's business
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # or NumPy starts a thread a core in every sensor
    notices, notify = os.pipe()
    wakeups, wake = os.pipe()
    os.set_blocking(wake, False)
    os.set_blocking(notices, False)
    signal.set_wakeup_fd(wake, warn_on_full_buffer=False)
    stops: list[int] = []
    signal.signal(signal.SIGCHLD, lambda *_: None)
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda received, _: stops.append(received))
    gc.freeze()  # or the collector would touch, and so copy, every inherited page
    running: dict[int, int] = {}
    planned: dict[int, bool] = {}
    worst = 0

    def start(place: int) -> None:
        parent = os.getpid()
        if (pid := os.fork()) == 0:
            own = replace(options, port=options.port and options.port + place, tells_of_waits=place == 0)
            _be_sensor(own, parent, notify)
        running[pid] = place

    try:
        for place in range(count):
            start(place)
        while running and not stops:
            watched = [wakeups] if lifeline is None else [wakeups, lifeline]
            readable, _, _ = select.select(watched, [], [], 1.0)
            if lifeline in readable:
                break
            if readable:
                os.read(wakeups, 4096)
            while running and (ended := os.waitpid(-1, os.WNOHANG))[0]:
                pid, code = ended[0], os.waitstatus_to_exitcode(ended[1])
                with contextlib.suppress(BlockingIOError):
                    planned.update(_NOTICE.iter_unpack(os.read(notices, _NOTICE.size * 4096)))
                if (place := running.pop(pid, -1)) < 0:
                    continue  # as a container's first process, we inherit strays
                remove_if_dead(sensor_endpoint(options.orchestrator, pid))
                if pid not in planned:
                    worst = max(worst, EXIT_FAILED if code < 0 else code)
                elif planned.pop(pid):
                    start(place)
    except OSError as error:
        sys.stderr.write(f"cannot start a sensor process: {error.strerror}. Use fewer sensors on this machine\n")
        worst = EXIT_FAILED
    finally:
        for pid in running:
            os.kill(pid, signal.SIGKILL)
        for pid in running:
            os.waitpid(pid, 0)
            remove_if_dead(sensor_endpoint(options.orchestrator, pid))
    return 128 + stops[0] if stops else worst


def raise_descriptor_limit() -> int:
    """Raises the soft limit on open files as far as is allowed, and returns it."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    for wanted in (1 << 20, 10_240):  # macOS refuses more than the second, whatever its hard limit says
        wanted = wanted if hard == resource.RLIM_INFINITY else min(wanted, hard)
        with contextlib.suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, wanted), hard))
            return max(soft, wanted)
    return soft


def _be_sensor(options: SensorOptions, parent: int, notify: int) -> NoReturn:
    def before_crash(restart: bool) -> None:
        os.write(notify, _NOTICE.pack(os.getpid(), restart))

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
