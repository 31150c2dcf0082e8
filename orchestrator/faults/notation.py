"""Reads `KIND:DETAILS[@FIRST[..END]]`. A fault acts from round FIRST and is over at round END."""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from polyconsensus.topology.errors import InputError
from polyconsensus.topology.network import Mask, Network

DELAY_LIMIT_S = 600.0
_ROUNDS = re.compile(r"(.*)@\s*(\d{1,12})\s*(?:\.\.\s*(\d{1,12})?)?\s*", re.DOTALL)
_DURATION = r"(\d+\.?\d*|\.\d+)(ms|s)"


@dataclass(frozen=True, eq=False)
class Fault:
    text: str
    kind: str
    first: int
    end: int | None
    numbers: tuple[float, ...] = ()
    arcs: Mask | None = None
    sensors: Mask | None = None

    def acts_in(self, round_number: int) -> bool:
        return self.first <= round_number and (self.end is None or round_number < self.end)


def parse_fault(text: str, network: Network) -> Fault:
    timed = _ROUNDS.fullmatch(text)
    kind, _, details = (timed[1] if timed else text).partition(":")
    kind = kind.strip().lower().replace("quantize", "quantise")
    if kind not in _KINDS:
        examples = ", ".join(example for _, example in _KINDS.values())
        raise InputError(f"fault {text!r}: unknown kind {kind!r}. The kinds, by example: {examples}")
    read, example = _KINDS[kind]
    first, end = (int(timed[2]), int(timed[3]) if timed[3] else None) if timed else (1, None)
    try:
        first = max(first, 1)  # round 0 is the readings: nothing is sent in it
        if end is not None and end <= first:
            raise InputError(f"it would be over at round {end}, before it acts in round {first}")
        return Fault(text, kind, first, end, **read(details.strip(), network))
    except InputError as error:
        raise InputError(f"fault {text!r}: {error}. Write it like {example}") from None


def with_rounds(text: str, first: int, end: int | None) -> str:
    """The same fault in other rounds."""
    timed = _ROUNDS.fullmatch(text)
    return f"{(timed[1] if timed else text).strip()}@{first}" + ("" if end is None else f"..{end}")


def _split(text: str, separator: str) -> list[str]:
    """Splits outside double quotes, which protect a sensor's name."""
    return re.split(re.escape(separator) + r'(?=(?:[^"]*"[^"]*")*[^"]*$)', text)


def _find(name: str, network: Network) -> int | None:
    name = name.strip()
    if len(name) > 1 and name[0] == name[-1] == '"':
        return network.index.get(name[1:-1].replace('""', '"'))
    return network.index.get(name)


def _sensors(text: str, network: Network) -> Mask:
    named = np.zeros(network.size, bool)
    for name in _split(text, ","):
        sensor = _find(name, network)
        if sensor is None:
            raise InputError(f"there is no sensor {name!r} (the first are {', '.join(network.ids[:4])})")
        named[sensor] = True
    return named


def _links(text: str, network: Network) -> Mask:
    named = np.zeros(2 * len(network.links), bool)
    for pair in _split(text, ","):
        # Names may hold dashes themselves, as MAC addresses do, so try every place.
        readings = [
            (sender, receiver, mark[0] == "-")
            for mark in re.finditer("->|>|-", pair)
            if (sender := _find(pair[: mark.start()], network)) is not None
            and (receiver := _find(pair[mark.end() :], network)) is not None
        ]
        if not readings:
            raise InputError(f"{pair!r} does not name two sensors (the first are {', '.join(network.ids[:4])})")
        if len(readings) > 1:
            raise InputError(f"{pair!r} can be read in several ways; put each name in double quotes")
        sender, receiver, both_ways = readings[0]
        arc = network.arc_between(sender, receiver)
        if arc is None:
            heard = network.arcs.sender[network.arcs.receiver == sender][:8]
            known = ", ".join(network.ids[sensor] for sensor in heard)
            raise InputError(f"{pair!r} is not a link; the neighbours of {network.ids[sender]} include {known}")
        named[arc] = True
        named[network.arcs.reverse[arc]] |= both_ways
    return named


def _numbers(text: str, count: int, limit: float) -> tuple[float, ...]:
    try:
        numbers = tuple(float(part) for part in re.split("[:,]", text))
    except ValueError:
        numbers = ()
    if len(numbers) != count or not all(0 < number <= limit and math.isfinite(number) for number in numbers):
        bound = f" and at most {limit:g}" if limit < math.inf else ""
        raise InputError(f"it needs {count} number{'s' * (count > 1)} above 0{bound}, not {text!r}")
    return numbers


def _durations(text: str, most: int) -> tuple[str, tuple[float, ...]]:
    """The text before its closing durations, and those in seconds."""
    parts = text.split(":")
    seconds: list[float] = []
    while parts and len(seconds) < most and (duration := re.fullmatch(_DURATION, parts[-1].strip())):
        seconds.insert(0, float(duration[1]) / (1000 if duration[2] == "ms" else 1))
        parts.pop()
    if not 0 < sum(seconds) <= DELAY_LIMIT_S:
        raise InputError(f"it needs a time with its unit, such as 50ms or 2s, of at most {DELAY_LIMIT_S:g}s")
    return ":".join(parts), tuple(seconds)


def _partition(details: str, network: Network) -> dict[str, Any]:
    group_of = np.zeros(network.size, int)  # sensors that are not named form one more group
    for number, names in enumerate(_split(details, "|"), 1):
        named = _sensors(names, network)
        if (repeated := np.flatnonzero(named & (group_of > 0))).size:
            raise InputError(f"sensor {network.ids[repeated[0]]} is in two groups")
        group_of[named] = number
    crossing = group_of[network.arcs.sender] != group_of[network.arcs.receiver]
    if not crossing.any():
        raise InputError("no link runs between these groups")
    return {"arcs": crossing}


def _pause(details: str, network: Network) -> dict[str, Any]:
    paused = _sensors(details, network)
    return {"arcs": paused[network.arcs.sender] | paused[network.arcs.receiver]}


def _slow(details: str, network: Network) -> dict[str, Any]:
    names, seconds = _durations(details, 1)
    return {"sensors": _sensors(names, network), "numbers": seconds}


def _delay(details: str, network: Network) -> dict[str, Any]:
    names, seconds = _durations(details, 2)
    delayed = _links(names, network) if names else np.ones(2 * len(network.links), bool)
    return {"arcs": delayed, "numbers": (*seconds, 0.0)[:2]}


def _clock(details: str, network: Network) -> dict[str, Any]:
    names, _, rate = details.rpartition(":")
    if (numbers := _numbers(rate, 1, 10))[0] < 0.1:
        raise InputError("a clock's rate must be from 0.1 to 10, where 1 keeps time")
    return {"sensors": _sensors(names, network), "numbers": numbers}


def _reading(details: str, network: Network) -> dict[str, Any]:
    names, _, values = details.rpartition(":")
    try:
        numbers = tuple(map(float, values.split(",")))
    except ValueError:
        numbers = (math.nan,)
    if not all(abs(number) <= 1e100 for number in numbers):
        raise InputError(f"it needs a number of at most 1e100 for each column, not {values!r}")
    return {"sensors": _sensors(names, network), "numbers": numbers}


_KINDS: dict[str, tuple[Callable[[str, Network], dict[str, Any]], str]] = {
    "link-failure": (lambda text, _: {"numbers": _numbers(text, 1, 1)}, "link-failure:0.2@10..40"),
    "burst": (lambda text, _: {"numbers": _numbers(text, 2, 1)}, "burst:0.05:0.25"),
    "loss": (lambda text, _: {"numbers": _numbers(text, 1, 1)}, "loss:0.3@10..40"),
    "cut": (lambda text, network: {"arcs": _links(text, network)}, "cut:3-7@10..40"),
    "partition": (_partition, "partition:1,2,3|4,5@10..40"),
    "crash": (lambda text, network: {"sensors": _sensors(text, network)}, "crash:5@20..60"),
    "pause": (_pause, "pause:5@20..30"),
    "slow": (_slow, "slow:5:50ms@20..30"),
    "delay": (_delay, "delay:3-7:20ms:5ms"),
    "clock": (_clock, "clock:5:1.02"),
    "reading": (_reading, "reading:5:21.5@20"),
    "noise": (lambda text, _: {"numbers": _numbers(text, 1, math.inf)}, "noise:0.01@1..50"),
    "quantise": (lambda text, _: {"numbers": _numbers(text, 1, math.inf)}, "quantise:0.001"),
}
