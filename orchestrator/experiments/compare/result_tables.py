"""A variant's figures in words, the same on a terminal, in a plot and on a page."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any, Literal

from polyconsensus.orchestrator.experiments.compare.variants import variant_name
from polyconsensus.orchestrator.scenario.settings import Scenario
from polyconsensus.orchestrator.verdict.network_checker import SUCCESSES

HOW_FAILURES_COUNT = "A trial that did not converge counts as infinitely slow; - marks a figure that falls on one."
_MOST_RATES = 3  # in one sentence

# What variants are ranked by. With no tolerance to reach and no readings to follow, they are not.
Goal = Literal["rounds", "tracking_error"] | None


def quantity(value: float | None) -> str:
    return "-" if value is None else f"{value:,.2f}".rstrip("0").removesuffix(".")


def goal_of(shared: Scenario) -> Goal:
    return "tracking_error" if shared.is_tracking else "rounds" if shared.tol else None


def shown(value: float | None, goal: Goal) -> str:
    return f"{value:.3g}" if goal == "tracking_error" and value is not None else quantity(value)


def failures(variant: Mapping[str, Any], besides: Sequence[str] = ()) -> str:
    counts = {status: count for status, count in variant["statuses"].items() if status not in (*SUCCESSES, *besides)}
    if lossy := variant.get("trials_with_losses"):
        counts["lost sensors"] = lossy
    if len(counts) == 1 and variant["trials"] in counts.values():
        return ("all " if variant["trials"] > 1 else "") + "".join(counts)
    return ", ".join(f"{count:,} {status}" for status, count in counts.items())


def best(variants: Sequence[Mapping[str, Any]], goal: Goal) -> str:
    """A sentence on the lowest median at each failure rate. A variant that ever failed is not in the running.

    Only those that seek the same answer are ranked together.
    """
    rates, targets = dict.fromkeys(variant["link_failure"] for variant in variants), _targets(variants)
    if goal is None or len(rates) > _MOST_RATES:
        return ""
    winners, key = [], f"median_{goal}"
    for rate, target in product(rates, targets or ["mean"]):
        rivals = [each for each in variants if each["link_failure"] == rate and each["target"] in (target, None)]
        if len(rivals) < 2:
            continue
        sound = [each for each in rivals if each["succeeded"] == each["trials"] and each[key] is not None]
        lowest = min((each[key] for each in sound), default=None)
        names = [variant_name(each["method"], each["degree"]) for each in sound if each[key] == lowest]
        unit = f" round{'s' * (lowest != 1)}" if goal == "rounds" else ""
        winner = f"{' and '.join(names)} ({shown(lowest, goal)}{unit})" if sound else "none"
        winner += f" with {100 * rate:g} % of links down" * (len(rates) > 1)
        winners.append(winner + (" for the mean" if target == "mean" else f" for {target}") * (len(targets) > 1))
    if not winners:
        return ""
    if goal == "tracking_error":
        return f"Lowest median tracking error of those that always completed: {'; '.join(winners)}."
    intact = " with every sensor" * any(variant["sensors_lost"] for variant in variants)
    return f"Lowest median of those that always converged{intact}: {'; '.join(winners)}."


def comparison_table(variants: Sequence[Mapping[str, Any]], goal: Goal) -> list[list[str]]:
    """A header and a row a variant, without the columns that would be empty. Format 1 lacks the later figures."""
    has_rates, key = any(variant["link_failure"] for variant in variants), goal or "rounds"

    def if_any(variant: Mapping[str, Any], name: str) -> str:
        return quantity(variant[name]) if any(each.get(name) for each in variants) else ""

    rows = [
        {
            "method": variant_name(variant["method"], variant["degree"]),
            "target": (variant["target"] or "-") if set(_targets(variants)) - {"mean"} else "",
            "links down": f"{100 * variant['link_failure']:g} %" if has_rates else "",
            f"median {key.replace('_', ' ')}": shown(variant[f"median_{key}"], goal),
            "quartiles": " to ".join(shown(variant[f"{q}_{key}"], goal) for q in ("q1", "q3")).replace("- to -", "-"),
            "converged" if goal == "rounds" else "completed": f"{variant['succeeded']:,}/{variant['trials']:,}",
            "diverged": f"{100 * variant['diverged'] / variant['trials']:.3g} %",
            "messages": quantity(variant["median_messages"]),
            "bytes": if_any(variant, "median_bytes"),
            "missed": if_any(variant, "median_missed_messages"),
            "final error": "-" if (error := variant["median_relative_error"]) is None else f"{error:.1e}",
            "sensors lost": if_any(variant, "sensors_lost"),
            "other": failures(variant, besides=["diverged"]),
        }
        for variant in variants
    ]
    header = [column for column in rows[0] if any(row[column] for row in rows)]
    return [header, *([row[column] for column in header] for row in rows)]


def comparison_notes(summary: Mapping[str, Any]) -> list[str]:
    variants, notes = summary["variants"], list(summary["notes"])
    if any(variant["succeeded"] < variant["trials"] for variant in variants):
        notes.append(HOW_FAILURES_COUNT)
    if any(variant.get("sensors_lost") for variant in variants):
        notes.append("So does a trial that lost sensors: it had another mean to find, on another network.")
    if len(_targets(variants)) > 1:
        notes.append("Methods with different targets solve different problems, and are not ranked against each other.")
    if unsaid := [each["method"] for each in variants if each.get("repair") and not each["method"].endswith("+repair")]:
        notes.append(f"Ran with repair: {', '.join(dict.fromkeys(unsaid))}.")
    for variant in variants:
        rate = f", {100 * variant['link_failure']:g} % down" if variant["link_failure"] else ""
        notes += [f"{variant_name(variant['method'], variant['degree'])}{rate}, {note}" for note in variant["notes"]]
    return notes


def reproduction_table(results: Sequence[Mapping[str, Any]]) -> list[list[str]]:
    rows, previous = [["figure", "panel", "method", "rounds", "failures"]], ("", "")
    for result in results:
        place = result["figure"], result["panel"]
        name, rounds = variant_name(result["method"], result["degree"]), quantity(result["median_rounds"])
        rows.append([*(("", "") if place == previous else place), name, rounds, failures(result)])
        previous = place
    return rows


def _targets(variants: Sequence[Mapping[str, Any]]) -> list[str]:
    return list(dict.fromkeys(variant["target"] for variant in variants if variant.get("target")))
