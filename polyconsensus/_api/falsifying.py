"""`polyconsensus.falsify`."""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Unpack

from polyconsensus._api.calls import Command, FileName, Readings, Topology, _call, _sources
from polyconsensus._api.settings import Settings
from polyconsensus.orchestrator.experiments.falsify import falsification
from polyconsensus.orchestrator.scenario.checks import with_program


def falsify(
    topology: Topology | None = None,
    readings: Readings | None = None,
    *,
    scenario: FileName | None = None,
    kinds: str | Sequence[str] | None = None,
    trials: int = 1000,
    time_limit: float | None = None,
    workers: int = 1,
    out: FileName | None = None,
    plugins: Sequence[FileName] = (),
    exec: Command | None = None,
    **settings: Unpack[Settings],
) -> dict[str, Any]:
    """Searches for the smallest faults that break a method, and returns what `polyconsensus falsify --json` prints.

    The other arguments are those of `simulate`. Nothing is written unless `out` names a directory. An interrupt is
    raised once that directory holds the best found so far, and a note on the exception lists those faults.
    """
    options = falsification.Options(
        [kinds] if isinstance(kinds, str) else kinds,
        trials,
        time_limit,
        workers,
        None if out is None else Path(out),
        writes=out is not None,
        has_lasting_inputs=readings is None and isinstance(topology, str | os.PathLike | None),
    )
    with _call(topology, readings, scenario, with_program(settings, exec)) as call:
        result = falsification.falsify(call.experiment, _sources(plugins, exec, settings), options)
    if result["ended"] == "interrupted":
        interrupt = KeyboardInterrupt()
        interrupt.add_note(f"falsify: {result['message']} {' '.join(result['faults'])}".strip())
        raise interrupt
    return result
