"""A variant's figures in words, the same on a terminal, in a plot and on a page.

`varied` names the columns that --vary has added. Comparisons of formats 1 and 2 lack the later figures.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from itertools import product
from typing import Any

from polyconsensus.orchestrator.experiments.compare.variants import TUNING, Goal
from polyconsensus.orchestrator.records.requirements import describe
from polyconsensus.orchestrator.scenario.checks import setting_name
from polyconsensus.orchestrator.verdict.network_checker import SUCCESSES

HOW_FAILURES_COUNT = "A trial that did not converge counts as infinitely slow; - marks a figure that falls on one."
_MOST_PROBLEMS = 3  # in one sentence
_TARGET_WORDS = {"mean": "the mean", "range": "agreement within the range"}
_FEWEST_FOR_INTERVAL = 6  # trials

Row = Mapping[str, Any]


def quantity(value: float | None) -> str:
    return "-" if value is None else f"{value:,.2f}".rstrip("0").removesuffix(".")


def shown(value: float | None, goal: Goal) -> str:
    return f"{value:.3g}" if goal == "tracking_error" and value is not None else quantity(value)


def worst_of(variant: Row, goal: Goal) -> float | None:
    return variant.get("worst_trial_tracking_error" if goal == "tracking_error" else "worst_rounds")


def value_text(value: Any) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    return "-" if value is None else str(value).removesuffix(".0") if isinstance(value, float) else str(value)


def is_tuning(column: str) -> bool:
    return setting_name(column.partition(".")[0]) in TUNING


def place_text(variant: Row, columns: Iterable[str]) -> str:
    """Such as "sdp, k = 4, loss = 0.1". An axis that has no effect on the variant is left out."""
    forms = {"method": "{}", "degree": "k = {}"}
    words = []
    for column in columns:
        if (value := variant.get(column)) is None:
            continue
        if column == "link_failure":
            words.append(f"{100 * value:g} % of links down")
        else:
            words.append(
                forms[column].format(value) if column in forms else f"{column.rpartition('.')[2]} = {value_text(value)}"
            )
    return ", ".join(words)


def variant_name(variant: Row, varied: Iterable[str] = ()) -> str:
    return place_text(variant, ["method", "degree", *["link_failure"] * bool(variant.get("link_failure")), *varied])


def split_axes(variants: Sequence[Row], varied: Sequence[str]) -> tuple[list[str], list[str]]:
    """The columns that say how a problem is solved, and those that say which problem it is."""
    has_rates = any(variant["link_failure"] for variant in variants)
    problems = [*["link_failure"] * has_rates, *(column for column in varied if not is_tuning(column))]
    return ["method", "degree", *filter(is_tuning, varied)], problems


def failures(variant: Row) -> str:
    counts = {status: count for status, count in variant["statuses"].items() if status not in SUCCESSES}
    if lossy := variant.get("trials_with_losses"):
        counts["lost sensors"] = lossy
    if len(counts) == 1 and variant["trials"] in counts.values():
        return ("all " if variant["trials"] > 1 else "") + "".join(counts)
    return ", ".join(f"{count:,} {status}" for status, count in counts.items())


def best(variants: Sequence[Row], goal: Goal, varied: Sequence[str] = ()) -> str:
    """A sentence on the lowest median for each problem. A variant that ever failed is not in the running.

    Only those that seek the same answer are ranked together.
    """
    tuning, conditions = split_axes(variants, varied)
    problems, targets = dict.fromkeys(place_text(variant, conditions) for variant in variants), _targets(variants)
    if goal is None or len(problems) > _MOST_PROBLEMS:
        return ""
    winners, key = [], f"median_{goal}"
    for problem, target in product(problems, targets or ["mean"]):
        rivals = [
            each for each in variants if place_text(each, conditions) == problem and each["target"] in (target, None)
        ]
        if len(rivals) < 2:
            continue
        sound = [each for each in rivals if each["succeeded"] == each["trials"] and each[key] is not None]
        lowest = min((each[key] for each in sound), default=None)
        names = [place_text(each, tuning) for each in sound if each[key] == lowest]
        unit = f" round{'s' * (lowest != 1)}" if goal == "rounds" else ""
        winner = f"{' and '.join(names)} ({shown(lowest, goal)}{unit})" if sound else "none"
        winner += f" with {problem}" * (len(problems) > 1)
        winners.append(winner + f" for {_TARGET_WORDS.get(target, target)}" * (targets not in ([], ["mean"])))
    if not winners:
        return ""
    if goal == "tracking_error":
        return f"Lowest median tracking error of those that always completed: {'; '.join(winners)}."
    intact = " with every sensor" * any(variant["sensors_lost"] for variant in variants)
    return f"Lowest median of those that always converged{intact}: {'; '.join(winners)}."


def comparison_table(variants: Sequence[Row], goal: Goal, varied: Sequence[str] = ()) -> list[list[str]]:
    """A header, and a row for each variant. Columns that would be empty are left out."""
    has_rates, key = any(variant["link_failure"] for variant in variants), goal or "rounds"
    has_targets = bool(set(_targets(variants)) - {"mean"})
    # Older releases counted only what arrived.
    cost, suffix = ("sent", "_sent") if "median_bytes_sent" in variants[0] else ("delivered", "")
    has_missed, has_lost = (
        any(each.get(name) for each in variants) for name in ("median_missed_messages", "sensors_lost")
    )

    has_liars = _has_liars(variants)

    def span(variant: Row, low: str, high: str) -> str:
        return f"{shown(variant[low], goal)} to {shown(variant[high], goal)}".replace("- to -", "-")

    def cells(variant: Row) -> list[tuple[str, str]]:
        is_new, median = "worst_seed" in variant, f"median_{key}"
        has_interval = is_new and variant["trials"] >= _FEWEST_FOR_INTERVAL
        shares = (f"{100 * variant[f'success_share_{end}']:.3g}" for end in ("low", "high"))
        return [
            ("method", place_text(variant, ["method", "degree"])),
            ("target", (variant["target"] or "-") if has_targets else ""),
            ("links down", f"{100 * variant['link_failure']:g} %" if has_rates else ""),
            *((column, value_text(variant[column])) for column in varied),
            (median.replace("_", " "), shown(variant[median], goal)),
            ("95 % CI", span(variant, f"{median}_low", f"{median}_high") if has_interval else ""),
            ("quartiles", "" if is_new else span(variant, f"q1_{key}", f"q3_{key}")),
            ("worst", shown(worst_of(variant, goal), goal) if is_new else ""),
            ("converged" if goal == "rounds" else "completed", f"{variant['succeeded']:,}/{variant['trials']:,}"),
            ("95 % CI", f"{' to '.join(shares)} %" if is_new else ""),
            *(
                (f"{unit} {cost}", quantity(variant[name]) if (name := f"median_{unit}{suffix}") in variant else "")
                for unit in ("messages", "bytes")
            ),
            ("missed", quantity(variant["median_missed_messages"]) if has_missed else ""),
            ("final error", "-" if (error := variant["median_relative_error"]) is None else f"{error:.1e}"),
            *(_honest_cells(variant) if has_liars else ()),
            ("sensors lost", quantity(variant["sensors_lost"]) if has_lost else ""),
            ("failures", failures(variant)),
        ]

    columns = [column for column in zip(*map(cells, variants), strict=True) if any(text for _, text in column)]
    return [[column[0][0] for column in columns], *([text for _, text in row] for row in zip(*columns, strict=True))]


def comparison_notes(summary: Mapping[str, Any]) -> list[str]:
    variants, notes = summary["variants"], list(summary["notes"])
    if any(variant["succeeded"] < variant["trials"] for variant in variants):
        notes.append(HOW_FAILURES_COUNT)
    if any(variant.get("sensors_lost") for variant in variants):
        notes.append("So does a trial that lost sensors: it had another mean to find, on another network.")
    if "vary" in summary and summary["trials"] < _FEWEST_FOR_INTERVAL:
        notes.append(f"A 95 % confidence interval (CI) for a median needs at least {_FEWEST_FOR_INTERVAL} trials.")
    if len(_targets(variants)) > 1:
        notes.append("Methods with different targets solve different problems, and are not ranked against each other.")
    if "range" in _targets(variants):
        notes.append(
            "The target `range` is any agreement within the range of the honest readings. A method that has it does "
            "not find the mean, and its error is the distance from the nearest such agreement."
        )
    if _has_liars(variants):
        notes.append(
            "While a sensor lies or is stuck, only the honest ones are judged. `honest error` is the median of how far "
            "the worst of them was from the honest mean in the last such round, in the readings' unit. `in range` "
            "counts the trials in which they stayed within the range of their readings."
        )
    unsaid = [each["method"] for each in variants if each.get("repair") and not each["method"].endswith("+repair")]
    if unsaid and "repair" not in summary.get("vary", ()):
        always = {each["method"] for each in variants} - {each["method"] for each in variants if not each.get("repair")}
        names = (name + " (in some variants)" * (name not in always) for name in dict.fromkeys(unsaid))
        notes.append(f"Ran with repair: {', '.join(names)}.")
    return notes + comparison_warnings(summary)


def comparison_warnings(summary: Mapping[str, Any]) -> list[str]:
    varied = summary.get("vary", ())
    return [f"{variant_name(variant, varied)}, {note}" for variant in summary["variants"] for note in variant["notes"]]


def missed_requirements(summary: Mapping[str, Any]) -> list[str]:
    return [f"{each['variant']}: {describe(each)}" for each in summary.get("requirements", ()) if not each["met"]]


def reproduction_table(results: Sequence[Row]) -> list[list[str]]:
    rows, previous = [["figure", "panel", "method", "rounds", "failures"]], ("", "")
    for result in results:
        place = result["figure"], result["panel"]
        name, rounds = variant_name(result), quantity(result["median_rounds"])
        rows.append([*(("", "") if place == previous else place), name, rounds, failures(result)])
        previous = place
    return rows


def _has_liars(variants: Sequence[Row]) -> bool:
    return any(variant.get("trials_in_range") is not None for variant in variants)


def _honest_cells(variant: Row) -> list[tuple[str, str]]:
    error, kept = variant["median_honest_error"], variant["trials_in_range"]
    return [
        ("honest error", "-" if error is None else f"{error:.3g}"),
        ("in range", "-" if kept is None else f"{kept:,}/{variant['trials']:,}"),
    ]


def _targets(variants: Sequence[Row]) -> list[str]:
    return list(dict.fromkeys(variant["target"] for variant in variants if variant.get("target")))
