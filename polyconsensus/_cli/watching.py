"""`--watch` and `inject`: a run that is served as a page, and changed while it goes."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from polyconsensus._cli import progress
from polyconsensus._cli.options import Flags, Json, RunDirectory, scenario_from
from polyconsensus._cli.output import harmless, print_json, tell
from polyconsensus.orchestrator.scenario.settings import Scenario
from polyconsensus.topology.errors import InputError

if TYPE_CHECKING:
    from polyconsensus.orchestrator.scenario.experiment import Experiment
    from polyconsensus.orchestrator.watch.watcher import Watcher

Watch = Annotated[
    str | None,
    typer.Option(
        metavar="[HOST:]PORT",
        help="Serve a live page, where faults can be injected. Port 0 picks a free one. Unless they are given, "
        "the period is 100ms, and there is no tolerance and no limit on the rounds.",
    ),
]


def inject(
    directory: RunDirectory,
    fault: Annotated[str, typer.Argument(metavar="SPEC", help="As for --fault, such as cut:3-7 or crash:5.")],
    end: Annotated[bool, typer.Option("--end", help="End the fault: restore a link, revive a sensor.")] = False,
    json: Json = False,
) -> None:
    """Add a fault to a run that was started with --watch."""
    from polyconsensus.orchestrator.watch.client import ask

    answer = ask(directory, "end" if end else "inject", {"fault": fault})
    if json:
        print_json(answer)
    else:
        print(harmless(f"{answer['fault']} {'is over' if end else 'takes effect'} in round {answer['round']}"))
        if answer.get("note"):
            tell(f"note: {answer['note']}")


@contextmanager
def watched(
    address: str, scenario_file: Path | None, flags: Flags, prepare: Callable[[Scenario], Experiment]
) -> Iterator[tuple[Experiment, Watcher]]:
    """Serves the live page while the block runs. Yields the experiment, with --watch's defaults, and the watcher."""
    from polyconsensus.orchestrator.watch.access import Access

    access = Access(address)
    with access.socket:
        from polyconsensus.orchestrator.scenario.toml_file import settings_in
        from polyconsensus.orchestrator.watch.defaults import with_defaults
        from polyconsensus.orchestrator.watch.watcher import Watcher

        scenario = scenario_from(scenario_file, flags)
        experiment, defaults = with_defaults(scenario, {*flags, *settings_in(scenario_file)}, prepare)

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
            yield experiment, watcher


def see_off(watcher: Watcher, status: str) -> None:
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
