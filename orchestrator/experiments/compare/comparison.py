"""`compare`: every variant under the same seeds, and so on the same networks, readings and faults."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

from polyconsensus.node import __version__
from polyconsensus.node.methods import method_named
from polyconsensus.node.plugins import PluginSource
from polyconsensus.orchestrator import interrupts
from polyconsensus.orchestrator.experiments.batch.curves import ERROR_COLUMNS, curve_of
from polyconsensus.orchestrator.experiments.batch.directory import ResultDirectory
from polyconsensus.orchestrator.experiments.batch.medians import FIGURE_COLUMNS, figures_of, further_figures_of
from polyconsensus.orchestrator.experiments.batch.trial import COSTS, ROUNDS, SAMPLES, Trial
from polyconsensus.orchestrator.experiments.batch.workers import usable_cores
from polyconsensus.orchestrator.experiments.compare import progress
from polyconsensus.orchestrator.experiments.compare.axes import method_name
from polyconsensus.orchestrator.experiments.compare.plan import Plan
from polyconsensus.orchestrator.experiments.compare.reader import COMPARISON_FILE, Comparison, curve_file
from polyconsensus.orchestrator.experiments.compare.result_tables import best, variant_name
from polyconsensus.orchestrator.experiments.compare.running import Trials
from polyconsensus.orchestrator.experiments.compare.variants import Variant, score_of
from polyconsensus.orchestrator.records.requirements import judge, parse_requirements
from polyconsensus.topology.errors import InputError, no_effect
from polyconsensus.topology.number_text import counted
from polyconsensus.topology.tables.text import read_once

# The columns of trials.csv, after those that name the variant.
TRIAL_COLUMNS = [each.name for each in fields(Trial) if each.name not in ("warnings", "to_tols", *SAMPLES)]
_MEETS = "meets_requirements"
_BY_THE_CLOCK = "By the clock, the machine decides which messages come late, so the variants met different losses."

# Returns the plots and the LaTeX table of the results, by the names of their files.
Draw = Callable[[Comparison], Mapping[str, bytes]]


class ComparisonRun:
    """One comparison, checked and ready. It runs in memory, or into a directory from which it can go on later."""

    def __init__(
        self,
        plan: Plan,
        plugin_sources: Sequence[PluginSource] = (),
        workers: int | Executor | None = None,
        on_progress: Callable[[int, int], None] = lambda _done, _total: None,
    ) -> None:
        if plan.engine == "processes" and workers is not None:
            flag = "An executor" if isinstance(workers, Executor) else "--workers"
            raise InputError(no_effect(flag, "with --engine processes, which runs one trial at a time"))
        self._plan = plan
        self._sources = plugin_sources
        self._on_progress = on_progress
        self._workers = 1 if plan.engine == "processes" else workers or usable_cores()
        numbers = [name for name in result_columns(plan) if name not in ("method", "target", _MEETS)]
        self._requirements = parse_requirements(plan.require, numbers)
        self._files: dict[Path, bytes] = {}  # the input files, as they were first read
        self._trials = Trials(plan, plugin_sources, self._files)
        self.remarks = list(self._trials.remarks)  # on how the input files were read
        self._done: list[Trial] = []

    def in_memory(self) -> Comparison:
        self._run(None)
        return self._results()

    def into(self, out: Path | None, draw: Draw, source: Path | None = None) -> Comparison:
        """Runs the comparison into a directory. If `out`, or else `source`, holds its beginning, it goes on there.

        After Ctrl-C it sums up the seeds that every variant has finished, so that the medians stay comparable.
        """
        earlier = out or source
        resumes = earlier is not None and self._take_up(earlier)
        if not resumes and out is not None and (out / progress.PROGRESS_FILE).exists():
            raise _not_the_same(out, "other settings, input files or plug-ins")
        with closing(ResultDirectory(earlier if resumes else out, resumes)) as directory:
            self._begin(directory)
            try:
                self._run(directory)
            except KeyboardInterrupt:
                if not len(self._plan.variants) <= len(self._done) < self._plan.total_trials:
                    raise
            return self._finish(directory, draw)

    @property
    def _identity(self) -> dict[str, str]:
        return progress.identity(self._plan, self._files, self._trials.code_fingerprint)

    def _run(self, directory: ResultDirectory | None) -> None:
        with closing(self._trials.from_number(len(self._done), self._workers)) as arriving:
            for trial in arriving:
                with interrupts.deferred():
                    if directory is not None:
                        directory.append(progress.PROGRESS_FILE, progress.trial_line(trial))
                        directory.add_rows("trials.csv", [self._trial_row(len(self._done), trial)])
                    self._done.append(trial)
                self._on_progress(len(self._done), self._plan.total_trials)

    def _take_up(self, directory: Path) -> bool:
        """Takes over the trials in this directory if they are the beginning of this comparison, and says if so."""
        saved = progress.saved_identity(directory)
        if "code" not in saved:
            unheld = self._plan.without_default_hold()
            if saved != progress.identity_in_format_3(unheld, self._files, self._sources):
                return False
            self._plan = unheld
            self._trials = Trials(unheld, self._sources, self._files)
        elif saved.get("comparison") != self._identity["comparison"]:
            return False
        elif saved["code"] != self._trials.code_fingerprint:
            raise _not_the_same(
                directory, "another version of your plug-in or program, or of your plant or a file that they use"
            )
        first = self._plan.shared.seed
        seeds = (seed for seed in range(first, first + self._plan.trials) for _ in self._plan.variants)
        self._done = progress.saved_trials(directory, seeds)
        self._repeat_first_trials(directory, saved.get("version") != __version__)
        return True

    def _repeat_first_trials(self, directory: Path, is_other_release: bool) -> None:
        """Checks that the first seed gives what it gave. No digest covers a library, or a file that a rule opens."""
        for variant, saved in zip(self._plan.variants, self._done, strict=False):
            is_repeatable = self._plan.engine == "simulator" or variant.scenario.sync != "clock"
            if is_repeatable and (is_other_release or variant.scenario.users_code):
                again = self._trials.first_of(variant)
                if (again.status, again.errors.tobytes()) != (saved.status, saved.errors.tobytes()):
                    raise _not_the_same(directory, f"another {variant.scenario.method}: its first trial differs now")

    @interrupts.deferred()
    def _begin(self, directory: ResultDirectory) -> None:
        directory.remove("summary.json", "report.html")
        with read_once(self._files):
            directory.write(COMPARISON_FILE, self._plan.text(directory.keep_input))
            directory.keep_scenario(self._plan.shared)
        directory.write(progress.PROGRESS_FILE, progress.progress_text(self._identity, self._done))
        columns = dict.fromkeys((*self._plan.variants[0].place, *TRIAL_COLUMNS, *self._plan.tol_columns))
        directory.write_rows("trials.csv", [list(columns), *map(self._trial_row, range(len(self._done)), self._done)])

    def _trial_row(self, number: int, trial: Trial) -> list[Any]:
        place = self._plan.variants[number % len(self._plan.variants)].place
        cells = [getattr(trial, column) for column in TRIAL_COLUMNS if column not in place]
        return [*place.values(), *cells, *map(trial.to_tols.get, self._plan.tol_columns)]

    def _finish(self, directory: ResultDirectory, draw: Draw) -> Comparison:
        with interrupts.immediate():
            comparison = self._results()
            pictures = draw(comparison)
        rows = comparison.summary["variants"]
        columns = result_columns(self._plan)
        axes = self._plan.variants[0].place
        with interrupts.deferred():
            for name, picture in pictures.items():
                directory.write(name, picture)
            directory.write_rows("results.csv", [columns, *([row[column] for column in columns] for row in rows)])
            for cost, curves in comparison.curves.items():
                points = (
                    (*variant.place.values(), *point)
                    for variant, curve in zip(self._plan.variants, curves, strict=True)
                    for point in curve.rows()
                )
                directory.write_rows(curve_file(cost), [(*axes, cost.column, *ERROR_COLUMNS), *points])
            needless = [progress.PROGRESS_FILE] if len(self._done) == self._plan.total_trials else []
            summary = directory.write_summary("comparison", comparison.summary, needless)
        return replace(comparison, summary=summary)

    def _results(self) -> Comparison:
        plan = self._plan
        width = len(plan.variants)
        done = self._done[: len(self._done) - len(self._done) % width]
        by_variant = [done[place::width] for place in range(width)]
        rows = [self._result_row(variant, own) for variant, own in zip(plan.variants, by_variant, strict=True)]
        status, message = _verdict(done, width, plan.trials)
        facts = {
            "status": status,
            "message": f"{message} {best(rows, score_of(plan.shared, rows), list(plan.varied))}".strip(),
            "engine": plan.engine,
            "seed": plan.shared.seed,
            "trials": len(done) // width,
            "methods": plan.values_of("method"),
            "degrees": plan.values_of("degree"),
            "link_failures": plan.values_of("link_failure") or [0.0],
            "hold": plan.hold,
            "tols": list(plan.tols),
            "vary": plan.varied,
            "variant_settings": plan.selective,
            "plugins": [source for source in self._sources if type(source) is str],
            "variants": rows,
            "requirements": [
                {"variant": variant_name(row, plan.varied), **result}
                for row in rows
                for result in judge(self._requirements, row)
            ],
            "notes": [*plan.notes, *self._trials.notes, *_notes_on_timing(plan)],
        }
        curves = {cost: [curve_of(own, cost) for own in by_variant] for cost in COSTS}
        counted_curves = {cost: own for cost, own in curves.items() if cost is ROUNDS or any(len(c.at) for c in own)}
        return Comparison(facts, plan.shared, counted_curves)

    def _result_row(self, variant: Variant, trials: Sequence[Trial]) -> dict[str, Any]:
        row = {**variant.place, **figures_of(trials), "notes": _notes(trials)}
        row |= further_figures_of(trials, self._plan.tol_columns)
        row |= variant.place  # where `repair` is varied, its column says what was asked for
        if method_named(variant.scenario.method).chooses_another:
            chosen = (method_name(trial.method_run, trial.repair or None) for trial in trials if trial.method_run)
            row["chose"] = dict(Counter(chosen).most_common())
        row[_MEETS] = all(each["met"] for each in judge(self._requirements, row)) if self._requirements else None
        return row


def result_columns(plan: Plan) -> list[str]:
    """Returns the columns of results.csv. Programs may read them by position, so those of format 3 come first."""
    further = list(further_figures_of([Trial(0, "refused")], plan.tol_columns))
    further.insert(further.index("median_air_seconds"), _MEETS)
    return list(dict.fromkeys((*plan.variants[0].place, *FIGURE_COLUMNS, *further)))


def _not_the_same(directory: Path, difference: str) -> InputError:
    return InputError(
        f"{directory} holds an unfinished comparison that was begun with {difference}. Go on with it as it was "
        "begun, or name a new --out"
    )


def _notes_on_timing(plan: Plan) -> Iterator[str]:
    if plan.hold:
        yield f"Every variant had to stay within the tolerance for {counted(plan.hold, 'further round')} (--hold)."
    periods = [variant.scenario.period for variant in plan.variants if variant.scenario.sync == "clock"]
    if plan.engine == "processes" and periods:
        measured = "" if all(periods) else " Each trial measured its own period: give --period to fix one."
        yield _BY_THE_CLOCK + measured


def _notes(trials: Sequence[Trial]) -> list[str]:
    """Returns the first report of each kind of trouble. Later ones differ from it mostly in their numbers."""
    notes: dict[str, str] = {}
    for trial in trials:
        if trial.status in ("refused", "failed"):
            notes.setdefault(trial.status, f"{trial.status} with seed {trial.seed}: {trial.message}")
        elif trial.sensors_lost:
            notes.setdefault("lost", f"with seed {trial.seed}: {trial.message}")
        for warning in trial.warnings:
            notes.setdefault(warning[:12], f"with seed {trial.seed}: {warning}")
    return list(notes.values())


def _verdict(done: Sequence[Trial], width: int, asked: int) -> tuple[str, str]:
    """Returns the comparison's status, and a sentence that counts its trials."""
    statuses = Counter(trial.status for trial in done)
    trials = len(done) // width
    outcomes = ", ".join(f"{count:,} {status}" for status, count in sorted(statuses.items()))
    if lossy := sum(trial.sensors_lost > 0 for trial in done):
        outcomes += f"; {lossy:,} of them lost sensors"
    extent = f"{counted(trials, 'trial')} of {counted(width, 'variant')}"
    if trials < asked:
        return "interrupted", f"Stopped after {extent}, of the {asked:,} asked for: {outcomes}."
    status = "failed" if statuses["failed"] else "refused" if statuses["refused"] == len(done) else "completed"
    return status, f"Ran {extent}: {outcomes}."
