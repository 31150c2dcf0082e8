"""Says why a run fell short, and what to try. Each topic has a table, and the first row that applies is used."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal, NamedTuple

from polyconsensus.node.methods import method_named, methods_that
from polyconsensus.orchestrator.faults.deliveries import period_text
from polyconsensus.orchestrator.scenario.checks import without_effect
from polyconsensus.orchestrator.scenario.settings import DEFAULTS, ENDLESS, Scenario, flag
from polyconsensus.orchestrator.verdict.finished_run import FinishedRun, sentences

_TOO_MANY_MISSED = 0.1  # as a share of the messages
_FAR_ABOVE_NOISE = 30  # an error this many times the noise in the messages has yet to reach its floor
_USELESS_ERROR = 0.1  # a higher --tol would pass estimates that are hardly better than the readings
_ONE_WAY_METHOD = methods_that(lambda method: method.uses_one_way_links and method.target == "mean")[0]
_SELF_TUNING_METHOD = methods_that(lambda method: method.tunes_itself)[0]
_RANGE_METHOD = methods_that(lambda method: method.target == "range")[0]

Topic = Literal[
    "completed",
    "max_rounds",
    "wrong_mean",
    "diverged",
    "stalled",
    "standstill",
    "floor",
    "liars",
    "period",
    "random_loss",
]
Settings = Mapping[str, Any]


class Advice(NamedTuple):
    text: str
    settings: Settings  # the changes to the scenario that follow the advice. Empty if no setting does


class Row(NamedTuple):
    applies: Callable[[FinishedRun], object]
    text: str | Callable[[FinishedRun], str] = ""
    settings: Settings | Callable[[FinishedRun], Settings] | None = None
    then: tuple[Topic, ...] = ()  # the advice on these topics is added


Tables = Mapping[Topic, Sequence[Row]]


def advise(tables: Tables, topic: Topic, run: FinishedRun) -> Advice:
    """Returns the advice on a topic, or an empty one if no row applies. It names any setting that is in its way."""
    texts, settings = [], dict[str, Any]()
    for row in rows_that_apply(tables, topic, run):
        texts.append(row.text if isinstance(row.text, str) else row.text(run))
        settings |= row.settings(run) if callable(row.settings) else row.settings or {}
    if in_the_way := _settings_in_the_way(run.scenario, settings):
        flags = ("--no-repair" if value is False else flag(name) for name, value in in_the_way.items())
        texts.append(f"Leave out {' and '.join(flags)} then.")
    return Advice(sentences(*texts), settings | {name: getattr(DEFAULTS, name) for name in in_the_way})


def rows_that_apply(tables: Tables, topic: Topic, run: FinishedRun) -> Iterator[Row]:
    """Yields the first row of the topic that applies, and then those of the topics to which it leads."""
    if row := next((row for row in tables[topic] if row.applies(run)), None):
        yield row
        for further in row.then:
            yield from rows_that_apply(tables, further, run)


def _settings_in_the_way(scenario: Scenario, changes: Settings) -> dict[str, Any]:
    """Returns the scenario's settings that would be refused after these changes, with their values."""
    changed = replace(scenario, **changes)
    method, names = method_named(changed.method), []
    if "method" in changes and not method.can_repair:
        names += [name for name in ("repair", "patience") if getattr(changed, name)]
    if "method" in changes and method.tunes_itself and changed.repair is False:
        names.append("repair")
    # One setting can give another its effect, as --weights does for --gamma.
    while more := without_effect(replace(changed, **{name: getattr(DEFAULTS, name) for name in names})):
        names += more
    return {name: getattr(scenario, name) for name in names if changes}


def always(run: FinishedRun) -> bool:
    return True


def likely_cause(run: FinishedRun) -> str:
    """Returns what may have moved the sum, or else the weakness of the rule that would explain a wrong mean."""
    causes = [false_values(run)]
    if run.sum.cannot_use_some_links and not run.is_repaired:
        count = int(run.fate.missing_arcs.sum())
        causes.append(f"{count:,} {'link works' if count == 1 else 'links work'} in one direction only")
    if run.loses_sum_to_lag:
        causes.append(f"messages lagged, which {_harm(run)}")
    if run.stranded_share:
        causes.append(run.stranded_share)
    elif run.loses_messages_for_good:
        causes.append(_lost_messages(run))
    elif run.sum.has_dead_arcs and not run.traits.holds_whole_sum and not run.is_repaired:
        causes.append("a link that is cut for good keeps what was sent into it")
    if run.has_lost_a_share:
        causes.append("a sensor that left took its share of the sum with it, and by the clock nobody starts again")
    if run.was_distorted:
        causes.append("noise or quantisation on messages changed the sum")
    if any(causes):
        return "; ".join(filter(None, causes))
    if run.method.is_plug_in:
        return f"the plug-in does not {'keep the sum' if run.experiment.target is None else 'compute its target'}"
    if run.design.facts.filter_form == "history":
        return "rounding in the history form, whose coefficients are large (--filter-form recurrence avoids it)"
    return "rounding while the estimates were far from the mean"


def false_values(run: FinishedRun) -> str:
    """Names the sensors that lied last, if any ever did."""
    liars = run.checker.history.honest.liars
    return f"{run.named(liars)} sent false values" if len(liars) else ""


def _harm(run: FinishedRun) -> str:
    return "the plug-in may not survive" if run.method.is_plug_in else "changes the sum"


def _lost_messages(run: FinishedRun) -> str:
    counts, fate = run.counts, run.fate
    how_many = "1 message was" if counts.one_way_losses == 1 else f"{counts.one_way_losses:,} messages were"
    lost = "late or lost" if counts.missed.any() else "lost"
    effect = _harm(run)
    loses_links = run.sum.has_dead_arcs or fate.last_moment is not None or fate.missing_arcs.any()
    if not loses_links and run.experiment.target is None:
        *others, last = methods_that(lambda method: method.survives_one_way_loss)
        effect += f" ({', '.join(others)} and {last} stay exact)"
    return f"{how_many} {lost} one way only, which {effect}"


def _misses(run: FinishedRun) -> str:
    share, period = f"{100 * run.missed_share:.0f} %", period_text(run.period_s)
    return f"{share} of the messages were late or lost, in rounds of {period}."


def _repair_flags(run: FinishedRun) -> str:
    return "--repair" if run.method.can_repair else "--method auto --repair"


def _with_repair(run: FinishedRun) -> Settings:
    return {"repair": True} if run.method.can_repair else {"method": "auto", "repair": True}


def _more_rounds(run: FinishedRun) -> Settings:
    """Leaves room for an error whose rate was misjudged, or is not known."""
    more = 2 * run.rounds_needed if run.is_falling else 10 * run.round + 100
    return {"max_rounds": min(run.round + math.ceil(more), ENDLESS)}


def _as_trim(run: FinishedRun) -> str:
    liars = len(run.checker.liars)
    return f" --trim {liars}" if liars > 1 else ""


def _roughly(rounds: float) -> str:
    return f"{math.ceil(float(f'{rounds:.2g}')):,}"


# Why no number of rounds would do, whatever the goal.
KEPT_APART = (
    Row(
        lambda run: run.is_kept_apart and run.fate.last_moment is not None and not run.fate.causes,
        lambda run: (
            f"More rounds cannot help: nobody moves after round {run.fate.known_from:,}, and the script leaves some "
            "sensors out of reach of the others. A lower --play-trace gives them more rounds before that."
        ),
    ),
    Row(
        lambda run: run.is_kept_apart,
        lambda run: (
            f"More rounds cannot help: under {run.lasting_faults}, some sensors never hear of others. "
            "Give that fault an end."
        ),
    ),
)

MISSED_MESSAGES = Row(lambda run: run.missed_share > _TOO_MANY_MISSED, _misses, then=("period", "wrong_mean"))

# What the trend of the error says, whatever the goal.
FROM_THE_TREND = (
    Row(
        lambda run: (
            run.is_distorted_for_good
            and not run.has_liars
            and run.group.measure.error > _FAR_ABOVE_NOISE * run.group.noise_error
            and (run.is_falling or not run.trend.span)
        ),
        "Raise --max-rounds, and expect noise or quantisation to set a floor, which --tol must be above.",
        _more_rounds,
    ),
    Row(
        lambda run: run.is_distorted_for_good and not run.has_liars,
        "Noise and quantisation set a floor.",
        then=("floor",),
    ),
    Row(lambda run: run.is_growing, "It is growing, so more rounds cannot help.", then=("diverged",)),
    Row(
        lambda run: run.group.has_lost_the_sum,
        lambda run: (
            f"More rounds cannot help: the sum has changed, for a drift of {run.group.measure.drift:.3g}. "
            f"Likely cause: {likely_cause(run)}."
        ),
        then=("wrong_mean",),
    ),
    Row(
        lambda run: run.group.is_within_rounding and not run.is_falling,
        "That is about all that float64 can resolve for these readings.",
        then=("floor",),
    ),
    Row(
        lambda run: run.is_held_up_by_rounding,
        "It has stopped falling, so more rounds are unlikely to help. The sensors have carried much larger values, "
        "whose rounding stays in their state.",
        then=("floor",),
    ),
    Row(
        lambda run: (
            run.sum.is_won_back
            and (run.sum.has_dead_arcs or (run.has_absent_sensors and run.is_almost_still))
            and run.design.algorithm.write_off_rounds > run.round / 2
        ),
        lambda run: f"A silent link is written off only after {run.patience:,} rounds: lower --patience.",
        lambda run: {"patience": max(run.round // 10, 1)},
    ),
    Row(
        lambda run: run.is_trend_telling and not run.is_falling,
        "It has stopped falling, so more rounds are unlikely to help.",
        then=("standstill",),
    ),
    Row(
        lambda run: run.group.tolerances.may_be_unreachable,
        "Raise --max-rounds, and perhaps --tol too: it may be below what float64 can resolve for these readings.",
        _more_rounds,
    ),
    Row(
        lambda run: run.is_falling,
        lambda run: f"Raise --max-rounds: at its last rate it needs about {_roughly(run.rounds_needed)} more.",
        _more_rounds,
    ),
    Row(always, "Raise --max-rounds.", _more_rounds),
)

_AFTER_COMPLETION = (
    Row(
        lambda run: run.checker.is_split,
        lambda run: f"The network is split into {len(run.checker.groups):,} parts.",
    ),
    Row(
        lambda run: run.fate.last_moment is not None and run.is_kept_apart,
        lambda run: (
            f"Nobody moves after round {run.fate.known_from:,}, and some sensors stay out of reach of the others."
        ),
    ),
)

_AFTER_MAX_ROUNDS = (
    *KEPT_APART,
    Row(
        lambda run: run.sum.cannot_use_some_links and run.is_repaired and run.is_apart_for_method,
        lambda run: (
            f"More rounds cannot help: {run.design.method} uses only the links that work both ways, and those do "
            "not connect the network."
        ),
        then=("wrong_mean",),
    ),
    Row(
        lambda run: run.has_share_in_dead_link,
        lambda run: (
            f"More rounds cannot help: {run.design.method} cannot take back what it has sent into a link that is "
            f"gone for good ({run.lasting_faults})."
        ),
        then=("wrong_mean",),
    ),
    MISSED_MESSAGES,
    Row(
        lambda run: run.is_almost_still and run.stranded_share,
        lambda run: f"It has all but stopped falling. Likely cause: {run.stranded_share}.",
        then=("wrong_mean",),
    ),
    Row(
        lambda run: run.has_liars,
        "More rounds are unlikely to help while a sensor sends false values.",
        then=("liars",),
    ),
    *FROM_THE_TREND,
)

_AFTER_WRONG_MEAN = (
    Row(lambda run: run.has_liars, then=("liars",)),
    Row(
        lambda run: run.sum.cannot_use_some_links and not (run.sum.is_beyond_repair or run.is_distorted_for_good),
        f"--method {_ONE_WAY_METHOD} is exact where links work in one direction only.",
        {"method": _ONE_WAY_METHOD},
    ),
    Row(
        lambda run: run.would_restart_help and run.is_exact_without_repair,
        "With --no-repair the others start again after a crash.",
        {"repair": False},
    ),
    Row(
        lambda run: run.would_restart_help and run.experiment.target is None,
        f"With --method {_ONE_WAY_METHOD} --no-repair the others start again after a crash.",
        {"method": _ONE_WAY_METHOD, "repair": False},
    ),
    Row(lambda run: not run.needs_repair or (run.sum.is_beyond_repair and run.fate.last_moment is not None)),
    Row(
        lambda run: run.is_distorted_for_good,
        lambda run: (
            f"{_repair_flags(run)} keeps the drift from growing, but no method is exact while messages are distorted."
        ),
        _with_repair,
    ),
    Row(lambda run: run.sum.is_beyond_repair),
    Row(
        lambda run: run.is_apart_for_method,
        lambda run: f"With {_repair_flags(run)}, each part that is linked both ways reaches its own mean.",
        _with_repair,
    ),
    Row(
        lambda run: run.has_lag,
        "--method auto --repair keeps the mean exact under a lag that it is told of.",
        {"method": "auto", "repair": True},
    ),
    Row(always, lambda run: f"{_repair_flags(run)} keeps the mean exact under these faults.", _with_repair),
)

_AFTER_DIVERGENCE = (
    MISSED_MESSAGES._replace(then=("period", "random_loss")),
    Row(lambda run: run.has_liars, then=("liars",)),
    Row(
        lambda run: run.method.is_plug_in,
        "The plug-in is unstable on this network: check its update, or give it a smaller step.",
    ),
    Row(lambda run: run.design.warnings, lambda run: " ".join(run.design.warnings)),
    Row(lambda run: run.method.tunes_itself),
    Row(
        lambda run: run.was_chosen_by_auto or run.met_the_unforeseen,
        f"The design was not told of all that the run met. --method {_SELF_TUNING_METHOD} needs no design.",
        {"method": _SELF_TUNING_METHOD},
    ),
    Row(always, "Try --method auto, which designs for these faults.", {"method": "auto"}),
)

_AFTER_STANDSTILL = (
    Row(
        lambda run: run.counts.missed.max(initial=0) > run.round / 2,
        "Some links miss most of their messages.",
        then=("period",),
    ),
    Row(lambda run: run.method.is_plug_in, "Check the plug-in's update."),
    Row(
        lambda run: 0 < run.patience < run.round and (run.scenario.patience or run.met_the_unforeseen),
        "Each link that is written off by mistake throws the error back: raise --patience.",
        lambda run: {"patience": run.round},
    ),
    Row(always, then=("diverged",)),
)

_AFTER_STALLING = (
    Row(
        lambda run: not run.group.is_within_rounding,
        "Lower --tol, or use --stop global.",
        {"stop": "global"},
    ),
    Row(always, then=("floor",)),
)

_ABOUT_THE_FLOOR = (
    Row(
        lambda run: run.worst_relative_error < _USELESS_ERROR,
        "Raise --tol above this error.",
        lambda run: {"tol": 2 * run.worst_relative_error},
    ),
    Row(always, "At such an error, no --tol would make the estimates useful."),
)

_AGAINST_LIARS = (
    Row(
        lambda run: run.experiment.target is None,
        lambda run: (
            f"--method {_RANGE_METHOD}{_as_trim(run)} gives up the mean to keep the honest sensors within the range "
            "of their readings."
        ),
        lambda run: {"method": _RANGE_METHOD, "trim": len(run.checker.liars)},
    ),
)

_ABOUT_THE_PERIOD = (
    Row(
        # A longer round waits for late messages, and brings back none that the network has dropped.
        lambda run: run.counts.skipped_rounds or run.planned_delay_s,
        "Give a longer --period.",
        lambda run: {"period": period_text(2 * (run.period_s + run.planned_delay_s))},
    ),
    Row(always, "No sensor fell behind, so the network between them was slow or dropped packets."),
)

# A goal replaces the tables that do not fit it.
TABLES: Tables = {
    "completed": _AFTER_COMPLETION,
    "max_rounds": _AFTER_MAX_ROUNDS,
    "wrong_mean": _AFTER_WRONG_MEAN,
    "diverged": _AFTER_DIVERGENCE,
    "stalled": _AFTER_STALLING,
    "standstill": _AFTER_STANDSTILL,
    "floor": _ABOUT_THE_FLOOR,
    "liars": _AGAINST_LIARS,
    "period": _ABOUT_THE_PERIOD,
    "random_loss": [Row(always, "Random loss cannot make --method admm unstable.")],
}
