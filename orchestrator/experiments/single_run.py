"""One run from end to end: design, engine, verdict and directory, composed in one place."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from polyconsensus.node.methods import method_named
from polyconsensus.orchestrator import interrupts
from polyconsensus.orchestrator.design import Design
from polyconsensus.orchestrator.errors import RunFailed
from polyconsensus.orchestrator.experiments.baseline import has_baseline, standard_baseline
from polyconsensus.orchestrator.faults.deliveries import period_text
from polyconsensus.orchestrator.faults.kinds import Effect
from polyconsensus.orchestrator.faults.notation import with_rounds
from polyconsensus.orchestrator.records.directory import check_unused
from polyconsensus.orchestrator.records.reader import RecordedRun
from polyconsensus.orchestrator.records.requirements import Requirement, judge, parse_requirements
from polyconsensus.orchestrator.records.results import NO_VERDICT, Baseline, Summary, TrialFigures
from polyconsensus.orchestrator.records.summary import summary_of
from polyconsensus.orchestrator.records.writer import RunWriter
from polyconsensus.orchestrator.run.design_cache import DesignCache
from polyconsensus.orchestrator.run.engine import Engine
from polyconsensus.orchestrator.run.link_news import LinkNews
from polyconsensus.orchestrator.run.membership import BY_HAND, Designer
from polyconsensus.orchestrator.run.observer import Observer
from polyconsensus.orchestrator.run.state import RunState
from polyconsensus.orchestrator.scenario.experiment import Experiment
from polyconsensus.topology.errors import InputError


def run_to_directory(
    experiment: Experiment,
    engine: Engine,
    out: Path | None,
    observers: Sequence[Observer] = (),
    attachments: Mapping[str, str] | None = None,
    trials: TrialFigures | None = None,
) -> Summary:
    """Runs the experiment, writes its directory and returns its summary, whatever the status.

    `attachments` are more files to write. `trials` are the figures of all the seeds, if this run is one of several.
    """
    check_unused(out)
    requirements = parse_requirements(experiment.scenario.require)
    with ExitStack() as stack:
        stack.enter_context(interrupts.deferred())
        stack.callback(engine.close)
        experiment = engine.with_plugin(experiment)
        engine.open(experiment)  # first, so that sensors start while the design is made
        designs = DesignCache(experiment)
        engine.accept(experiment, designs(None, 1).algorithm)
        writer = RunWriter(out, experiment, _pinned(experiment, designs(None, 1)))
        stack.callback(writer.close)
        run = RunState(experiment, designs, [writer, *observers])
        run.observers = [*run.observers, LinkNews(run)]
        for observer in observers:
            observer.began(run.experiment, writer.path)
        summary = summary_of(run, *_drive(run, engine))
        summary = replace(summary, **engine.close(), directory=str(writer.path), trials=trials)
        try:
            for name, text in (attachments or {}).items():
                writer.directory.write(name, text)
            if any(change.kind in BY_HAND for _, change in run.changes):
                _write_repeatable(run, writer, summary)
            if summary.status not in NO_VERDICT and has_baseline(experiment):
                summary = replace(summary, standard=_write_baseline(run, experiment, writer, summary))
            summary = _with_requirements(summary, requirements)
            writer.finish(summary.to_json())
        except RunFailed as failure:
            if summary.status != "failed":
                summary = replace(summary, status="failed", message=str(failure))
        return summary


def run_in_memory(
    experiment: Experiment, engine: Engine, observers: Sequence[Observer] = (), designer: Designer | None = None
) -> Summary:
    """Runs with no directory and no baseline. A failure or an interrupt is raised, since nothing would record it."""
    requirements = parse_requirements(experiment.scenario.require)
    with interrupts.deferred():
        try:
            planned, experiment = experiment, engine.with_plugin(experiment)
            if experiment.faults is not planned.faults:
                designer = None  # a plant has placed the sensors, so the designs that were offered do not fit
            engine.open(experiment)
            run = RunState(experiment, designer or DesignCache(experiment), observers)
            engine.accept(experiment, run.design.algorithm)
            engine.drive(run)
        finally:
            engine_facts = engine.close()
    assert run.verdict is not None
    return _with_requirements(replace(summary_of(run, run.verdict), **engine_facts), requirements)


def _with_requirements(summary: Summary, requirements: Sequence[Requirement]) -> Summary:
    return replace(summary, requirements=judge(requirements, summary.to_json())) if requirements else summary


def _drive(run: RunState, engine: Engine) -> tuple[str, str | None]:
    """Returns the run's status, and the reason if it failed."""
    try:
        engine.drive(run)
    except (KeyboardInterrupt, RunFailed) as error:
        with suppress(RunFailed):  # the directory itself may be what failed
            run.abandon_hold()
        return ("failed", str(error)) if isinstance(error, RunFailed) else ("interrupted", None)
    assert run.verdict is not None
    return run.verdict, None


def _write_repeatable(run: RunState, writer: RunWriter, summary: Summary) -> None:
    """Writes repeat.toml, which has the changes by hand as planned faults, and runs at full speed where it can.

    The design is not told of those faults, just as it was not in this run.
    """
    faults = [
        with_rounds(fault.text, fault.first, None) if fault.end is not None and fault.end > run.round else fault.text
        for fault in run.faults
        if fault.first <= run.round
    ]
    unforeseen = len(faults) - sum(fault.first <= run.round for fault in run.experiment.foreseen_faults.faults)
    period = None if summary.clock is None else period_text(summary.clock.period_seconds)
    repair = {"repair": run.repair, "patience": run.design.algorithm.patience or None}
    writer.write_scenario(
        "repeat.toml", fault=tuple(faults), unforeseen=unforeseen, max_rounds=run.round, period=period, **repair
    )


def _write_baseline(run: RunState, planned: Experiment, writer: RunWriter, summary: Summary) -> Baseline | None:
    has_real_misses = summary.engine == "processes" and summary.clock is not None
    try:
        recorded = RecordedRun(writer.path).deliveries(planned.network) if has_real_misses else None
        baseline, rows = standard_baseline(run, planned, recorded)
    except InputError:
        return None  # `--method standard` refuses this scenario
    except KeyboardInterrupt:
        interrupts.postpone()  # the run itself is complete, so its verdict is written first
        return None
    if rows:
        writer.write_baseline(rows)
    return baseline


def _pinned(experiment: Experiment, design: Design) -> Mapping[str, Any]:
    """Returns the design's choices to write into scenario.toml, or none if a later design must be free to differ."""
    will_redesign = not design.algorithm.repair and experiment.faults.with_effect(Effect.MEMBERSHIP)
    return {} if will_redesign or method_named(experiment.scenario.method).chooses_another else design.chosen
