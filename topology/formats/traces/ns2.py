"""ns-2 movement scripts, as setdest, BonnMotion, SUMO and CORE write them. Lines are matched, and no Tcl is run.

    $node_(6) set X_ 780.0                               where the sensor starts
    $ns_ at 1.0 "$node_(6) setdest 500.0 178.0 25.0"     from then on it heads for (x, y) at this speed
    $ns_ at 9.0 "$node_(6) set X_ 20.0"                  it jumps there, and stops

A new destination takes over from wherever the sensor is at that time.
"""

from __future__ import annotations

import math
import re
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from polyconsensus.topology import limits
from polyconsensus.topology.formats.common.listing import Listing
from polyconsensus.topology.formats.common.placement import network_from_tracks
from polyconsensus.topology.network import Network
from polyconsensus.topology.tables.source import Source, shown

OPENING = r"(?:.*\n)*?[ \t]*\$(?:node_?\([0-9]+\)[ \t]+set|ns_?[ \t]+at)[ \t]"

_TIMED = re.compile(r'\$ns_?\s+at\s+(\S+)\s+(?:"(.*)"|\{(.*)\})')
_COMMAND = re.compile(r"\\?\$node_?\(0*([0-9]{1,18})\)\s+(?:set\s+([XYZ])_|setdest)\s+(.*)")
_ROUTING_HINT = re.compile(r"\$god_\s+set-dist\s.*|set\s+god_\s.*")  # setdest adds hop counts for ns-2's own use
_NUMBER = re.compile(r"[-+]?(?:[0-9]++\.?[0-9]*+|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_Point = tuple[float, ...]


class _Order(NamedTuple):
    time_s: float
    line: int
    axis: str | None  # of a jump. None for a destination
    numbers: list[float]


def read_ns2(source: Source) -> Network:
    listing = Listing(source)
    starts: dict[str, dict[str, _Order]] = defaultdict(dict)
    orders: dict[str, list[_Order]] = defaultdict(list)
    for line, text in enumerate(source.text.split("\n"), 1):
        if (parsed := _parse(source, line, text)) is None:
            continue
        name, order, is_timed = parsed
        listing.meet(name, line)
        if not order.axis or order.time_s:
            orders[name].append(order)
        elif (first := starts[name].get(order.axis)) and first.numbers != order.numbers and not is_timed:
            raise source.error(line, f"node {name} already has another {order.axis}_ on line {first.line}. Keep one.")
        else:
            starts[name][order.axis] = order

    owners, entries = [], []
    for place, name in enumerate(listing.sensors):
        start = {axis: order.numbers[0] for axis, order in starts[name].items()}
        if lacking := [axis for axis in "XY" if axis not in start]:
            raise source.error(
                listing.lines[place],
                f"node {name} has no starting position. Add a line like `$node_({name}) set {lacking[0]}_ 0.0`.",
            )
        track = _track(source, (start["X"], start["Y"], start.get("Z", 0.0)), sorted(orders.get(name, [])))
        owners += [place] * len(track)
        entries += [(time_s, *point) for time_s, point in track]
    table = np.array(entries).reshape(-1, 4)
    source.understood["format"] = "an ns-2 movement script"
    _warn_of_parked_cars(source, starts, orders)
    return network_from_tracks(listing, np.array(owners, np.intp), table[:, 0], table[:, 1:], unit_m=1.0)


def _warn_of_parked_cars(source: Source, starts: dict[str, dict[str, _Order]], orders: dict[str, list[_Order]]) -> None:
    """SUMO's export first sends each car to where it already stands, at the time when it enters the road."""
    spans = set()
    for name, own in orders.items():
        if min(own).numbers[:2] != [starts[name][axis].numbers[0] for axis in "XY"]:
            return
        spans.add((min(own).time_s, max(own).time_s))
    if len(spans) > 1:
        source.warn(
            "this looks like SUMO's ns-2 export, in which a car that is not on the road stands at its entry or its "
            "exit, and is linked there. Give SUMO's floating car data instead, which sumo --fcd-output writes."
        )


def _parse(source: Source, line: int, text: str) -> tuple[str, _Order, bool] | None:
    """The node, what it is told, and whether the line gives a time. None for a line that moves nobody."""
    text = text.partition("#")[0].strip().rstrip("; \t")
    timed = _TIMED.fullmatch(text)
    told = (timed[2] or timed[3] or "").strip() if timed else text
    if not text or _ROUTING_HINT.fullmatch(told):
        return None
    command = _COMMAND.fullmatch(told)
    if command is None or len(words := command[3].split()) != (1 if command[2] else 3):
        raise source.error(
            line,
            f"{shown(text)} is no line of an ns-2 movement script. Write `$node_(0) set X_ 5.0` or "
            '`$ns_ at 1.0 "$node_(0) setdest X Y SPEED"`, or delete it.',
        )
    time_s, *numbers = (_number(source, line, word) for word in (timed[1] if timed else "0", *words))
    if time_s < 0 or (not command[2] and numbers[2] < 0):
        raise source.error(line, f"the {'time' if time_s < 0 else 'speed'} is negative. Correct it.")
    return command[1], _Order(time_s, line, command[2], numbers), timed is not None


def _number(source: Source, line: int, word: str) -> float:
    if not _NUMBER.fullmatch(word) or abs(float(word)) > limits.MAGNITUDE:
        raise source.error(line, f"{shown(word)} is not a number that can be used. Write a plain one, like 12.5.")
    return float(word)


def _track(source: Source, start: _Point, orders: list[_Order]) -> list[tuple[float, _Point]]:
    track = [(0.0, start)]
    for now_s, line, axis, numbers in orders:
        arrival_s, here = track[-1]
        if arrival_s > now_s:  # it is still on its way, and gets no further
            goal, (left_s, origin) = track.pop()[1], track[-1]
            share = (now_s - left_s) / (arrival_s - left_s)
            here = tuple(old + (new - old) * share for old, new in zip(origin, goal, strict=True))
        track.append((now_s, here))
        if axis:
            track.append((now_s, tuple(numbers[0] if a == axis else old for a, old in zip("XYZ", here, strict=True))))
        elif numbers[2] > 0:
            x, y, speed = numbers
            arrival_s = now_s + math.sqrt((x - here[0]) * (x - here[0]) + (y - here[1]) * (y - here[1])) / speed
            if arrival_s > limits.MAGNITUDE:
                raise source.error(line, f"at a speed of {speed:g} the node would never arrive. Write 0 to stop it.")
            track.append((arrival_s, (x, y, here[2])))
    return track
