"""A watched run: its defaults, and its live page from before the design until the last browser has left."""

from __future__ import annotations

import time
from collections.abc import Callable, Container
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from polyconsensus.orchestrator.design import request_for
from polyconsensus.orchestrator.design.problem.patience import default_patience
from polyconsensus.orchestrator.records.results import Summary
from polyconsensus.orchestrator.report.reports import write_report
from polyconsensus.orchestrator.report.run.page import tone_of
from polyconsensus.orchestrator.run.controls import WATCHED_PERIOD_S, Controls
from polyconsensus.orchestrator.run.observer import Observer
from polyconsensus.orchestrator.scenario.experiment import Experiment
from polyconsensus.orchestrator.scenario.settings import ENDLESS, Scenario
from polyconsensus.orchestrator.watch.access import Access
from polyconsensus.orchestrator.watch.live_run import LiveRun
from polyconsensus.orchestrator.watch.page import waiting_page, watch_page
from polyconsensus.orchestrator.watch.routes import Routes
from polyconsensus.orchestrator.watch.server import serving
from polyconsensus.topology.errors import InputError

LINGER_S = 30.0
_SILENCE_S = 2.5  # an open page asks at least once a second
_LAST_WORD_S = 0.6  # long enough for an open page to fetch the verdict
# A design takes its patience from the planned faults, which may be none. With this much, a link is not
# written off when the user makes it lose every second message.
_LEAST_PATIENCE = 20


def with_defaults(
    scenario: Scenario, given: Container[str], prepare: Callable[[Scenario], Experiment]
) -> tuple[Experiment, list[str]]:
    """Prepares an experiment that is slow, long and sturdy enough to play with, except in the settings `given`.

    Returns it with a phrase for each default.
    """
    said = []
    if scenario.period is None and scenario.sync != "clock":  # by the clock, the sensors are timed first
        scenario = replace(scenario, period=f"{1000 * WATCHED_PERIOD_S:g}ms")
        said.append(f"a round lasts {scenario.period} (--period)")
    if "tol" not in given and scenario.stop != "local" and not scenario.hold and not scenario.runs_every_round:
        scenario = replace(scenario, tol=0.0)
        said.append("converging does not end the run (--tol)")
    if "max_rounds" not in given and not scenario.follows_table:
        scenario = replace(scenario, max_rounds=ENDLESS)
        said.append("the rounds have no limit (--max-rounds)")
    experiment = prepare(scenario)
    if scenario.wants_repair and scenario.patience is None and _own_patience(experiment) < _LEAST_PATIENCE:
        experiment = replace(experiment, scenario=replace(experiment.scenario, patience=_LEAST_PATIENCE))
        said.append(f"a silent neighbour is written off after {_LEAST_PATIENCE} rounds (--patience)")
    return experiment, said


def _own_patience(experiment: Experiment) -> int:
    request = request_for(experiment)
    return request.patience or default_patience(request.faults, request.max_rounds)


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
        self._undo.enter_context(serving(access, self._routes.table()))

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
