"""Puts a variant's figures into words, which are the same on a terminal, in a plot and on a page.

`varied` names the columns that --vary has added. A comparison of an earlier release lacks the figures added since.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from itertools import product
from typing import Any

from polyconsensus.orchestrator.experiments.batch.trial import AIRTIME, BYTES, COSTS, ROUNDS, Cost
from polyconsensus.orchestrator.experiments.compare.variants import FINAL_ERROR, TUNING, notes_on_repair
from polyconsensus.orchestrator.records.requirements import describe
from polyconsensus.orchestrator.scenario.checks import setting_name
from polyconsensus.orchestrator.verdict.goals import Score
from polyconsensus.orchestrator.verdict.network_checker import SUCCESSES

_MOST_PROBLEMS = 3  # in one sentence
_TARGET_WORDS = {"mean": "the mean", "range": "agreement within the range"}
_FEWEST_FOR_INTERVAL = 6  # trials
SHARE_INTERVAL = "95 % CI of success rate"  # the heading after the count of successes

# The notes under a table.
HOW_FAILURES_COUNT = "A trial that did not converge counts as infinitely slow; - marks a figure that falls on one."
_LOST_SENSORS = "So does a trial that lost sensors: it had another mean to find, on another network."
_FEW_TRIALS = f"A 95 % confidence interval (CI) for a median needs at least {_FEWEST_FOR_INTERVAL} trials."
_TARGETS_DIFFER = "Methods with different targets solve different problems, and are not ranked against each other."
_RANGE_TARGET = (
    "The target `range` is any agreement within the range of the honest readings. A method that has it does "
    "not find the mean. Its rounds are those to such an agreement, while its error is the distance from the mean."
)
_HONEST_COLUMNS = (
    "While a sensor lies or is stuck, only the honest ones are judged. `honest error` is the median of how far "
    "the worst of them was from the honest mean in the last such round, in the readings' unit. `in range` "
    "counts the trials in which they stayed within the range of their readings."
)
_TO_TOLS = (
    "A column such as `rounds to 0.001` is the median cost of the rounds until the error came within that for good. "
    "A trial counts there even if it then failed to reach --tol."
)

Row = Mapping[str, Any]


def quantity(value: float | None) -> str:
    return shown(value, ROUNDS)


def shown(value: float | None, score: Score) -> str:
    return "-" if value is None else score.text(value)


def worst_of(variant: Row, score: Score) -> float | None:
    return variant.get("worst_rounds" if score.key == "rounds" else f"worst_trial_{score.key}")


def has_spread(variant: Row, score: Score) -> bool:
    """Says whether the release that wrote this row gave the score a confidence interval and a worst trial."""
    return f"median_{score.key}_low" in variant


def success_word(score: Score) -> str:
    return "converged" if score.key in ("rounds", "settling_rounds", AIRTIME.key) else "completed"


def has_airtime(variants: Sequence[Row], score: Score) -> bool:
    """Says whether these variants have an airtime to the tolerance, by which they are then ranked."""
    return score.key == "rounds" and any(variant.get("median_air_seconds") is not None for variant in variants)


def value_text(value: Any) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        return str(value).removesuffix(".0")
    return "-" if value is None else str(value)


def is_tuning(column: str) -> bool:
    return setting_name(column.partition(".")[0]) in TUNING


def place_text(variant: Row, columns: Iterable[str]) -> str:
    """Returns a name such as "sdp, k = 4, loss = 0.1", without the columns that have no effect on the variant."""
    words = []
    for column in columns:
        if (value := variant.get(column)) is None:
            continue
        if column == "link_failure":
            words.append(f"{100 * value:g} % of links down")
        else:
            start = {"method": "", "degree": "k = "}.get(column, f"{column.rpartition('.')[2]} = ")
            words.append(start + value_text(value))
    return ", ".join(words)


def variant_name(variant: Row, varied: Iterable[str] = ()) -> str:
    rate = ["link_failure"] if variant.get("link_failure") else []
    return place_text(variant, ["method", "degree", *rate, *varied])


def split_axes(variants: Sequence[Row], varied: Sequence[str]) -> tuple[list[str], list[str]]:
    """Returns the columns that say how a problem is solved, and those that say which problem it is."""
    problems = [column for column in varied if not is_tuning(column)]
    if any(variant["link_failure"] for variant in variants):
        problems.insert(0, "link_failure")
    return ["method", "degree", *filter(is_tuning, varied)], problems


def failures(variant: Row) -> str:
    counts = {status: count for status, count in variant["statuses"].items() if status not in SUCCESSES}
    if lossy := variant.get("trials_with_losses"):
        counts["lost sensors"] = lossy
    if len(counts) == 1 and variant["trials"] in counts.values():
        return ("all " if variant["trials"] > 1 else "") + "".join(counts)
    return ", ".join(f"{count:,} {status}" for status, count in counts.items())


def best(variants: Sequence[Row], score: Score, varied: Sequence[str] = ()) -> str:
    """Returns a sentence that names the variant with the lowest median for each problem.

    Only variants that seek the same answer are ranked together. Final errors are not ranked, because rounding alone
    would decide between all the methods that had enough rounds.
    """
    tuning, conditions = split_axes(variants, varied)
    problems = dict.fromkeys(place_text(variant, conditions) for variant in variants)
    targets = _targets(variants) or ["mean"]
    if score == FINAL_ERROR or len(problems) > _MOST_PROBLEMS:
        return ""
    winners = []
    for problem, target in product(problems, targets):
        rivals = [
            each for each in variants if place_text(each, conditions) == problem and each["target"] in (target, None)
        ]
        if len(rivals) > 1:
            where = f" with {problem}" if len(problems) > 1 else ""
            sought = f" for {_TARGET_WORDS.get(target, target)}" if targets != ["mean"] else ""
            winners.append(_winner(rivals, AIRTIME if has_airtime(rivals, score) else score, tuning) + where + sought)
    if not winners:
        return ""
    median = "median" if score.key == "rounds" else f"median {score.label}"
    intact = " with every sensor" if any(variant["sensors_lost"] for variant in variants) else ""
    return f"Lowest {median} of those that always {success_word(score)}{intact}: {'; '.join(winners)}."


def _winner(rivals: Sequence[Row], score: Score, tuning: Sequence[str]) -> str:
    """Names the rivals with the lowest median. One that ever failed cannot win."""
    key = f"median_{score.key}"
    sound = [each for each in rivals if each["succeeded"] == each["trials"] and each[key] is not None]
    if not sound:
        return "none"
    lowest = min(each[key] for each in sound)
    names = " and ".join(place_text(each, tuning) for each in sound if each[key] == lowest)
    unit = "" if score.key != "rounds" else " round" if lowest == 1 else " rounds"
    unit = " s of air" if score == AIRTIME else unit
    return f"{names} ({score.text(lowest)}{unit})"


def comparison_table(variants: Sequence[Row], score: Score, varied: Sequence[str] = ()) -> list[list[str]]:
    """Returns a header, and a row for each variant. A column that is empty for every variant is left out."""
    has_rates = any(variant["link_failure"] for variant in variants)
    has_targets = bool(set(_targets(variants)) - {"mean"})
    has_missed = any(variant.get("median_missed_messages") for variant in variants)
    has_lost = any(variant.get("sensors_lost") for variant in variants)
    is_on_air = any(
        key.startswith("median_air_seconds") and value is not None for each in variants for key, value in each.items()
    )

    def cells(variant: Row) -> list[tuple[str, str]]:
        error = variant["median_relative_error"]
        final_error = "-" if error is None else f"{error:.1e}"
        return [
            ("method", place_text(variant, ["method", "degree"])),
            ("target", (variant["target"] or "-") if has_targets else ""),
            ("links down", f"{100 * variant['link_failure']:g} %" if has_rates else ""),
            *((column, value_text(variant[column])) for column in varied),
            *_score_cells(variant, score),
            ("peak", shown(variant["median_peak_error"], FINAL_ERROR) if score.key == "settling_rounds" else ""),
            ("rounds", quantity(variant["median_rounds"]) if score == FINAL_ERROR else ""),
            *(_air_cells(variant) if is_on_air else ()),
            *_cost_cells(variant),
            *_tol_cells(variant, COSTS if is_on_air else (ROUNDS, BYTES)),
            ("missed", quantity(variant["median_missed_messages"]) if has_missed else ""),
            ("final error", "" if score.key in ("relative_error", "settling_rounds") else final_error),
            *_honest_cells(variant),
            ("sensors lost", quantity(variant["sensors_lost"]) if has_lost else ""),
            ("chose", ", ".join(f"{count:,} {name}" for name, count in variant.get("chose", {}).items())),
            ("failures", failures(variant)),
        ]

    columns = [column for column in zip(*map(cells, variants), strict=True) if any(text for _, text in column)]
    header = [column[0][0] for column in columns]
    return [header, *([text for _, text in row] for row in zip(*columns, strict=True))]


def first_figure(header: Sequence[str]) -> int:
    """Returns how many columns of the table name the variant."""
    return next(place for place, heading in enumerate(header) if heading.startswith("median "))


def column_blocks(columns: Sequence[tuple[str, int]], room: int) -> list[list[int]]:
    """Deals out columns, given by heading and width, to tables of this width. An interval stays with its figure."""
    blocks: list[list[int]] = [[]]
    for place, (heading, width) in enumerate(columns):
        if blocks[-1] and sum(columns[other][1] for other in blocks[-1]) + width > room:
            blocks.append([blocks[-1].pop()] if " CI " in heading or heading.startswith("bytes to") else [])
        blocks[-1].append(place)
    return [block for block in blocks if block]


def _span(variant: Row, score: Score, low: str, high: str) -> str:
    return f"{shown(variant[low], score)} to {shown(variant[high], score)}".replace("- to -", "-")


def _median_cells(variant: Row, score: Score) -> list[tuple[str, str]]:
    key = f"median_{score.key}"
    interval = _span(variant, score, f"{key}_low", f"{key}_high") if variant["trials"] >= _FEWEST_FOR_INTERVAL else ""
    return [(f"median {score.label}", shown(variant[key], score)), ("95 % CI of median", interval)]


def _score_cells(variant: Row, score: Score) -> list[tuple[str, str]]:
    key = score.key
    successes = (success_word(score), f"{variant['succeeded']:,}/{variant['trials']:,}")
    if not has_spread(variant, score):
        quartiles = _span(variant, score, f"q1_{key}", f"q3_{key}") if f"q1_{key}" in variant else ""
        return [(f"median {score.label}", shown(variant[f"median_{key}"], score)), ("quartiles", quartiles), successes]
    low, high = (f"{100 * variant[f'success_share_{end}']:.3g}" for end in ("low", "high"))
    return [
        *_median_cells(variant, score),
        ("worst", shown(worst_of(variant, score), score)),
        successes,
        (SHARE_INTERVAL, f"{low} to {high} %"),
    ]


def _air_cells(variant: Row) -> list[tuple[str, str]]:
    counts = {"packets sent": variant["median_packets_sent"], "collisions": variant["median_collisions"]}
    return [*_median_cells(variant, AIRTIME), *((heading, quantity(count)) for heading, count in counts.items())]


def _tol_cells(variant: Row, costs: Sequence[Cost]) -> list[tuple[str, str]]:
    return [
        (f"{cost.label} to {key.removeprefix(start)}", shown(value, cost))
        for key, value in variant.items()
        for cost in costs
        if key.startswith(start := f"median_{cost.key}_to_")
    ]


def _cost_cells(variant: Row) -> list[tuple[str, str]]:
    """Formats 1 and 2 counted only what was delivered."""
    word, suffix = ("sent", "_sent") if "median_bytes_sent" in variant else ("delivered", "")
    keys = {f"{unit} {word}": f"median_{unit}{suffix}" for unit in ("messages", "bytes")}
    return [(heading, quantity(variant[key])) for heading, key in keys.items() if key in variant]


def _honest_cells(variant: Row) -> list[tuple[str, str]]:
    """These cells are empty where nobody lied."""
    error, kept = variant.get("median_honest_error"), variant.get("trials_in_range")
    if kept is None:
        return [("honest error", ""), ("in range", "")]
    return [("honest error", "-" if error is None else f"{error:.3g}"), ("in range", f"{kept:,}/{variant['trials']:,}")]


def comparison_notes(summary: Mapping[str, Any]) -> list[str]:
    variants = summary["variants"]
    applies = {
        HOW_FAILURES_COUNT: any(variant["succeeded"] < variant["trials"] for variant in variants),
        _LOST_SENSORS: any(variant.get("sensors_lost") for variant in variants),
        _FEW_TRIALS: "vary" in summary and summary["trials"] < _FEWEST_FOR_INTERVAL,
        _TO_TOLS: bool(summary.get("tols")),
        _TARGETS_DIFFER: len(_targets(variants)) > 1,
        _RANGE_TARGET: "range" in _targets(variants),
        _HONEST_COLUMNS: any(variant.get("trials_in_range") is not None for variant in variants),
    }
    return [*summary["notes"], *filter(applies.get, applies), *notes_on_repair(summary), *comparison_warnings(summary)]


def comparison_warnings(summary: Mapping[str, Any]) -> list[str]:
    """Returns each warning once, after the names of the variants that gave it."""
    variants, names = summary["variants"], dict[str, list[str]]()
    for variant in variants:
        for note in variant["notes"]:
            names.setdefault(note, []).append(variant_name(variant, summary.get("vary", ())))
    return [
        f"{'every variant' if 1 < len(own) == len(variants) else '; '.join(own)}, {note}" for note, own in names.items()
    ]


def missed_requirements(summary: Mapping[str, Any]) -> list[str]:
    return [f"{each['variant']}: {describe(each)}" for each in summary.get("requirements", ()) if not each["met"]]


def reproduction_table(results: Sequence[Row]) -> list[list[str]]:
    rows = [["figure", "panel", "method", "rounds", "failures"]]
    previous = ("", "")
    for result in results:
        place = result["figure"], result["panel"]
        name, rounds = variant_name(result), quantity(result["median_rounds"])
        rows.append([*(("", "") if place == previous else place), name, rounds, failures(result)])
        previous = place
    return rows


def _targets(variants: Sequence[Row]) -> list[str]:
    return list(dict.fromkeys(variant["target"] for variant in variants if variant.get("target")))
