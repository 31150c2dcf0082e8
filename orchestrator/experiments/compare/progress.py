"""progress.jsonl, from which an interrupted comparison goes on. It is removed once every trial has run.

Its first line identifies the comparison, and each further line is a trial, in the order in which they are run.
"""

from __future__ import annotations

import hashlib
import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from polyconsensus.node import __version__
from polyconsensus.node.plugins import PluginSource
from polyconsensus.orchestrator.experiments.batch.trial import SAMPLES, Trial
from polyconsensus.orchestrator.experiments.compare.plan import Plan
from polyconsensus.orchestrator.experiments.compare.variants import departures
from polyconsensus.orchestrator.scenario.inputs import input_files
from polyconsensus.orchestrator.scenario.settings import Scenario

PROGRESS_FILE = "progress.jsonl"
# Release 0.3.0 made its digest from these settings, in this order. Earlier releases kept no progress.
_SETTINGS_OF_FORMAT_3 = """
    topology radius topology_format ends sheet probability_column min_delivery header encoding decimal legacy_input
    largest_component values column values_sheet id_column time_column where at rounds_per_sample signal missing
    drop_unknown drop_missing weights gamma method degree filter_form endpoint solver trim rule_option keep_dialogue
    repair patience link_failure change_prob redraw loss play_trace directed radio move fault unforeseen tol max_rounds
    stop require seed sync period transport round_timeout heal_timeout on_lost
"""

Files = Mapping[Path, bytes]


def identity(plan: Plan, files: Files, code: str) -> dict[str, str]:
    """Returns the first line's fields. They cover what decides the trials, but not how many there are."""
    variants = _described(plan, files, lambda scenario: departures(replace(scenario, hold=scenario.hold_rounds)))
    digest = _digest(json.dumps([plan.engine, *plan.tols, *variants], sort_keys=True).encode())
    return {"comparison": digest, "code": code, "version": __version__}


def identity_in_format_3(plan: Plan, files: Files, sources: Sequence[PluginSource]) -> dict[str, str] | None:
    """Returns what release 0.3.0 wrote for this comparison, or None if that release lacked one of its settings."""
    names = _SETTINGS_OF_FORMAT_3.split()
    for variant in plan.variants:
        if plan.tols or variant.scenario.hold_rounds or departures(variant.scenario).keys() - {*names, "hold"}:
            return None
    scripts = [Path(source) for source in sources if isinstance(source, str) and source.endswith(".py")]
    variants = _described(plan, files, lambda scenario: {name: getattr(scenario, name) for name in names})
    described = ["0.3.0", plan.engine, sorted(_digest(script.read_bytes()) for script in scripts), *variants]
    return {"comparison": _digest(json.dumps(described).encode())}


def saved_identity(directory: Path) -> dict[str, Any]:
    """Returns the fields of the first line, or none if there is no such line."""
    with suppress(OSError, ValueError, TypeError, RecursionError), (directory / PROGRESS_FILE).open("rb") as file:
        return dict(json.loads(file.readline()))
    return {}


def progress_text(fields: Mapping[str, str], trials: Sequence[Trial]) -> str:
    return json.dumps(fields) + "\n" + "".join(map(trial_line, trials))


def trial_line(trial: Trial) -> str:
    return json.dumps(asdict(trial) | {name: getattr(trial, name).tolist() for name in SAMPLES}) + "\n"


def saved_trials(directory: Path, seeds: Iterator[int]) -> list[Trial]:
    """Returns the trials for as long as their lines are whole and have these seeds. The rest are simply run again."""
    trials = []
    with suppress(OSError, ValueError, TypeError, RecursionError), (directory / PROGRESS_FILE).open("rb") as file:
        file.readline()
        for line, seed in zip(file, seeds, strict=False):
            trial = Trial(**json.loads(line))
            errors, costs, air = (np.array(getattr(trial, name), float) for name in SAMPLES)
            if trial.seed != seed or errors.shape != costs.shape or air.shape not in (errors.shape, (0,)):
                break
            trials.append(replace(trial, warnings=tuple(trial.warnings), errors=errors, costs=costs, air_costs=air))
    return trials


def _described(plan: Plan, files: Files, settings_of: Callable[[Scenario], dict[str, Any]]) -> Iterator[object]:
    """Describes each variant. A file counts by its contents, so that a copy of it will do."""
    digests = {file: _digest(data) for file, data in files.items()}
    for variant in plan.variants:
        contents = {name: digests[file] for name, file in input_files(variant.scenario).items()}
        yield [variant.place, settings_of(variant.scenario) | contents]


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()
