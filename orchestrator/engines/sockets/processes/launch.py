"""Starts this machine's sensors for `run`, and makes sure that none outlives it."""

from __future__ import annotations

import contextlib
import json
import os
import shutil
import signal
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

from polyconsensus.node.plugins import PluginSource
from polyconsensus.orchestrator.errors import RunFailed

_STDERR = 2
_EXIT_TIMEOUT_S = 5.0
# Linux shares the cores between sessions first. With the sensors in another session, the orchestrator keeps up when
# they are many or run ahead. But it is then woken for every single report, which slows a small network's barrier.
_MOST_IN_OUR_SESSION = 100


class LocalSensors:
    def __init__(self, transport: str) -> None:
        # A socket's path holds about 100 bytes, which a long TMPDIR would use up.
        parent = None if len(os.fsencode(tempfile.gettempdir())) < 60 else "/tmp"
        self._scratch = tempfile.mkdtemp(prefix="polyconsensus-", dir=parent) if transport == "ipc" else None
        self.endpoint = "tcp://127.0.0.1:0" if self._scratch is None else f"ipc://{self._scratch}/run"
        self._host: subprocess.Popen[bytes] | None = None

    def start(
        self, orchestrator: str, count: int, sync: str, has_vectors: bool, plugins: Sequence[PluginSource]
    ) -> None:
        order = {
            "path": [os.path.abspath(entry) for entry in sys.path],
            "vectors": has_vectors,
            "orchestrator": orchestrator,
            "plugins": list(plugins),
            "count": count,
            "scratch": self._scratch,
        }
        home = str(Path(sys.modules["polyconsensus"].__path__[0]).parent)
        environment = {**os.environ, "OPENBLAS_NUM_THREADS": "1"}  # threads and fork do not mix
        environment["PYTHONPATH"] = os.pathsep.join([home, *filter(None, [os.environ.get("PYTHONPATH")])])
        has_own_session = sync != "barrier" or count > _MOST_IN_OUR_SESSION
        try:
            # A process group of their own keeps the terminal's Ctrl-C from killing sensors in the middle of a round.
            self._host = subprocess.Popen(
                [sys.executable, "-P", "-m", "polyconsensus.node", json.dumps(order)],
                stdin=subprocess.PIPE,
                stdout=_STDERR,  # what a plug-in prints must not spoil --json
                env=environment,
                start_new_session=has_own_session,
                process_group=None if has_own_session else 0,
            )
        except OSError as error:
            raise RunFailed(f"cannot start the sensor processes: {error.strerror}") from None

    def check(self) -> None:
        """Raises if the sensors' parent has ended."""
        if self._host is not None and (code := self._host.poll()) is not None:
            raise RunFailed(
                f"the sensor processes ended with code {code} before the run began; see their messages above"
            )

    def close(self) -> None:
        if (host := self._host) is not None:
            assert host.stdin is not None
            host.stdin.close()  # on this the host kills and reaps its sensors
            try:
                host.terminate()  # in case it is still importing a plug-in
                host.send_signal(signal.SIGCONT)
                host.wait(_EXIT_TIMEOUT_S)
            except subprocess.TimeoutExpired:
                with contextlib.suppress(ProcessLookupError):
                    os.killpg(host.pid, signal.SIGKILL)
                host.wait(_EXIT_TIMEOUT_S)
        if self._scratch is not None:
            shutil.rmtree(self._scratch, ignore_errors=True)
