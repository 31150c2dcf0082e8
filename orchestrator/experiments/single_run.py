"""One run from end to end: design, engine, verdict and directory, composed in one place."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

from polyconsensus.node.methods import method_named
from polyconsensus.orchestrator import interrupts
from polyconsensus.orchestrator.design import Design
from polyconsensus.orchestrator.errors import RunFailed
from polyconsensus.orchestrator.experiments.baseline import standard_baseline
from polyconsensus.orchestrator.faults.deliveries import period_text
from polyconsensus.orchestrator.faults.kinds import Effect
from polyconsensus.orchestrator.faults.notation import with_rounds
from polyconsensus.orchestrator.records.directory import check_unused
from polyconsensus.orchestrator.records.reader import RecordedRun
from polyconsensus.orchestrator.records.requirements import judge, parse_requirements
from polyconsensus.orchestrator.records.summary import summarise
from polyconsensus.orchestrator.records.writer import RunWriter
from polyconsensus.orchestrator.run.design_cache import DesignCache
from polyconsensus.orchestrator.run.engine import Engine
from polyconsensus.orchestrator.run.link_news import LinkNews
from polyconsensus.orchestrator.run.membership import BY_HAND, Designer
from polyconsensus.orchestrator.run.observer import Observer
from polyconsensus.orchestrator.run.state import RunState
from polyconsensus.orchestrator.scenario.experiment import Experiment


def execute(
    experiment: Experiment,
    engine: Engine,
    out: Path | None,
    observers: Sequence[Observer] = (),
    attachments: Mapping[str, str] | None = None,
    extra: Mapping[str, Any] | None = None,
) -> dict[str, Any]:
    """Returns the summary, whatever the status. `attachments` are more files to write, and `extra` more keys."""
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
        summary = summarise(run, *_drive(run, engine))
        summary |= {**engine.close(), "directory": str(writer.path), "standard": None, "requirements": []}
        summary |= extra or {}
        try:
            for name, text in (attachments or {}).items():
                writer.directory.write(name, text)
            if any(change.kind in BY_HAND for _, change in run.changes):
                _write_repeatable(run, writer)
            if summary["status"] not in ("failed", "interrupted") and experiment.target is None:
                summary["standard"] = _write_baseline(
                    run, experiment, designs, writer, summary["engine"] != "simulator"
                )
            summary["requirements"] = judge(requirements, summary)
            writer.finish(summary)
        except RunFailed as failure:
            if summary["status"] != "failed":
                summary |= {"status": "failed", "message": str(failure)}
        return summary


def execute_in_memory(
    experiment: Experiment, engine: Engine, observers: Sequence[Observer] = (), designer: Designer | None = None
) -> dict[str, Any]:
    """Writes nothing and runs no baseline. A failure or an interrupt is raised, since nothing would record it."""
    requirements = parse_requirements(experiment.scenario.require)
    with interrupts.deferred():
        try:
            experiment = engine.with_plugin(experiment)
            engine.open(experiment)
            run = RunState(experiment, designer or DesignCache(experiment), observers)
            engine.accept(experiment, run.design.algorithm)
            engine.drive(run)
        finally:
            engine_facts = engine.close()
    assert run.verdict is not None
    summary = summarise(run, run.verdict) | engine_facts | {"directory": None, "standard": None}
    return summary | {"requirements": judge(requirements, summary)}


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


def _write_repeatable(run: RunState, writer: RunWriter) -> None:
    """What was done by hand as planned faults, which the design is again not told of, and at full speed."""
    faults = [
        with_rounds(fault.text, fault.first, None) if fault.end is not None and fault.end > run.round else fault.text
        for fault in run.faults
        if fault.first <= run.round
    ]
    unforeseen = len(faults) - sum(fault.first <= run.round for fault in run.experiment.foreseen_faults.faults)
    period = period_text(run.period_s) if run.by_clock else None
    repair = {"repair": run.repair, "patience": run.design.algorithm.patience or None}
    writer.write_scenario(
        "repeat.toml", fault=tuple(faults), unforeseen=unforeseen, max_rounds=run.round, period=period, **repair
    )


def _write_baseline(
    run: RunState, planned: Experiment, designs: DesignCache, writer: RunWriter, is_real: bool
) -> dict[str, Any] | None:
    try:
        recorded = RecordedRun(writer.path).deliveries(planned.network) if is_real and run.by_clock else None
        baseline = standard_baseline(run, planned, designs, recorded)
    except KeyboardInterrupt:
        interrupts.postpone()  # the run itself is complete, so its verdict is written first
        return None
    if baseline.rows:
        writer.write_baseline(baseline.rows)
    return baseline.facts


def _pinned(experiment: Experiment, design: Design) -> Mapping[str, Any]:
    """The choices to write into scenario.toml. Those that a later design must be free to make again stay open."""
    will_redesign = not design.algorithm.repair and experiment.faults.with_effect(Effect.MEMBERSHIP)
    return {} if will_redesign or method_named(experiment.scenario.method).chooses_another else design.chosen
