"""Draws each round's faults from a model and a seed. The draws never depend on the method or on who is alive."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import count, repeat
from typing import Any

import numpy as np

from polyconsensus.orchestrator.faults.model import FaultModel
from polyconsensus.orchestrator.faults.notation import Fault
from polyconsensus.orchestrator.random_streams import stream
from polyconsensus.topology import failures
from polyconsensus.topology.network import Floats, Indices, Mask, Network


@dataclass(frozen=True, eq=False)
class RoundFaults:
    """None always means that nothing of the kind happens in this round."""

    drawn: Mask | None = None  # links that exist in this draw of the positions
    down: Mask | None = None  # links that carry nothing either way
    lost: Mask | None = None  # arcs that carry nothing
    noise: Floats | None = None  # (arcs, width)
    quantum: float = 0.0
    delay_s: Floats | None = None  # by arc
    slow_s: Floats | None = None  # by sensor
    clock_rate: Floats | None = None  # by sensor
    readings: Floats | None = None  # of every sensor, if any is new
    # By arc: what was heard from a process that the run no longer counts, such as one killed before it could report.
    overheard: Mapping[int, Any] | None = None
    # For the count of faults that fired: the arcs that each source touched, or None for all of them.
    touched: dict[str, Mask | None] = field(default_factory=dict)
    touched_links: dict[str, Mask] = field(default_factory=dict)  # the same, for sources that take whole links down

    def unusable_links(self) -> Mask | None:
        return _either(self.down, None if self.drawn is None else ~self.drawn)

    def silent_arcs(self, network: Network) -> Mask | None:
        unusable = self.unusable_links()
        return _either(self.lost, None if unusable is None else unusable.take(network.arcs.link))

    def with_down(self, links: Mask) -> RoundFaults:
        return replace(self, down=_either(self.down, links))

    def with_lost(self, arcs: Mask) -> RoundFaults:
        return replace(self, lost=_either(self.lost, arcs))

    def delays_s(self, network: Network) -> Floats | None:
        """By arc, for how long its sender holds a message back."""
        if self.slow_s is None:
            return self.delay_s
        return np.add(0.0 if self.delay_s is None else self.delay_s, self.slow_s[network.arcs.sender])

    def within(self, sensors: Indices, links: Indices, arcs: Indices) -> RoundFaults:
        def take(values: Any, places: Indices) -> Any:
            return None if values is None else values[places]

        return RoundFaults(
            take(self.drawn, links),
            take(self.down, links),
            take(self.lost, arcs),
            take(self.noise, arcs),
            self.quantum,
            take(self.delay_s, arcs),
            take(self.slow_s, sensors),
            take(self.clock_rate, sensors),
            take(self.readings, sensors),
        )


NO_FAULTS = RoundFaults()


def draw_faults(model: FaultModel, seed: int, width: int = 1, purpose: str = "faults") -> Iterator[RoundFaults]:
    """The faults of every round from `model.first_round` on. A rehearsal passes a purpose of its own."""
    if not (sources := fault_sources(model, seed, width, purpose)):
        return repeat(NO_FAULTS)
    return (
        combine(model.network, [(fault, next(draws)) for fault, draws in sources if fault.acts_in(round_number)])
        for round_number in count(model.first_round)
    )


def fault_sources(model: FaultModel, seed: int, width: int, purpose: str) -> list[tuple[Fault, Iterator[Any]]]:
    """Each fault with its draws, one for each round in which it acts."""
    listed = [listed_source(model, place, seed, width, purpose) for place in range(len(model.faults))]
    return _standing_faults(model, seed, purpose) + listed


def listed_source(model: FaultModel, place: int, seed: int, width: int, purpose: str) -> tuple[Fault, Iterator[Any]]:
    fault = model.faults[place]
    number = sum(earlier.kind == fault.kind for earlier in model.faults[: place + 1])
    return fault, _draws(fault, model.network, width, stream(seed, purpose, fault.kind, number))


def _standing_faults(model: FaultModel, seed: int, purpose: str) -> list[tuple[Fault, Iterator[Any]]]:
    """The faults that settings other than `fault` ask for, which last the whole run."""
    network, size = model.network, len(model.network.links)
    sources: list[tuple[Fault, Iterator[Any]]] = []

    def add(kind: str, draws: Iterator[Mask], changes_with_network: bool = True) -> None:
        if changes_with_network and model.change_probability < 1:
            # Every source gets the same stream, so they all change in the same rounds.
            draws = failures.held(draws, model.change_probability, stream(seed, purpose, "change"))
        sources.append((Fault(kind, kind, 1, None), draws))

    if model.redraw_radius is not None:
        add("redraw", failures.geometric_draws(network, model.redraw_radius, stream(seed, purpose, "redraw")))
    delivery = stream(seed, purpose, "delivery")
    if model.timeline_step_s is not None:
        add("delivery", failures.played_back(network, model.timeline_step_s, model.first_round, delivery), False)
    elif network.up_probability is not None:
        add("delivery", failures.independent(1 - network.up_probability, size, delivery))
    if model.link_failure:
        add("link-failure", failures.independent(model.link_failure, size, stream(seed, purpose, "link-failure")))
    if model.loss:
        add("loss", failures.independent(model.loss, 2 * size, stream(seed, purpose, "loss")), False)
    return sources


def _draws(fault: Fault, network: Network, width: int, rng: np.random.Generator) -> Iterator[Any]:
    size = len(network.links)
    match fault.kind, fault.numbers:
        case "link-failure", (probability,):
            return failures.independent(probability, size, rng)
        case "burst", (fail, recover):
            return failures.gilbert_elliott(fail, recover, size, rng)
        case "loss", (probability,):
            return failures.independent(probability, 2 * size, rng)
        case "noise", (deviation,):
            return (deviation * rng.standard_normal((2 * size, width)) for _ in count())
        case "delay", (mean_s, jitter_s):
            return (np.maximum(mean_s + jitter_s * (2 * rng.random(2 * size) - 1), 0) * fault.arcs for _ in count())
    return repeat(fault.arcs)


def combine(network: Network, acting: list[tuple[Fault, Any]]) -> RoundFaults:
    if not acting:
        return NO_FAULTS
    merged: dict[str, Any] = {}
    touched: dict[str, Mask | None] = {}
    touched_links: dict[str, Mask] = {}

    def add(name: str, values: Any) -> None:
        merged[name] = merged[name] + values if name in merged else values  # on masks, + is "or"

    for fault, draw in acting:
        arcs = fault.arcs
        if fault.kind == "crash":
            continue
        if fault.kind == "redraw":
            add("drawn", draw)
            continue
        if fault.kind in ("delivery", "link-failure", "burst"):
            add("down", draw)
            touched_links[fault.text] = touched_links[fault.text] | draw if fault.text in touched_links else draw
            continue
        if fault.kind in ("loss", "cut", "partition", "pause"):
            add("lost", draw)
            arcs = draw
        elif fault.kind == "quantise":
            merged["quantum"] = max(merged.get("quantum", 0.0), fault.numbers[0])
        elif fault.kind == "slow" and fault.sensors is not None:
            add("slow_s", fault.numbers[0] * fault.sensors)
            arcs = fault.sensors[network.arcs.sender]
        elif fault.kind in ("clock", "reading") and fault.sensors is not None:
            if fault.kind == "clock":
                merged["clock_rate"] = merged.get("clock_rate", 1.0) * np.where(fault.sensors, fault.numbers[0], 1.0)
            arcs = fault.sensors[network.arcs.sender]
        else:
            add("noise" if fault.kind == "noise" else "delay_s", draw)
        touched[fault.text] = _either(touched.get(fault.text), arcs)
    return RoundFaults(**merged, touched=touched, touched_links=touched_links)


def _either(first: Mask | None, second: Mask | None) -> Mask | None:
    return second if first is None else first if second is None else first | second
