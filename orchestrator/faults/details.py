"""Reads the parts that a fault's details are made of: sensors, links, numbers and durations."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass

import numpy as np

from polyconsensus.node.protocol.messages import LAG_LIMIT_ROUNDS
from polyconsensus.topology.errors import InputError
from polyconsensus.topology.network import Mask, Network

_DELAY_LIMIT_S = 600.0
_VALUE_LIMIT = 1e100  # so that squares and sums of such values cannot overflow
_DURATION = r"(\d+\.?\d*|\.\d+)(ms|s)"


@dataclass(frozen=True, eq=False, kw_only=True)
class Details:
    """Where a fault acts, and how strongly."""

    numbers: tuple[float, ...] = ()
    arcs: Mask | None = None  # the directions that it is confined to
    sensors: Mask | None = None
    is_shift: bool = False  # its numbers are added to a value, and do not replace it
    restarts: bool = False  # its sensors have forgotten everything when it is over


def split(text: str, separator: str) -> list[str]:
    """Splits outside double quotes, which protect a sensor's name."""
    return re.split(re.escape(separator) + r'(?=(?:[^"]*"[^"]*")*[^"]*$)', text)


def quoted(name: str) -> str:
    """Returns a sensor's name as a fault's text must give it."""
    return name if re.fullmatch(r"[\w.]+", name) else '"' + name.replace('"', '""') + '"'


def _find(name: str, network: Network) -> int | None:
    name = name.strip()
    if len(name) > 1 and name[0] == name[-1] == '"':
        return network.index.get(name[1:-1].replace('""', '"'))
    return network.index.get(name)


def named_sensors(text: str, network: Network) -> Mask:
    named = np.zeros(network.size, bool)
    for name in split(text, ","):
        sensor = _find(name, network)
        if sensor is None:
            raise InputError(f"there is no sensor {name!r} (the first are {', '.join(network.ids[:4])})")
        named[sensor] = True
    return named


def named_arcs(text: str, network: Network) -> Mask:
    named = np.zeros(2 * len(network.links), bool)
    for pair in split(text, ","):
        # Names may hold dashes themselves, as MAC addresses do, so try every place.
        meanings = [
            (sender, receiver, mark[0] == "-")
            for mark in re.finditer("->|>|-", pair)
            if (sender := _find(pair[: mark.start()], network)) is not None
            and (receiver := _find(pair[mark.end() :], network)) is not None
        ]
        if not meanings:
            raise InputError(f"{pair!r} does not name two sensors (the first are {', '.join(network.ids[:4])})")
        if len(meanings) > 1:
            raise InputError(f"{pair!r} can be read in several ways; put each name in double quotes")
        sender, receiver, both_ways = meanings[0]
        arc = network.arc_between(sender, receiver)
        if arc is None:
            heard = network.arcs.sender[network.arcs.receiver == sender][:8]
            known = ", ".join(network.ids[sensor] for sensor in heard)
            raise InputError(f"{pair!r} is not a link; the neighbours of {network.ids[sender]} include {known}")
        named[arc] = True
        named[network.arcs.reverse[arc]] |= both_ways
    return named


def named_messages(text: str, network: Network) -> Mask:
    """Returns the arcs that a list of links and directions names. A sensor in it stands for all that it sends."""
    named = np.zeros(2 * len(network.links), bool)
    for item in split(text, ","):
        is_sensor = _find(item, network) is not None or not re.search("[->]", item)
        named |= named_sensors(item, network)[network.arcs.sender] if is_sensor else named_arcs(item, network)
    return named


def column_values(text: str) -> tuple[float, ...]:
    try:
        numbers = tuple(float(part) for part in text.split(","))
    except ValueError:
        numbers = (math.nan,)
    if not all(abs(number) <= _VALUE_LIMIT for number in numbers):
        raise InputError(f"it needs a number of at most 1e100 for each column, not {text!r}")
    return numbers


def positive_numbers(text: str, count: int, limit: float) -> tuple[float, ...]:
    try:
        numbers = tuple(float(part) for part in re.split("[:,]", text))
    except ValueError:
        numbers = ()
    if len(numbers) != count or not all(0 < number <= limit and math.isfinite(number) for number in numbers):
        bound = f" and at most {limit:g}" if limit < math.inf else ""
        raise InputError(f"it needs {count} {'numbers' if count > 1 else 'number'} above 0{bound}, not {text!r}")
    return numbers


def lag_range(text: str) -> tuple[float, ...]:
    """Reads `K` or `LEAST..MOST`, and returns the least and the most rounds."""
    if found := re.fullmatch(r"\s*(\d{1,9})\s*(?:\.\.\s*(\d{1,9})\s*)?", text):
        least, most = int(found[1]), int(found[2] or found[1])
        if least <= most and 0 < most <= LAG_LIMIT_ROUNDS:
            return least, most
    raise InputError(
        f"it needs a whole number of rounds from 1 to {LAG_LIMIT_ROUNDS}, or a range such as 0..4, not {text!r}"
    )


def durations(text: str, most: int) -> tuple[str, tuple[float, ...]]:
    """Takes up to `most` durations off the end of a text. Returns the rest of it, and the durations in seconds."""
    parts = text.split(":")
    seconds: list[float] = []
    while parts and len(seconds) < most and (duration := re.fullmatch(_DURATION, parts[-1].strip())):
        seconds.insert(0, float(duration[1]) / (1000 if duration[2] == "ms" else 1))
        parts.pop()
    if not 0 < sum(seconds) <= _DELAY_LIMIT_S:
        raise InputError(f"it needs a time with its unit, such as 50ms or 2s, of at most {_DELAY_LIMIT_S:g}s")
    return ":".join(parts), tuple(seconds)
