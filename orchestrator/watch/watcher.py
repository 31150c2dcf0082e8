"""Serves the live page of one run, from before its design until the last browser has left."""

from __future__ import annotations

import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

from polyconsensus.orchestrator.records.results import Summary
from polyconsensus.orchestrator.report.reports import write_report
from polyconsensus.orchestrator.report.run.page import tone_of
from polyconsensus.orchestrator.run.controls import Controls
from polyconsensus.orchestrator.run.observer import Observer
from polyconsensus.orchestrator.scenario.experiment import Experiment
from polyconsensus.orchestrator.watch.access import Access
from polyconsensus.orchestrator.watch.live_run import LiveRun
from polyconsensus.orchestrator.watch.page import waiting_page, watch_page
from polyconsensus.orchestrator.watch.routes import Routes
from polyconsensus.orchestrator.watch.server import Server
from polyconsensus.topology.errors import InputError

LINGER_S = 30.0
_SILENCE_S = 2.5  # an open page asks at least once a second
_LAST_WORD_S = 0.6  # long enough for an open page to fetch the verdict


class Watcher(Observer):
    """Starts the server at once. When the run begins, it calls `announce` with the run's directory."""

    def __init__(self, access: Access, experiment: Experiment, announce: Callable[[Path], None]) -> None:
        self._access = access
        self._announce = announce
        self.controls = Controls()
        self._live = LiveRun(experiment, self.controls)
        self.observers = self._live, self
        self._routes = Routes(self._live, self.controls, waiting_page(experiment))
        self._undo = ExitStack()
        self._undo.callback(Server(access, self._routes.table()).close)

    def began(self, experiment: Experiment, directory: Path) -> None:
        self._directory = directory
        self._routes.page = watch_page(experiment)
        self._access.write(directory)
        self._undo.callback(self._access.remove, directory)
        self._announce(directory)

    @property
    def has_page_open(self) -> bool:
        return time.monotonic() - self._routes.fed_at < _SILENCE_S

    def conclude(self, summary: Summary) -> None:
        """Shows the verdict. Nothing can be injected any more."""
        self.controls.close()
        self._is_own_directory = self._access.remove(self._directory)
        ending = {"status": summary.status, "message": summary.message, "tone": tone_of(summary)}
        self._live.ending = {**ending, "directory": str(self._directory)}

    def offer_report(self) -> Path:
        if not self._is_own_directory:
            raise InputError(f"{self._directory} was removed or moved while the run was going")
        path, _ = write_report(self._directory, None, None)
        self._routes.report = path.read_bytes()
        return path

    def linger(self, most_s: float = _LAST_WORD_S) -> None:
        """Goes on serving while a page is open, so that the page can fetch its own copy of the verdict and report."""
        deadline = time.monotonic() + most_s
        while self.has_page_open and time.monotonic() < deadline:
            time.sleep(0.05)

    def close(self) -> None:
        self.controls.close()
        self._undo.close()
