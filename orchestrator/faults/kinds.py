"""Every kind of fault, as one record: its notation, its draws and its effect.

No other file tests a kind's name. Designs and checkers ask a `Fault` about its effect, and engines apply the
`RoundFaults` that its draws yield.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from enum import Enum
from itertools import count, repeat
from typing import NamedTuple

import numpy as np

from polyconsensus.orchestrator.faults.details import (
    Details,
    column_values,
    durations,
    lag_range,
    named_arcs,
    named_messages,
    named_sensors,
    positive_numbers,
    split,
)
from polyconsensus.orchestrator.faults.round_faults import NO_FAULTS, RoundFaults
from polyconsensus.topology import failures
from polyconsensus.topology.errors import InputError
from polyconsensus.topology.network import Floats, Mask, Network


class Effect(Enum):
    SILENCE = "messages do not arrive"
    DISTORTION = "messages arrive slightly changed"
    FORGERY = "a sensor sends something other than what its rule says"
    LAG = "messages arrive in a later round"
    TIMING = "messages arrive later or sooner"
    MEMBERSHIP = "sensors leave the run, and may join it again"
    READING = "sensors have another reading"


class Site(NamedTuple):
    """What a kind needs in order to draw the rounds of one fault."""

    name: str  # under which its hits are counted
    details: Details
    network: Network
    width: int  # the columns of a reading
    rng: Callable[[], np.random.Generator]  # a stream costs time to open, and most kinds need none
    # Where sensors move, a kind draws one round on each moment. This tells it, by link, what it did in its last round:
    # 1 if it took the link down, 0 if it did not, and NaN if the link was out of range.
    was_down: Floats | None = None


@dataclass(frozen=True)
class Kind:
    example: str  # for error messages
    effect: Effect
    read: Callable[[str, Network], Details]  # parses the text between the kind's name and the rounds
    draws: Callable[[Site], Iterator[RoundFaults]]  # one for each round in which the fault acts
    is_random: bool = False
    # For a silence, this takes the fault's numbers. It returns the share of messages that get through in the long run,
    # and the least chance that the next one does, whatever has happened before.
    chances: Callable[..., tuple[float, float]] = lambda: (0.0, 0.0)
    is_one_way: bool = False  # the two directions of a link are drawn apart
    sets_clock: bool = False

    def __post_init__(self) -> None:
        Effect(self.effect)  # raises for an unknown effect, which designs and checkers would misjudge


def _links_down(name: str, masks: Iterator[Mask]) -> Iterator[RoundFaults]:
    return (RoundFaults(down=down, touched_links={name: down}) for down in masks)


def _numbers(count: int, limit: float) -> Callable[[str, Network], Details]:
    return lambda text, _: Details(numbers=positive_numbers(text, count, limit))


def _number_on_messages(limit: float) -> Callable[[str, Network], Details]:
    def read(text: str, network: Network) -> Details:
        names, has_names, number = text.rpartition(":")
        numbers = positive_numbers(number, 1, limit)
        return Details(numbers=numbers, arcs=named_messages(names, network) if has_names else None)

    return read


def _read_partition(text: str, network: Network) -> Details:
    group_of = np.zeros(network.size, int)  # sensors that are not named form one more group
    for number, names in enumerate(split(text, "|"), 1):
        named = named_sensors(names, network)
        if (repeated := np.flatnonzero(named & (group_of > 0))).size:
            raise InputError(f"sensor {network.ids[repeated[0]]} is in two groups")
        group_of[named] = number
    crossing = group_of[network.arcs.sender] != group_of[network.arcs.receiver]
    if not crossing.any():
        raise InputError("no link runs between these groups")
    return Details(arcs=crossing)


def _read_cut(text: str, network: Network) -> Details:
    return Details(arcs=named_arcs(text, network))


def _read_crash(text: str, network: Network) -> Details:
    return Details(sensors=named_sensors(text, network), restarts=True)


def _read_pause(text: str, network: Network) -> Details:
    paused = named_sensors(text, network)
    return Details(arcs=paused[network.arcs.sender] | paused[network.arcs.receiver], sensors=paused)


def _read_slow(text: str, network: Network) -> Details:
    names, seconds = durations(text, 1)
    return Details(sensors=named_sensors(names, network), numbers=seconds)


def _read_delay(text: str, network: Network) -> Details:
    names, seconds = durations(text, 2)
    delayed = named_arcs(names, network) if names else np.ones(2 * len(network.links), bool)
    return Details(arcs=delayed, numbers=(*seconds, 0.0)[:2])


def _read_lag(text: str, network: Network) -> Details:
    names, has_names, rounds = text.rpartition(":")
    return Details(numbers=lag_range(rounds), arcs=named_messages(names, network) if has_names else None)


def _read_clock(text: str, network: Network) -> Details:
    names, _, rate = text.rpartition(":")
    if (numbers := positive_numbers(rate, 1, 10))[0] < 0.1:
        raise InputError("a clock's rate must be from 0.1 to 10, where 1 keeps time")
    return Details(sensors=named_sensors(names, network), numbers=numbers)


def _read_reading(text: str, network: Network) -> Details:
    names, _, values = text.rpartition(":")
    return Details(numbers=column_values(values), sensors=named_sensors(names, network))


def _read_stuck(text: str, network: Network) -> Details:
    stuck = named_sensors(text, network)
    return Details(sensors=stuck, arcs=stuck[network.arcs.sender])


def _read_lie(text: str, network: Network) -> Details:
    names, has_names, values = text.rpartition(":")
    if not has_names:
        raise InputError("it needs who lies, and then the value")
    parts = [part.strip() for part in values.split(",")]
    if len(shifts := {part.startswith("+") for part in parts}) > 1:
        raise InputError("either every column is shifted, with a +, or none is")
    numbers = column_values(",".join(part.removeprefix("+") for part in parts))
    arcs = named_messages(names, network)
    liars = np.bincount(network.arcs.sender[arcs], minlength=network.size) > 0
    return Details(numbers=numbers, arcs=arcs, sensors=liars, is_shift=shifts.pop())


def _draw_link_failures(site: Site) -> Iterator[RoundFaults]:
    return _links_down(site.name, failures.independent(site.details.numbers[0], len(site.network.links), site.rng()))


def _draw_bursts(site: Site) -> Iterator[RoundFaults]:
    (fail, recover), size = site.details.numbers, len(site.network.links)
    if (was_down := site.was_down) is None:
        return _links_down(site.name, failures.gilbert_elliott(fail, recover, size, site.rng()))
    chances = np.where(np.isnan(was_down), fail / (fail + recover), np.where(was_down == 1, 1 - recover, fail))
    return _links_down(site.name, failures.independent(chances, size, site.rng()))


def _draw_losses(site: Site) -> Iterator[RoundFaults]:
    arcs, (probability,) = site.details.arcs, site.details.numbers
    chances = probability if arcs is None else np.where(arcs, probability, 0.0)
    masks = failures.independent(chances, 2 * len(site.network.links), site.rng())
    return (RoundFaults(lost=lost, touched={site.name: lost}) for lost in masks)


def _draw_cut(site: Site) -> Iterator[RoundFaults]:
    return repeat(RoundFaults(lost=site.details.arcs, touched={site.name: site.details.arcs}))


def _draw_nothing(site: Site) -> Iterator[RoundFaults]:
    """Draws no fault for the engines. A crash and a new reading are applied by the run, for all engines alike."""
    return repeat(NO_FAULTS)


def _draw_slowness(site: Site) -> Iterator[RoundFaults]:
    sensors, (seconds,) = site.details.sensors, site.details.numbers
    assert sensors is not None
    sent = sensors[site.network.arcs.sender]
    return repeat(RoundFaults(slow_s=np.where(sensors, seconds, 0.0), touched={site.name: sent}))


def _draw_delays(site: Site) -> Iterator[RoundFaults]:
    arcs, (mean_s, jitter_s), rng = site.details.arcs, site.details.numbers, site.rng()
    assert arcs is not None
    delays_s = (np.maximum(mean_s + jitter_s * (2 * rng.random(len(arcs)) - 1), 0) * arcs for _ in count())
    return (RoundFaults(delay_s=each, touched={site.name: arcs}) for each in delays_s)


def _draw_lags(site: Site) -> Iterator[RoundFaults]:
    arcs, (least, most), rng = site.details.arcs, site.details.numbers, site.rng()
    while True:
        lag = (least + (most - least + 1) * rng.random(2 * len(site.network.links))).astype(np.uint8)
        lag = lag if arcs is None else lag * arcs
        yield RoundFaults(lag=lag, touched={site.name: lag > 0})


def _draw_clock(site: Site) -> Iterator[RoundFaults]:
    sensors, (rate,) = site.details.sensors, site.details.numbers
    assert sensors is not None
    sent = sensors[site.network.arcs.sender]
    return repeat(RoundFaults(clock_rate=np.where(sensors, rate, 1.0), touched={site.name: sent}))


def _draw_noise(site: Site) -> Iterator[RoundFaults]:
    arcs, (deviation,), rng = site.details.arcs, site.details.numbers, site.rng()
    scale = deviation if arcs is None else deviation * arcs[:, None]
    shape = 2 * len(site.network.links), site.width
    return (RoundFaults(noise=scale * rng.standard_normal(shape), touched={site.name: arcs}) for _ in count())


def _draw_quantum(site: Site) -> Iterator[RoundFaults]:
    return repeat(RoundFaults(quantum=site.details.numbers[0], touched={site.name: None}))


def _draw_stuck(site: Site) -> Iterator[RoundFaults]:
    return repeat(RoundFaults(stuck=site.details.sensors, touched={site.name: site.details.arcs}))


def _draw_lie(site: Site) -> Iterator[RoundFaults]:
    """Draws a lie. One that shifts a value reaches the receiver as noise that is the same in every round."""
    arcs, is_shift = site.details.arcs, site.details.is_shift
    values = np.full((2 * len(site.network.links), site.width), 0.0 if is_shift else np.nan)
    values[arcs] = site.details.numbers
    noise, lies = (values, None) if is_shift else (None, values)
    return repeat(RoundFaults(noise=noise, lies=lies, touched={site.name: arcs}))


def _even_chances(probability: float) -> tuple[float, float]:
    return 1 - probability, 1 - probability


def _burst_chances(fail: float, recover: float) -> tuple[float, float]:
    """Returns `Kind.chances`. A link that is sure to fail after a good round has its chance in every second round."""
    return recover / (fail + recover), min(1 - fail, recover) or recover / 2


KINDS: dict[str, Kind] = {
    "link-failure": Kind(
        "link-failure:0.2@10..40", Effect.SILENCE, _numbers(1, 1), _draw_link_failures, True, _even_chances
    ),
    "burst": Kind("burst:0.05:0.25", Effect.SILENCE, _numbers(2, 1), _draw_bursts, True, _burst_chances),
    "loss": Kind(
        "loss:0.3@10..40", Effect.SILENCE, _number_on_messages(1), _draw_losses, True, _even_chances, is_one_way=True
    ),
    "cut": Kind("cut:3-7@10..40", Effect.SILENCE, _read_cut, _draw_cut),
    "partition": Kind("partition:1,2,3|4,5@10..40", Effect.SILENCE, _read_partition, _draw_cut),
    "crash": Kind("crash:5@20..60", Effect.MEMBERSHIP, _read_crash, _draw_nothing),
    "pause": Kind("pause:5@20..30", Effect.SILENCE, _read_pause, _draw_cut),
    "lag": Kind("lag:3-7:2@10..40", Effect.LAG, _read_lag, _draw_lags, is_random=True),
    "slow": Kind("slow:5:50ms@20..30", Effect.TIMING, _read_slow, _draw_slowness),
    "delay": Kind("delay:3-7:20ms:5ms", Effect.TIMING, _read_delay, _draw_delays, is_random=True),
    "clock": Kind("clock:5:1.02", Effect.TIMING, _read_clock, _draw_clock, sets_clock=True),
    "reading": Kind("reading:5:21.5@20", Effect.READING, _read_reading, _draw_nothing),
    "noise": Kind("noise:0.01@1..50", Effect.DISTORTION, _number_on_messages(math.inf), _draw_noise, is_random=True),
    "quantise": Kind("quantise:0.001", Effect.DISTORTION, _numbers(1, math.inf), _draw_quantum),
    "stuck": Kind("stuck:5@20..60", Effect.FORGERY, _read_stuck, _draw_stuck),
    "lie": Kind("lie:5:1000@20..60", Effect.FORGERY, _read_lie, _draw_lie),
}
