"""A variant's figures in words, the same on a terminal, in a plot and on a page."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from polyconsensus.orchestrator.experiments.compare.variants import variant_name
from polyconsensus.orchestrator.verdict.network_checker import SUCCESSES

HOW_FAILURES_COUNT = "A trial that did not converge counts as infinitely slow; - marks a figure that falls on one."
_MOST_RATES = 3  # in one sentence


def quantity(value: float | None) -> str:
    return "-" if value is None else f"{value:,.2f}".rstrip("0").removesuffix(".")


def failures(variant: Mapping[str, Any], besides: Sequence[str] = ()) -> str:
    counts = {status: count for status, count in variant["statuses"].items() if status not in (*SUCCESSES, *besides)}
    if len(counts) == 1 and variant["trials"] in counts.values():
        return ("all " if variant["trials"] > 1 else "") + "".join(counts)
    return ", ".join(f"{count:,} {status}" for status, count in counts.items())


def fastest(variants: Sequence[Mapping[str, Any]]) -> str:
    """A sentence on the lowest median at each failure rate. A variant that ever failed is not in the running."""
    rates, winners = dict.fromkeys(variant["link_failure"] for variant in variants), []
    if len(rates) == len(variants) or len(rates) > _MOST_RATES:
        return ""
    for rate in rates:
        sound = [each for each in variants if each["link_failure"] == rate and each["succeeded"] == each["trials"]]
        best = min((each["median_rounds"] for each in sound), default=None)
        names = [variant_name(each["method"], each["degree"]) for each in sound if each["median_rounds"] == best]
        winner = f"{' and '.join(names)} ({quantity(best)} rounds)" if sound else "none"
        winners.append(winner + f" with {100 * rate:g} % of links down" * (len(rates) > 1))
    return f"Lowest median of those that always converged: {'; '.join(winners)}."


def comparison_table(variants: Sequence[Mapping[str, Any]], has_tolerance: bool) -> list[list[str]]:
    """A header and a row a variant, without the columns that would be empty."""
    has_rates = any(variant["link_failure"] for variant in variants)
    rows = [
        {
            "method": variant_name(variant["method"], variant["degree"]),
            "links down": f"{100 * variant['link_failure']:g} %" if has_rates else "",
            "median rounds": quantity(variant["median_rounds"]),
            "quartiles": f"{quantity(variant['q1_rounds'])} to {quantity(variant['q3_rounds'])}".replace("- to -", "-"),
            "converged" if has_tolerance else "completed": f"{variant['succeeded']:,}/{variant['trials']:,}",
            "diverged": f"{100 * variant['diverged'] / variant['trials']:.3g} %",
            "messages": quantity(variant["median_messages"]),
            "final error": "-" if (error := variant["median_relative_error"]) is None else f"{error:.1e}",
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
