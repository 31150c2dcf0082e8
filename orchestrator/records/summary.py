"""Sums up a run that has ended or was cut off, in figures and in words. Its goal says how it ended."""

from __future__ import annotations

import platform
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from functools import cache

import numpy as np

from polyconsensus.node import __version__
from polyconsensus.orchestrator.faults.kinds import Effect
from polyconsensus.orchestrator.faults.notation import Fault
from polyconsensus.orchestrator.records.results import ClockFigures, FaultsMet, MissedLink, PartResult, Summary
from polyconsensus.orchestrator.run.membership import UNPLANNED
from polyconsensus.orchestrator.run.state import RunState
from polyconsensus.orchestrator.scenario.toml_file import FORMAT_VERSION
from polyconsensus.orchestrator.verdict.error_meter import plain
from polyconsensus.orchestrator.verdict.finished_run import FinishedRun, average, sentences, shown
from polyconsensus.orchestrator.verdict.network_checker import SUCCESSES

_LIBRARIES = ("numpy", "scipy", "networkx", "cvxpy", "pyzmq", "msgpack")


@np.errstate(all="ignore")
def summary_of(run: RunState, status: str, failure: str | None = None) -> Summary:
    """Returns what the run's state decides of its summary. A replay finds all of that again, except for the speed."""
    experiment, row, design, checker = run.experiment, run.row, run.design, run.checker
    network = experiment.network
    faults = _faults_met(run)
    values = (run.trace.estimates[:, 0] if run.width == 1 else run.trace.estimates).tolist()
    fired = [fault for fault in run.faults if run.counts.hits[fault.text]]
    settling = run.judge.settling.responses(status in SUCCESSES)
    hold = run.hold.rounds if run.goal.has_tolerance else 0
    return Summary(
        format_version=FORMAT_VERSION,
        version=__version__,
        versions=dict(versions()),
        status=status,
        message=failure or _message(run, status),
        method=design.method,
        label=design.label,
        repair=run.repair,
        sync=experiment.scenario.sync,
        seed=experiment.scenario.seed,
        nodes=network.size,
        links=round(run.trace.average_links),
        one_way_links=int(checker.conditions.fate.missing_arcs.sum()),
        moves=experiment.faults.moves,
        columns=list(experiment.columns),
        rounds=row.round,
        hold=hold,
        held=run.hold.is_met if hold else None,
        touched_in_round=run.hold.touched_in,
        settling_rounds=settling[-1]["settling_rounds"],
        peak_error=run.judge.settling.peak,
        settling=settling,
        relative_error=row.relative_error,
        column_errors=None if checker.is_split else checker.largest.relative_errors.tolist(),
        goal=run.goal.figures(checker.history),
        drift=row.drift,
        cause=run.goal.likely_cause(as_finished(run)) if status == "wrong_mean" else None,
        target=experiment.plugin.target_name if experiment.plugin else run.goal.target,
        mean=plain(checker.meter.mean),
        messages=run.counts.messages,
        bytes=run.counts.bytes,
        messages_sent=run.counts.messages_sent,
        bytes_sent=run.counts.bytes_sent,
        air=run.trace.airtime.figures(),
        clock=_clock_figures(run, status) if run.by_clock else None,
        rounds_per_second=row.round / run.trace.running_s if run.trace.running_s else 0.0,
        faults_fired=len(faults.planned) + sum(faults.unplanned.get(kind, 0) for kind in ("sensor_lost", "link_cut")),
        faults=faults,
        sensors_lost=int(run.lost.sum()),
        honest=checker.history.honest.figures(network.ids),
        redesigns=run.roster.redesigns,
        parts=_parts(run) if checker.is_split else [],
        design=design.facts,
        notes=[*network.notes, *design.notes, *run.notes, *notes_on_delays(fired, run.by_clock)],
        warnings=[*network.warnings, *design.warnings, *run.warnings],
        estimates={network.ids[sensor]: value for sensor, value in zip(run.trace.sensors, values, strict=True)},
    )


def _message(run: RunState, status: str) -> str:
    """Returns the verdict in words. The checkers know nothing of a hold, so they cannot explain one that was broken."""
    if status == "max_rounds" and run.hold.was_disturbed and not run.changes:
        outcome = (
            f"The rounds ran out after {run.round:,}. A fault that repeats has changed the sensors or their readings "
            "during a hold. To judge only the rounds between two such changes, lower --hold."
        )
    elif run.hold.is_too_late:
        outcome = (
            f"The error was within --tol in round {run.round:,}, but the rounds had run out, so it could not be held. "
            "Raise --max-rounds, or lower --hold."
        )
    else:
        outcome = explain(run, status)
    return sentences(outcome, run.hold.remark())


def _faults_met(run: RunState) -> FaultsMet:
    kinds = [change.kind for _, change in run.changes]
    injected = run.faults[len(run.faults) - kinds.count("fault_injected") :]
    return FaultsMet(
        planned={text: hits for text, hits in run.counts.hits.items() if hits},
        unplanned=dict(Counter(kind for kind in kinds if kind in UNPLANNED)),
        injected=[fault.text for fault in injected],
    )


def notes_on_delays(faults: Iterable[Fault], by_clock: bool) -> list[str]:
    delays = [fault.text for fault in faults if fault.effect is Effect.TIMING]
    if by_clock or not delays:
        return []
    return [
        f"These rounds wait for every message, so {delays[0] if len(delays) == 1 else 'the delays'} cost only time, "
        "and changed no estimate. For messages that arrive in a later round, use --lag. For those that are lost by "
        "coming late, use --sync clock with a --period near the delay."
    ]


def _parts(run: RunState) -> list[PartResult]:
    return [
        PartResult(
            sensors=[run.experiment.network.ids[sensor] for sensor in group.sensors],
            status=group.final_status(),
            mean=plain(group.meter.mean),
            estimate=plain(average(run.trace.estimates[group.rows])),
            error=group.measure.error,
            disagreement=group.measure.disagreement,
        )
        for group in run.checker.groups
    ]


def _clock_figures(run: RunState, status: str) -> ClockFigures:
    ids, arcs, missed = run.experiment.network.ids, run.experiment.network.arcs, run.counts.missed
    worst_first = np.argsort(-missed, kind="stable")[: np.count_nonzero(missed)]
    seconds = run.row.extra["seconds"]
    return ClockFigures(
        missed_messages=int(missed.sum()),
        missed_by_link=[
            MissedLink(ids[arcs.sender[arc]], ids[arcs.receiver[arc]], int(missed[arc])) for arc in worst_first
        ],
        skipped_rounds=run.counts.skipped_rounds,
        period_seconds=run.period_s,
        seconds=seconds,
        seconds_to_convergence=seconds if status == "converged" else None,
    )


@cache
def versions() -> dict[str, str]:
    """Returns the versions of the software that writes a directory, which may later explain a difference."""
    from importlib import metadata

    found = {"python": platform.python_version(), "platform": f"{platform.system()} {platform.machine()}"}
    for library in _LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            found[library] = metadata.version(library)
    return found


def as_finished(run: RunState) -> FinishedRun:
    return FinishedRun(
        experiment=run.experiment,
        design=run.design,
        checker=run.checker,
        round=run.round,
        relative_error=run.row.relative_error,
        sensors=run.trace.sensors,
        estimates=run.trace.estimates,
        lost=run.lost,
        faults=run.faults,
        counts=run.counts,
        changes=[change.kind for _, change in run.changes],
        was_stopped=any(change.kind == "stopped" and change.place == run.round for _, change in run.changes),
        keeps_state=run.keeps_state,
        period_s=run.period_s,
    )


def explain(run: RunState, status: str) -> str:
    """Returns the checkers' verdict in words. Lost sensors come first, since the rest holds only for the others."""
    finished, network = as_finished(run), run.experiment.network
    outcome = sentences(run.goal.explain(finished, status), _describe_honest_sensors(finished))
    lost = np.flatnonzero(run.lost)
    if not len(lost):
        return outcome
    loss = f"{len(lost):,} of {network.size:,} sensors {'was' if len(lost) == 1 else 'were'} lost"
    whose = "the one left" if len(run.trace.sensors) == 1 else f"the {len(run.trace.sensors):,} left"
    return f"{loss}, so the {finished.answer_word} is that of {whose}. {outcome} Lost: {network.names(lost)}."


def _describe_honest_sensors(run: FinishedRun) -> str:
    history = run.checker.history
    if (honest := history.honest.figures(run.experiment.network.ids)) is None:
        return ""
    when = "In the last round" if honest.round == run.round else f"In round {honest.round:,}, the last"
    has_lied = any(fault.effect is Effect.FORGERY and fault.acts_in(honest.round) for fault in run.faults)
    lying = "sent false values" if has_lied else "counted as lying, because the false values come again and again"
    outcome = (
        f"{when} in which {run.named(history.honest.liars)} {lying}, the honest sensors "
        f"{'agreed' if honest.agree else 'did not agree'}, and were up to {shown(honest.worst_error, 3)} away from "
        f"the {run.answer_word} of their own readings."
    )
    if history.first_estimates is not None:  # the estimates cannot be compared with the readings
        return outcome
    within = f"the range of their readings, {shown(honest.lowest_reading, 6)} to {shown(honest.highest_reading, 6)}"
    if honest.stayed_in_range:
        return f"{outcome} They stayed within {within}."
    return f"{outcome} In round {honest.left_range_in_round:,} they left {within}."
