"""Says why a run fell short, and what to try. Each topic has a table, and the first row that applies is used."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal, NamedTuple

from polyconsensus.node.methods import method_named, methods_that
from polyconsensus.orchestrator.faults.deliveries import period_text
from polyconsensus.orchestrator.scenario.no_effect import without_effect
from polyconsensus.orchestrator.scenario.settings import DEFAULTS, ENDLESS, Scenario, flag
from polyconsensus.orchestrator.verdict.finished_run import sentences
from polyconsensus.orchestrator.verdict.symptoms import Symptoms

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
    applies: Callable[[Symptoms], object]
    text: str | Callable[[Symptoms], str] = ""
    settings: Settings | Callable[[Symptoms], Settings] | None = None
    then: tuple[Topic, ...] = ()  # the advice on these topics is added


Tables = Mapping[Topic, Sequence[Row]]


def advise(tables: Tables, topic: Topic, case: Symptoms) -> Advice:
    """Returns the advice on a topic, or an empty one if no row applies. It names any setting that is in its way."""
    texts, settings = [], dict[str, Any]()
    for row in rows_that_apply(tables, topic, case):
        texts.append(row.text if isinstance(row.text, str) else row.text(case))
        settings |= row.settings(case) if callable(row.settings) else row.settings or {}
    if in_the_way := _settings_in_the_way(case.run.scenario, settings):
        flags = ("--no-repair" if value is False else flag(name) for name, value in in_the_way.items())
        texts.append(f"Leave out {' and '.join(flags)} then.")
    return Advice(sentences(*texts), settings | {name: getattr(DEFAULTS, name) for name in in_the_way})


def rows_that_apply(tables: Tables, topic: Topic, case: Symptoms) -> Iterator[Row]:
    """Yields the first row of the topic that applies, and then those of the topics to which it leads."""
    if row := next((row for row in tables[topic] if row.applies(case)), None):
        yield row
        for further in row.then:
            yield from rows_that_apply(tables, further, case)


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


def always(case: Symptoms) -> bool:
    return True


def likely_cause(case: Symptoms) -> str:
    """Returns what may have moved the sum, or else the weakness of the rule that would explain a wrong mean."""
    run, causes = case.run, [false_values(case)]
    if case.sum.cannot_use_some_links and not case.is_repaired:
        count = int(case.fate.missing_arcs.sum())
        causes.append(f"{count:,} {'link works' if count == 1 else 'links work'} in one direction only")
    if case.loses_sum_to_lag:
        causes.append(f"messages lagged, which {_harm(case)}")
    if case.stranded_share:
        causes.append(case.stranded_share)
    elif case.loses_messages_for_good:
        causes.append(_lost_messages(case))
    elif case.sum.has_dead_arcs and not case.traits.holds_whole_sum and not case.is_repaired:
        causes.append("a link that is cut for good keeps what was sent into it")
    if case.has_lost_a_share:
        causes.append("a sensor that left took its share of the sum with it, and by the clock nobody starts again")
    if case.was_distorted:
        causes.append("noise or quantisation on messages changed the sum")
    if any(causes):
        return "; ".join(filter(None, causes))
    if case.method.is_plug_in:
        return f"the plug-in does not {'keep the sum' if run.experiment.target is None else 'compute its target'}"
    if run.design.facts.filter_form == "history":
        return "rounding in the history form, whose coefficients are large (--filter-form recurrence avoids it)"
    return "rounding while the estimates were far from the mean"


def false_values(case: Symptoms) -> str:
    """Names the sensors that lied last, if any ever did."""
    liars = case.run.checker.history.honest.liars
    return f"{case.run.named(liars)} sent false values" if len(liars) else ""


def _harm(case: Symptoms) -> str:
    return "the plug-in may not survive" if case.method.is_plug_in else "changes the sum"


def _lost_messages(case: Symptoms) -> str:
    counts, fate = case.run.counts, case.fate
    how_many = "1 message was" if counts.one_way_losses == 1 else f"{counts.one_way_losses:,} messages were"
    lost = "late or lost" if counts.missed.any() else "lost"
    effect = _harm(case)
    loses_links = case.sum.has_dead_arcs or fate.last_moment is not None or fate.missing_arcs.any()
    if not loses_links and case.run.experiment.target is None:
        *others, last = methods_that(lambda method: method.survives_one_way_loss)
        effect += f" ({', '.join(others)} and {last} stay exact)"
    return f"{how_many} {lost} one way only, which {effect}"


def _misses(case: Symptoms) -> str:
    share, period = f"{100 * case.missed_share:.0f} %", period_text(case.run.period_s)
    return f"{share} of the messages were late or lost, in rounds of {period}."


def _repair_flags(case: Symptoms) -> str:
    return "--repair" if case.method.can_repair else "--method auto --repair"


def _with_repair(case: Symptoms) -> Settings:
    return {"repair": True} if case.method.can_repair else {"method": "auto", "repair": True}


def _more_rounds(case: Symptoms) -> Settings:
    """Leaves room for an error whose rate was misjudged, or is not known."""
    more = 2 * case.rounds_needed if case.is_falling else 10 * case.run.round + 100
    return {"max_rounds": min(case.run.round + math.ceil(more), ENDLESS)}


def _as_trim(case: Symptoms) -> str:
    liars = len(case.run.checker.liars)
    return f" --trim {liars}" if liars > 1 else ""


def _roughly(rounds: float) -> str:
    return f"{math.ceil(float(f'{rounds:.2g}')):,}"


# Why no number of rounds would do, whatever the goal.
KEPT_APART = (
    Row(
        lambda case: case.is_kept_apart and case.fate.last_moment is not None and not case.fate.causes,
        lambda case: (
            f"More rounds cannot help: nobody moves after round {case.fate.known_from:,}, and the script leaves some "
            "sensors out of reach of the others. A lower --play-trace gives them more rounds before that."
        ),
    ),
    Row(
        lambda case: case.is_kept_apart,
        lambda case: (
            f"More rounds cannot help: under {case.lasting_faults}, some sensors never hear of others. "
            "Give that fault an end."
        ),
    ),
)

MISSED_MESSAGES = Row(lambda case: case.missed_share > _TOO_MANY_MISSED, _misses, then=("period", "wrong_mean"))

# What the trend of the error says, whatever the goal.
FROM_THE_TREND = (
    Row(
        lambda case: (
            case.is_distorted_for_good
            and not case.run.has_liars
            and case.group.measure.error > _FAR_ABOVE_NOISE * case.group.noise_error
            and (case.is_falling or not case.trend.span)
        ),
        "Raise --max-rounds, and expect noise or quantisation to set a floor, which --tol must be above.",
        _more_rounds,
    ),
    Row(
        lambda case: case.is_distorted_for_good and not case.run.has_liars,
        "Noise and quantisation set a floor.",
        then=("floor",),
    ),
    Row(lambda case: case.is_growing, "It is growing, so more rounds cannot help.", then=("diverged",)),
    Row(
        lambda case: case.group.has_lost_the_sum,
        lambda case: (
            f"More rounds cannot help: the sum has changed, for a drift of {case.group.measure.drift:.3g}. "
            f"Likely cause: {likely_cause(case)}."
        ),
        then=("wrong_mean",),
    ),
    Row(
        lambda case: case.group.is_within_rounding and not case.is_falling,
        "That is about all that float64 can resolve for these readings.",
        then=("floor",),
    ),
    Row(
        lambda case: case.is_held_up_by_rounding,
        "It has stopped falling, so more rounds are unlikely to help. The sensors have carried much larger values, "
        "whose rounding stays in their state.",
        then=("floor",),
    ),
    Row(
        lambda case: (
            case.sum.is_won_back
            and (case.sum.has_dead_arcs or (case.run.has_absent_sensors and case.is_almost_still))
            and case.run.design.algorithm.write_off_rounds > case.run.round / 2
        ),
        lambda case: f"A silent link is written off only after {case.patience:,} rounds: lower --patience.",
        lambda case: {"patience": max(case.run.round // 10, 1)},
    ),
    Row(
        lambda case: case.is_trend_telling and not case.is_falling,
        "It has stopped falling, so more rounds are unlikely to help.",
        then=("standstill",),
    ),
    Row(
        lambda case: case.group.tolerances.may_be_unreachable,
        "Raise --max-rounds, and perhaps --tol too: it may be below what float64 can resolve for these readings.",
        _more_rounds,
    ),
    Row(
        lambda case: case.is_falling,
        lambda case: f"Raise --max-rounds: at its last rate it needs about {_roughly(case.rounds_needed)} more.",
        _more_rounds,
    ),
    Row(always, "Raise --max-rounds.", _more_rounds),
)

_AFTER_COMPLETION = (
    Row(
        lambda case: case.run.checker.is_split,
        lambda case: f"The network is split into {len(case.run.checker.groups):,} parts.",
    ),
    Row(
        lambda case: case.fate.last_moment is not None and case.is_kept_apart,
        lambda case: (
            f"Nobody moves after round {case.fate.known_from:,}, and some sensors stay out of reach of the others."
        ),
    ),
)

_AFTER_MAX_ROUNDS = (
    *KEPT_APART,
    Row(
        lambda case: case.sum.cannot_use_some_links and case.is_repaired and case.is_apart_for_method,
        lambda case: (
            f"More rounds cannot help: {case.run.design.method} uses only the links that work both ways, and those do "
            "not connect the network."
        ),
        then=("wrong_mean",),
    ),
    Row(
        lambda case: case.has_share_in_dead_link,
        lambda case: (
            f"More rounds cannot help: {case.run.design.method} cannot take back what it has sent into a link that is "
            f"gone for good ({case.lasting_faults})."
        ),
        then=("wrong_mean",),
    ),
    MISSED_MESSAGES,
    Row(
        lambda case: case.is_almost_still and case.stranded_share,
        lambda case: f"It has all but stopped falling. Likely cause: {case.stranded_share}.",
        then=("wrong_mean",),
    ),
    Row(
        lambda case: case.run.has_liars,
        "More rounds are unlikely to help while a sensor sends false values.",
        then=("liars",),
    ),
    *FROM_THE_TREND,
)

_AFTER_WRONG_MEAN = (
    Row(lambda case: case.run.has_liars, then=("liars",)),
    Row(
        lambda case: case.sum.cannot_use_some_links and not (case.sum.is_beyond_repair or case.is_distorted_for_good),
        f"--method {_ONE_WAY_METHOD} is exact where links work in one direction only.",
        {"method": _ONE_WAY_METHOD},
    ),
    Row(
        lambda case: case.would_restart_help and case.is_exact_without_repair,
        "With --no-repair the others start again after a crash.",
        {"repair": False},
    ),
    Row(
        lambda case: case.would_restart_help and case.run.experiment.target is None,
        f"With --method {_ONE_WAY_METHOD} --no-repair the others start again after a crash.",
        {"method": _ONE_WAY_METHOD, "repair": False},
    ),
    Row(lambda case: not case.needs_repair or (case.sum.is_beyond_repair and case.fate.last_moment is not None)),
    Row(
        lambda case: case.is_distorted_for_good,
        lambda case: (
            f"{_repair_flags(case)} keeps the drift from growing, but no method is exact while messages are distorted."
        ),
        _with_repair,
    ),
    Row(lambda case: case.sum.is_beyond_repair),
    Row(
        lambda case: case.is_apart_for_method,
        lambda case: f"With {_repair_flags(case)}, each part that is linked both ways reaches its own mean.",
        _with_repair,
    ),
    Row(
        lambda case: case.has_lag,
        "--method auto --repair keeps the mean exact under a lag that it is told of.",
        {"method": "auto", "repair": True},
    ),
    Row(always, lambda case: f"{_repair_flags(case)} keeps the mean exact under these faults.", _with_repair),
)

_AFTER_DIVERGENCE = (
    MISSED_MESSAGES._replace(then=("period", "random_loss")),
    Row(lambda case: case.run.has_liars, then=("liars",)),
    Row(
        lambda case: case.method.is_plug_in,
        "The plug-in is unstable on this network: check its update, or give it a smaller step.",
    ),
    Row(lambda case: case.run.design.warnings, lambda case: " ".join(case.run.design.warnings)),
    Row(lambda case: case.method.tunes_itself),
    Row(
        lambda case: case.was_chosen_by_auto or case.met_the_unforeseen,
        f"The design was not told of all that the run met. --method {_SELF_TUNING_METHOD} needs no design.",
        {"method": _SELF_TUNING_METHOD},
    ),
    Row(always, "Try --method auto, which designs for these faults.", {"method": "auto"}),
)

_AFTER_STANDSTILL = (
    Row(
        lambda case: case.run.counts.missed.max(initial=0) > case.run.round / 2,
        "Some links miss most of their messages.",
        then=("period",),
    ),
    Row(lambda case: case.method.is_plug_in, "Check the plug-in's update."),
    Row(
        lambda case: 0 < case.patience < case.run.round and (case.run.scenario.patience or case.met_the_unforeseen),
        "Each link that is written off by mistake throws the error back: raise --patience.",
        lambda case: {"patience": case.run.round},
    ),
    Row(always, then=("diverged",)),
)

_AFTER_STALLING = (
    Row(
        lambda case: not case.group.is_within_rounding,
        "Lower --tol, or use --stop global.",
        {"stop": "global"},
    ),
    Row(always, then=("floor",)),
)

_ABOUT_THE_FLOOR = (
    Row(
        lambda case: case.relative_error < _USELESS_ERROR,
        "Raise --tol above this error.",
        lambda case: {"tol": 2 * case.relative_error},
    ),
    Row(always, "At such an error, no --tol would make the estimates useful."),
)

_AGAINST_LIARS = (
    Row(
        lambda case: case.run.experiment.target is None,
        lambda case: (
            f"--method {_RANGE_METHOD}{_as_trim(case)} gives up the mean to keep the honest sensors within the range "
            "of their readings."
        ),
        lambda case: {"method": _RANGE_METHOD, "trim": len(case.run.checker.liars)},
    ),
)

_ABOUT_THE_PERIOD = (
    Row(
        # A longer round waits for late messages, and brings back none that the network has dropped.
        lambda case: case.run.counts.skipped_rounds or case.planned_delay_s,
        "Give a longer --period.",
        lambda case: {"period": period_text(2 * (case.run.period_s + case.planned_delay_s))},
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
