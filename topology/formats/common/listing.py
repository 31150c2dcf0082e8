"""Turns sensors, links and probabilities as a file lists them into a Network, by the same rules for every format.

A weight is never taken for a probability.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal

import numpy as np

from polyconsensus.topology import limits
from polyconsensus.topology.network import Floats, Indices, Mask, Network
from polyconsensus.topology.number_text import counted
from polyconsensus.topology.tables.numerals import read_numbers
from polyconsensus.topology.tables.source import Source, shown
from polyconsensus.topology.tables.table import name_key
from polyconsensus.topology.tables.text import UNDECODED, undecoded_error

OWN_NAME = "up_probability"  # what our exports write: one value for a link, not for a direction

_UNFIT = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff]")
_SURROGATE = re.compile("[\ud800-\udfff]")
_DIGITS = re.compile("([0-9]+)")
_PROBABILITY_NAME = re.compile(
    r"(link)?(up|success)?prob(ability)?|pdr|prr|(packet)?(delivery|reception)(prob|probability|ratio|rate)?"
)


@dataclass
class Listing:
    """What a reader found, in file order. `senders` and `receivers` are places in `sensors`."""

    source: Source
    sensors: dict[str, int] = field(default_factory=dict)
    lines: list[int | None] = field(default_factory=list)  # where each sensor first appears
    senders: list[int] = field(default_factory=list)
    receivers: list[int] = field(default_factory=list)
    probabilities: Floats | None = None  # one for each listed link
    both_ways: bool = False  # each listed link is one direction, and a pair needs both
    one_way: Sequence[bool] | bool = False  # which listed links are one direction, though one is enough for a pair
    positions: Floats | None = None
    any_id: bool = False  # the format escapes its text, so an empty id or a control character is no accident

    @property
    def meaning(self) -> str:
        if self.both_ways and self.source.directed:
            return "each holds for one direction"
        return "a pair is linked where both directions deliver" if self.both_ways else "each holds for both directions"

    def has_reverse(self) -> bool:
        directions = set(zip(self.senders, self.receivers, strict=True))
        return any(sender != receiver and (receiver, sender) in directions for sender, receiver in directions)

    def meet(self, name: str, line: int | None) -> int:
        place = self.sensors.get(name)
        if place is None:
            self._check_id(name, line)
            place = self.sensors[name] = len(self.lines)
            self.lines.append(line)
            if place >= limits.NODES:
                limits.check_nodes(place + 1, self.source.place(line))
        return place

    def declare(self, name: str, line: int | None) -> None:
        if name in self.sensors:
            first = self.lines[self.sensors[name]]
            also = "" if first in (None, line) else f", first on line {first}"
            raise self.source.error(line, f"sensor {shown(name)} is listed twice{also}. Give each its own id.")
        self.meet(name, line)

    def link(self, sender: str, receiver: str, line: int | None) -> None:
        self.senders.append(self.meet(sender, line))
        self.receivers.append(self.meet(receiver, line))

    def number_sensors(self, numbers: Iterable[int]) -> None:
        self.sensors = {str(number): place for place, number in enumerate(numbers)}
        self.lines = [None] * len(self.sensors)

    def _check_id(self, name: str, line: int | None) -> None:
        if self.any_id and not _SURROGATE.search(name):
            return
        if not name:
            raise self.source.error(line, "a sensor has an empty id. Give it one.")
        if _UNFIT.search(name):
            if UNDECODED.search(name) and not re.search("[\ud800-\udc7f\udd00-\udfff]", name):
                raise undecoded_error(self.source.place(line), name)
            raise self.source.error(line, f"the id {shown(name)} holds a control character. Remove it.")


def _natural_key(name: str) -> tuple[list[str | tuple[int, str]], str]:
    """Sorts 2 before 10 and n2 before n10. Digits stay text, as int() refuses very long runs of them."""
    parts = _DIGITS.split(name)
    return [(len(bare := part.lstrip("0")), bare) if odd % 2 else part for odd, part in enumerate(parts)], name


def build_network(listing: Listing) -> Network:
    source, size = listing.source, len(listing.sensors)
    if size == 0:
        raise source.file_error("the file lists no sensors. Check that it was saved whole.")
    limits.check_links(len(listing.senders), source.place())
    _describe_first(listing)
    if all(name.isascii() and name.isdigit() and len(name) < 19 for name in listing.sensors):
        ids = sorted(sorted(listing.sensors), key=int)  # the same order, many times sooner
    else:
        ids = sorted(listing.sensors, key=_natural_key)
    order = np.array([listing.sensors[name] for name in ids], np.intp)
    rank = np.argsort(order)
    senders, receivers = rank[np.array(listing.senders, np.intp)], rank[np.array(listing.receivers, np.intp)]
    chances = np.ones(len(senders)) if listing.probabilities is None else listing.probabilities

    proper = senders != receivers
    if loops := int((~proper).sum()):
        source.note(f"dropped {counted(loops, 'loop')}.")
    positions = None if listing.positions is None else listing.positions[order]
    bare = Network(tuple(ids), np.empty((0, 2), np.intp), positions=positions, dropped_loops=loops)
    one_way = np.broadcast_to(np.array(listing.both_ways or listing.one_way, bool), len(proper))[proper]
    senders, receivers, chances = senders[proper], receivers[proper], chances[proper]
    is_measured = listing.probabilities is not None
    if one_way.any() or (source.directed and is_measured):
        keys, smallest, repeats = _directions(senders, receivers, chances, one_way, size)
        if source.directed:
            _note_repeats(listing, repeats)
            return _directed_network(source, replace(bare, dropped_repeats=repeats), keys, smallest, is_measured)
        warn_of_directions(source, _unequal_pairs(keys, smallest, size))
    return _linked_alike(listing, bare, senders, receivers, chances)


def _directions(
    senders: Indices, receivers: Indices, chances: Floats, one_way: Mask, size: int
) -> tuple[Indices, Floats, int]:
    """The key of each distinct direction, its smallest chance, and the number of listed links that were repeats."""
    forth, back = senders * size + receivers, receivers * size + senders
    keys, smallest, _ = _smallest_by_key(np.append(forth, back[~one_way]), np.append(chances, chances[~one_way]))
    return keys, smallest, len(forth) - len(np.unique(np.where(one_way, forth, np.minimum(forth, back))))


def _note_repeats(listing: Listing, repeats: int) -> None:
    if repeats:
        kept = "" if listing.probabilities is None else ", keeping the smallest probability"
        listing.source.note(f"dropped {counted(repeats, 'repeated link')}{kept}.")


def _linked_alike(listing: Listing, bare: Network, senders: Indices, receivers: Indices, chances: Floats) -> Network:
    """`bare` with links that work alike both ways."""
    source, size = listing.source, bare.size
    pairs = np.minimum(senders, receivers) * size + np.maximum(senders, receivers)
    listed = 2 * pairs + (senders > receivers) if listing.both_ways else pairs
    keys, smallest, _ = _smallest_by_key(listed, chances)
    repeats = len(listed) - len(keys)
    _note_repeats(listing, repeats)

    if listing.both_ways:
        keys, smallest, directions = _smallest_by_key(keys[smallest > 0] // 2, smallest[smallest > 0])
        smallest[directions < 2] = 0
    if dead := int((smallest == 0).sum()):
        why = "with delivery in only one direction" if listing.both_ways else "with probability 0"
        source.note(f"left {counted(dead, 'pair')} {why} unlinked.")
    strong = smallest > 0
    if source.min_delivery is not None and listing.probabilities is not None:
        weak = strong & (smallest < source.min_delivery)
        source.note(f"dropped {counted(int(weak.sum()), 'link')} below --min-delivery {source.min_delivery:g}.")
        strong &= ~weak
    return replace(
        bare,
        links=np.column_stack(np.divmod(keys[strong], size)),
        up_probability=None if listing.probabilities is None else smallest[strong],
        dropped_repeats=repeats,
    )


def _describe_first(listing: Listing) -> None:
    """Shows the first link that the file lists or, where links follow from positions, the first sensor."""
    names, chances = list(listing.sensors), listing.probabilities
    for place, (sender, receiver) in enumerate(zip(listing.senders, listing.receivers, strict=True)):
        if sender != receiver and (chances is None or chances[place]):
            chance = "" if chances is None else f", with probability {chances[place]:.4g}"
            first = f"The first link listed is from {shown(names[sender])} to {shown(names[receiver])}{chance}"
            listing.source.understood["first"] = first
            return
    if listing.positions is not None:
        position = ", ".join(f"{coordinate:.8g}" for coordinate in listing.positions[0])
        listing.source.understood["first"] = f"The first sensor is {shown(names[0])}, at ({position})"


def _smallest_by_key(keys: Indices, values: Floats) -> tuple[Indices, Floats, Indices]:
    order = np.lexsort((values, keys))
    distinct, first, counts = np.unique(keys[order], return_index=True, return_counts=True)
    return distinct, values[order][first], counts


def _directed_network(source: Source, bare: Network, keys: Indices, chances: Floats, is_measured: bool) -> Network:
    """`bare` with these directions. A key is sender × size + receiver, and the keys are distinct and ascending."""
    exists = chances > 0
    if dead := int((~exists).sum()):
        source.note(f"left out {counted(dead, 'direction')} with no delivery.")
    if source.min_delivery is not None and is_measured:
        weak = exists & (chances < source.min_delivery)
        source.note(f"dropped {counted(int(weak.sum()), 'direction')} below --min-delivery {source.min_delivery:g}.")
        exists &= ~weak
    size, keys, chances = bare.size, keys[exists], chances[exists]
    network = replace(bare, links=np.column_stack(np.divmod(np.unique(_pairs(keys, size)), size)))
    delivery = np.zeros(2 * len(network.links))
    delivery[arcs_of(network, keys)] = chances
    one_way = len(delivery) - len(keys)
    source.understood["directions"] = f"{one_way:,} of its {counted(len(network.links), 'link')} go one way only"
    return replace(network, arc_exists=delivery > 0 if one_way else None, delivery=delivery if is_measured else None)


def arcs_of(network: Network, keys: Indices) -> Indices:
    """The arc of each key, which must belong to one of the network's links."""
    senders, receivers = np.divmod(keys, network.size)
    known = network.arcs.receiver * network.size + network.arcs.sender
    return np.asarray(np.searchsorted(known, receivers * network.size + senders))


def _unequal_pairs(keys: Indices, chances: Floats, size: int) -> int:
    """The number of pairs whose two directions differ. One that is not listed delivers nothing."""
    _, pair = np.unique(_pairs(keys, size), return_inverse=True)
    return int(np.count_nonzero(np.bincount(pair, np.where(keys // size < keys % size, chances, -chances))))


def warn_of_directions(source: Source, pairs: int) -> None:
    if pairs:
        source.warn(
            f"the two directions differ for {counted(pairs, 'pair')} of sensors, but each link is played alike both "
            "ways. The verdict may not hold on the real network. To play each direction as it is given, pass "
            "--directed."
        )


def _pairs(keys: Indices, size: int) -> Indices:
    senders, receivers = np.divmod(keys, size)
    pairs: Indices = np.minimum(senders, receivers) * size + np.maximum(senders, receivers)
    return pairs


def is_probability_name(name: str) -> bool:
    return bool(_PROBABILITY_NAME.fullmatch(name_key(name)))


def read_probabilities(source: Source, cells: Sequence[tuple[int, str]], separator: str, name: str = "") -> Floats:
    """The value of each (line, text). A percent sign on the cell or in the column's name divides it by 100."""
    first_lines = {text: line for line, text in reversed(cells)}  # a long trace has few distinct values
    distinct = sorted((line, text) for text, line in first_lines.items())
    bare = [(line, "the probability", text.removesuffix("%").strip()) for line, text in distinct]
    values = read_numbers(source, bare, separator, example="0.85")
    for place, (line, text) in enumerate(distinct):
        if "%" in name or text.endswith("%"):
            values[place] = float(Decimal(str(values[place])) / 100)  # so that 57% is exactly what 0.57 is
        if not 0 <= values[place] <= 1:
            raise source.error(
                line, f"the probability {shown(text)} is not between 0 and 1. Write a fraction, or a percentage as 85%."
            )
    places = {text: place for place, (_, text) in enumerate(distinct)}
    return values[[places[text] for _, text in cells]]
