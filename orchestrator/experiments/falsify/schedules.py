"""The faults that a trial adds to a scenario, in a form that is easy to change, and their text for --fault."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

from polyconsensus.orchestrator.faults.details import quoted
from polyconsensus.topology.network import Network

CUT = "cut"  # every other silence comes down to cuts


@dataclass(frozen=True, order=True)
class Added:
    """One fault. It acts from round `first`, is over at round `end`, and comes again after `every` rounds, if not 0."""

    first: int
    end: int
    kind: str
    arcs: tuple[int, ...] = ()
    sensors: tuple[int, ...] = ()
    numbers: str = ""  # as the notation has them
    every: int = 0
    until: int = 0  # the round from which a fault that repeats acts no more, or 0 if it goes on for ever

    def text(self, network: Network) -> str:
        places = [*(quoted(network.ids[sensor]) for sensor in self.sensors), *_directions(self.arcs, network)]
        details = ":".join(filter(None, [self.kind, ",".join(places), self.numbers]))
        rounds = f"{self.first}..{self.end}"
        if self.every:
            rounds += f"/{self.every}..{self.until}" if self.until else f"/{self.every}"
        return f"{details}@{rounds}"


Schedule = tuple[Added, ...]


def both_ways(arcs: Iterable[int], network: Network) -> tuple[int, ...]:
    return tuple(sorted({each for arc in arcs for each in (arc, int(network.arcs.reverse[arc]))}))


def _directions(arcs: tuple[int, ...], network: Network) -> list[str]:
    """Writes each arc as `1>2`, and the two arcs of one link together as `1-2`."""
    named, texts = set(arcs), []
    for sender, receiver, arc in sorted((network.arcs.sender[arc], network.arcs.receiver[arc], arc) for arc in arcs):
        is_whole_link = network.arcs.reverse[arc] in named
        if sender < receiver or not is_whole_link:
            texts.append(f"{quoted(network.ids[sender])}{'-' if is_whole_link else '>'}{quoted(network.ids[receiver])}")
    return texts
