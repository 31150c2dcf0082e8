"""Shows a run as it goes: a bar on a terminal, and elsewhere a plain line now and then."""

from __future__ import annotations

import math
import sys
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, nullcontext, redirect_stdout
from typing import Any

from polyconsensus._cli.output import tell
from polyconsensus.orchestrator.faults.draws import RoundFaults
from polyconsensus.orchestrator.run.membership import Epoch
from polyconsensus.orchestrator.run.observer import Observer, Row
from polyconsensus.orchestrator.scenario.settings import Scenario
from polyconsensus.topology.network import Floats

# Takes a description and the share that is done.
Advance = Callable[[str, float], None]

_PLAIN_INTERVAL_S = 10.0
_BAR_INTERVAL_S = 0.05


@contextmanager
def progress_bar(title: str) -> Iterator[Advance]:
    """Meanwhile whatever is printed, as by a plug-in, goes to standard error and so cannot spoil --json."""
    with _bar(title) if sys.stderr.isatty() else nullcontext(_plain_lines()) as advance, redirect_stdout(sys.stderr):
        yield advance


@contextmanager
def _bar(title: str) -> Iterator[Advance]:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    columns = BarColumn(bar_width=24), TimeElapsedColumn(), TextColumn("{task.description}", markup=False)
    with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(title, total=1.0)
        yield lambda text, share: bar.update(task, description=text, completed=min(share, 0.999))


def _plain_lines() -> Advance:
    due = time.monotonic() + _PLAIN_INTERVAL_S

    def advance(text: str, _: float) -> None:
        nonlocal due
        if time.monotonic() >= due:
            due = time.monotonic() + _PLAIN_INTERVAL_S
            tell(text)

    return advance


class Commentary(Observer):
    def __init__(self, scenario: Scenario, advance: Advance) -> None:
        self._scenario, self._advance = scenario, advance
        self._due = 0.0
        self._warned: set[str] = set()

    def round(self, row: Row, estimates: Floats, faults: RoundFaults) -> None:
        if (now := time.monotonic()) < self._due:
            return
        self._due = now + _BAR_INTERVAL_S
        share, tol = row.round / max(self._scenario.max_rounds, 1), self._scenario.tol
        if tol and 0 < row.relative_error < 1:
            share = max(share, math.log(row.relative_error) / math.log(tol))
        self._advance(f"round {row.round:,}, relative error {row.relative_error:.1e}", share)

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

    def waiting(self, what: str) -> None:
        tell(what)
