"""Checks `--require KEY<NUMBER` against the JSON of a summary. The text is parsed, and never evaluated."""

from __future__ import annotations

import difflib
import math
import operator
import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from polyconsensus.topology.errors import InputError

_COMPARISONS = {"<=": operator.le, ">=": operator.ge, "<": operator.lt, ">": operator.gt, "=": operator.eq}
_FORM = re.compile(r"\s*([\w.-]+)\s*(<=|>=|<|>|=)\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*", re.ASCII)
_MOST_SHOWN = 8  # the columns whose values a message lists

# The numbers that a summary can hold, by the object that holds them. True counts as 1, and false as 0.
_NUMBERS = {
    "": """format_version seed nodes links one_way_links moves repair rounds relative_error column_errors drift mean
        tracking_error worst_tracking_error idle_sensor_error rms_sensor_error worst_sensor_error tracking_from_round
        followed messages bytes messages_sent bytes_sent missed_messages skipped_rounds period_seconds seconds
        seconds_to_convergence rounds_per_second faults_fired sensors_lost redesigns frames_sent
        hold held touched_in_round settling_rounds peak_error plant_error slots air_seconds packets_sent collisions""",
    "standard.": "rounds tracking_error recorded_rounds relative_error air_seconds",
    "honest.": """round agree disagreement worst_error stayed_in_range left_range_in_round lowest highest
        lowest_reading highest_reading""",
    "design.": """gamma degree period repair kappa step_scale patience coefficients spectral_radius lambda_2 lambda_min
        filtered_radius factor_per_round predicted_rounds standard_predicted_rounds predicted_tracking_error
        standard_predicted_tracking_error stability.stable stability.radius""",
    "trials.": """count median_rounds min_rounds max_rounds median_messages median_bytes median_messages_sent
        median_bytes_sent median_tracking_error median_air_seconds""",
}
# A key that ends in a dot stands for an object whose own keys depend on the run, such as the sensors' ids.
_OPEN_OBJECTS = [
    "estimates.",
    "dropped_frames.",
    "faults.unplanned.",
    "design.parameters.",
    "trials.statuses.",
    "logged.",
    "logged_lowest.",
    "logged_highest.",
]
SUMMARY_NUMBERS = (*(prefix + key for prefix, keys in _NUMBERS.items() for key in keys.split()), *_OPEN_OBJECTS)


@dataclass(frozen=True)
class Requirement:
    text: str
    key: str
    comparison: str
    bound: float

    def judged(self, record: Mapping[str, Any]) -> dict[str, Any]:
        """Returns the text, the record's value or None, and whether that meets the bound. Of a list, all must."""
        value: Any = record
        rest = self.key
        while isinstance(value, Mapping) and rest not in value and "." in rest:
            name, rest = rest.split(".", 1)
            value = value.get(name)
        value = value.get(rest) if isinstance(value, Mapping) else None
        numbers = value if isinstance(value, list | tuple) and value else [value]
        is_met = all(_is_number(number) and _COMPARISONS[self.comparison](number, self.bound) for number in numbers)
        return {"require": self.text, "value": value, "met": is_met}


def parse_requirements(texts: Iterable[str], keys: Collection[str] = SUMMARY_NUMBERS) -> tuple[Requirement, ...]:
    """Parses the texts of `--require`. Call it before anything runs, so that a mistyped key costs no run."""
    return tuple(_parse(text, keys) for text in ([texts] if isinstance(texts, str) else texts))


def judge(requirements: Iterable[Requirement], record: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Returns the `requirements` of a summary."""
    return [requirement.judged(record) for requirement in requirements]


def unmet(results: Iterable[Mapping[str, Any]]) -> list[str]:
    """Returns a sentence for each requirement that was missed."""
    return [describe(result) for result in results if not result["met"]]


def describe(result: Mapping[str, Any]) -> str:
    numbers = result["value"] if isinstance(result["value"], list | tuple) else [result["value"]]
    if not numbers or not all(map(_is_number, numbers)):
        return f"{result['require']} is not met: the run has no such number, or it is not finite"
    shown = [
        str(number).lower() if isinstance(number, int) else repr(float(number)) for number in numbers[:_MOST_SHOWN]
    ]
    if len(numbers) > _MOST_SHOWN:
        shown.append("...")
    return f"{result['require']} is {'met' if result['met'] else 'not met'}: it is {', '.join(shown)}"


def _parse(text: str, keys: Collection[str]) -> Requirement:
    form = _FORM.fullmatch(text) if isinstance(text, str) else None
    if form is None or not math.isfinite(float(form[3])):
        raise InputError(
            f"--require {text!r} is not a key, one of < <= > >= =, and a number. "
            "Write it like --require 'rounds<200', in quotes so that the shell leaves it alone"
        )
    key, comparison, bound = form.groups()
    is_within_object = any(key.startswith(known) for known in keys if known.endswith("."))
    if key.endswith(".") or not (key in keys or is_within_object):
        known = [name for name in keys if not name.endswith(".")]
        close = difflib.get_close_matches(key, known)
        way_out = f"Did you mean {' or '.join(close)}?" if close else f"Use one of {', '.join(known)}"
        raise InputError(f"--require {text!r}: there is no number called {key}. {way_out}")
    # A whole number stays one, since a float cannot hold every seed or count of bytes.
    number = int(bound) if bound.lstrip("+-").isdigit() and len(bound) < 30 else float(bound)
    return Requirement(f"{key}{comparison}{bound}", key, comparison, number)


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and math.isfinite(value)
