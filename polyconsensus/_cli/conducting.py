"""Conducts a run for a command. It comments on the run while it goes, and under --watch serves it as a page."""

from __future__ import annotations

import math
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from polyconsensus._cli import progress
from polyconsensus._cli.options import Given, prepared
from polyconsensus._cli.output import tell
from polyconsensus._cli.summary_text import print_summary
from polyconsensus.orchestrator import interrupts
from polyconsensus.orchestrator.experiments.single_run import run_to_directory
from polyconsensus.orchestrator.faults.round_faults import RoundFaults
from polyconsensus.orchestrator.records.results import Summary
from polyconsensus.orchestrator.run.controls import Controls
from polyconsensus.orchestrator.run.engine import Engine
from polyconsensus.orchestrator.run.membership import Epoch
from polyconsensus.orchestrator.run.observer import Observer, Row
from polyconsensus.orchestrator.scenario.experiment import Experiment, with_plant
from polyconsensus.orchestrator.scenario.settings import Scenario
from polyconsensus.orchestrator.scenario.toml_file import settings_in
from polyconsensus.orchestrator.verdict.goals import goal_of
from polyconsensus.topology.errors import InputError
from polyconsensus.topology.network import Floats

if TYPE_CHECKING:
    from polyconsensus.orchestrator.watch.watcher import Watcher

_BAR_INTERVAL_S = 0.05
EngineWith = Callable[[Controls | None], Engine]


def execute(experiment: Experiment, engine: Engine, out: Path | None, observers: Sequence[Observer] = ()) -> Summary:
    with progress.working("designing"), interrupts.deferred(is_last_work=True):
        return run_to_directory(experiment, engine, out, [Commentary(experiment.scenario), *observers])


def on_real_sensors(given: Given, engine_with: EngineWith, watch: str | None, out: Path | None, json: bool) -> int:
    """Runs the experiment, prints its summary, and returns the exit code."""
    if watch is not None:
        return _watched(given, engine_with, watch, out, json)
    scenario = given.scenario()
    summary = execute(prepared(scenario), engine_with(None), out)
    print_summary(summary, scenario, json)
    return summary.exit_code


def _watched(given: Given, engine_with: EngineWith, address: str, out: Path | None, json: bool) -> int:
    """Does the same with the defaults of --watch, and serves the live page meanwhile."""
    from polyconsensus.orchestrator.watch.access import Access
    from polyconsensus.orchestrator.watch.watcher import Watcher, with_defaults

    def prepare(scenario: Scenario) -> Experiment:
        """The page must know at once where a plant puts the sensors."""
        return with_plant(prepared(scenario), Given(given.flags).plugins())

    access = Access(address)
    with access.socket:
        experiment, defaults = with_defaults(
            given.scenario(), {*given.flags, *settings_in(given.scenario_file)}, prepare
        )

        def announce(directory: Path) -> None:
            if defaults:
                tell(f"note: under --watch, {'; '.join(defaults)}. Stop the run on the page, or with Ctrl-C")
            if not access.is_local:
                tell(f"note: the page is not encrypted, and lets in whoever can reach {address} and has the token")
            if access.is_refused_by_browsers:
                tell(
                    f"warning: browsers refuse the port of --watch {address}, so only scripts can reach the run. "
                    "For the page choose another, such as 8765"
                )
            tell(f"the run's directory, for `polyconsensus inject`: {directory}")
            tell(f"watch it at {access.url}")

        with closing(Watcher(access, experiment, announce)) as watcher:
            tell(f"the page is open at {access.url}")
            summary = execute(experiment, engine_with(watcher.controls), out, watcher.observers)
            watcher.conclude(summary)
            print_summary(summary, experiment.scenario, json)
            _see_off(watcher, summary.status)
    return summary.exit_code


def _see_off(watcher: Watcher, status: str) -> None:
    """Keeps serving a page that is still open after the run, for a while. With no page open it returns at once.

    The run is already recorded, so nothing here may change its exit code.
    """
    from polyconsensus.orchestrator.watch.watcher import LINGER_S

    progress.rest()
    with suppress(KeyboardInterrupt):
        with suppress(OSError):
            sys.stdout.flush()
        if watcher.has_page_open and status != "interrupted":
            try:
                tell(f"the report is in {watcher.offer_report()}")
                tell(f"a page is open, so it is served for {LINGER_S:g} s more. Close it or press Ctrl-C to leave now")
                watcher.linger(LINGER_S)
                return
            except InputError as error:
                tell(f"warning: there is no report: {error}")
        watcher.linger()


class Commentary(Observer):
    """Puts a run's rounds into the progress display, and tells of its warnings and unplanned events."""

    def __init__(self, scenario: Scenario) -> None:
        self._max_rounds = max(scenario.max_rounds, 1)
        self._tolerance = goal_of(scenario).tolerance
        self._due = 0.0
        self._warned: set[str] = set()

    def round(self, row: Row, estimates: Floats, faults: RoundFaults) -> None:
        if (now := time.monotonic()) < self._due:
            return
        self._due = now + _BAR_INTERVAL_S
        share = row.round / self._max_rounds
        if self._tolerance and 0 < row.relative_error < 1:  # the error falls by about the same factor in each round
            share = max(share, math.log(row.relative_error) / math.log(self._tolerance))
        progress.advance(f"round {row.round:,}, relative error {row.relative_error:.1e}", share)

    def holding(self, since_round: int, done: int, needed: int) -> None:
        progress.advance(f"within --tol since round {since_round:,}, held for {done:,} of {needed:,}", done / needed)

    def epoch(self, epoch: Epoch, mean: Floats) -> None:
        for warning in (warning for part in epoch.parts for warning in part.design.warnings):
            if warning not in self._warned:
                self._warned.add(warning)
                tell(f"warning: {warning}")

    def event(self, event: Mapping[str, Any]) -> None:
        if event.get("planned") is False:
            subject = event["sensor"] if "sensor" in event else " - ".join(event["link"])
            noun, verb = event["kind"].split("_")
            tell(f"round {event['round']}: {noun} {subject} {verb}: {event['cause']}")
        elif event["kind"] == "warning":
            tell(f"warning: {event['text']}")
        elif event["kind"] in ("fault_injected", "fault_withdrawn"):
            tell(f"round {event['round']}: {event['kind'].replace('_', ' ')}: {event['fault']}")

    def waiting(self, what: str) -> None:
        tell(what)
        progress.advance(what)
