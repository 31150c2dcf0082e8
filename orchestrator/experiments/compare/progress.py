"""progress.jsonl, from which an interrupted comparison goes on. It is removed once every trial has run.

Its first line identifies the comparison, and each further line is a trial, in the order in which they are run.
"""

from __future__ import annotations

import hashlib
import json
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np

from polyconsensus.node import __version__
from polyconsensus.node.plugins import PluginSource
from polyconsensus.orchestrator.experiments.batch.trial import Trial
from polyconsensus.orchestrator.experiments.compare.plan import Plan
from polyconsensus.orchestrator.scenario.inputs import input_files

PROGRESS_FILE = "progress.jsonl"


def identity_line(plan: Plan, plugin_sources: Sequence[PluginSource]) -> str:
    """It covers what decides the trials, but not their number. A file counts by its contents, so a copy will do."""
    files = {file for variant in plan.variants for file in input_files(variant.scenario).values()}
    scripts = [Path(source) for source in plugin_sources if isinstance(source, str) and source.endswith(".py")]
    digests = {file: hashlib.sha256(file.read_bytes()).hexdigest() for file in (*files, *scripts) if file.is_file()}
    described: list[object] = [__version__, plan.engine, sorted(digests.get(script, "") for script in scripts)]
    for variant in plan.variants:
        contents = {name: digests.get(file) for name, file in input_files(variant.scenario).items()}
        described.append([variant.place, asdict(variant.scenario) | contents])
    return json.dumps({"comparison": hashlib.sha256(json.dumps(described).encode()).hexdigest()}) + "\n"


def is_progress_of(directory: Path, identity: str) -> bool:
    with suppress(OSError), (directory / PROGRESS_FILE).open("rb") as file:
        return file.readline(len(identity) + 1) == identity.encode()
    return False


def trial_line(trial: Trial) -> str:
    return json.dumps(asdict(trial) | {"errors": trial.errors.tolist(), "costs": trial.costs.tolist()}) + "\n"


def saved_trials(directory: Path, seeds: Iterator[int]) -> list[Trial]:
    """As far as the lines are whole and have these seeds. Whatever follows is simply run again."""
    trials = []
    with suppress(OSError, ValueError, TypeError, RecursionError), (directory / PROGRESS_FILE).open("rb") as file:
        file.readline()
        for line, seed in zip(file, seeds, strict=False):
            trial = Trial(**json.loads(line))
            errors, costs = np.array(trial.errors, float), np.array(trial.costs, float)
            if trial.seed != seed or errors.shape != costs.shape:
                break
            trials.append(replace(trial, warnings=tuple(trial.warnings), errors=errors, costs=costs))
    return trials
