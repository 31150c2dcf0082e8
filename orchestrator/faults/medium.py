"""The shared radio of `--medium`: which packets collide, and how long a round is on the air.

A round is a frame of slots, and each sensor that is present sends one packet in one of them. A sensor hears a neighbour
if no other neighbour sends in that slot, and it does not send in it itself.
"""

from __future__ import annotations

import math
import re
from dataclasses import dataclass, replace

import numpy as np

from polyconsensus.node.protocol.encoding import ADDRESS_BITS, NUMBER_BITS
from polyconsensus.orchestrator.faults.round_faults import RoundFaults, either
from polyconsensus.topology.errors import InputError
from polyconsensus.topology.network import Floats, Indices, Mask, Network

COLLISION = "collision"  # the name under which a round's `touched` holds the messages that overlap alone has destroyed
_MOST_SLOTS = 1_000_000
_CELLS_AN_ARC = 16  # a table of every receiver's slots is used while it is no larger than this. Sorting is slower


@dataclass(frozen=True)
class Medium:
    slots: int  # in a frame
    collides: bool  # each sensor draws its slot anew in each round. Otherwise a schedule keeps them apart
    bitrate: float
    overhead_bytes: int

    @property
    def is_shared(self) -> bool:
        return self.slots > 0

    def drawn_slots(self, rng: np.random.Generator, sensors: int) -> Indices:
        return (rng.random(sensors) * self.slots).astype(np.intp)

    def clear_chances(self, network: Network) -> Floats | float:
        """Returns each arc's chance that no other packet overlaps its own."""
        if not self.collides:
            return 1.0
        receiver = network.arcs.receiver
        heard = np.bincount(receiver, network.arc_exists, network.size)
        return np.asarray((1 - 1 / self.slots) ** heard[receiver])

    def frame_bits(self, longest_contents_bits: int) -> int:
        """Returns how many bits a round lasts. Each of its slots is as long as its longest packet."""
        return self.slots * (8 * self.overhead_bytes + longest_contents_bits)


NO_MEDIUM = Medium(slots=0, collides=False, bitrate=math.inf, overhead_bytes=0)  # each link has a channel of its own


def contents_bits(shared_numbers: int, own_numbers: int, receivers: int) -> int:
    """Returns the size of a built-in rule's packet without the overhead. A receiver's own numbers need an address."""
    return NUMBER_BITS * shared_numbers + (receivers * (NUMBER_BITS * own_numbers + ADDRESS_BITS) if own_numbers else 0)


def parse_medium(text: str | None, bitrate: float, overhead_bytes: int, network: Network, links_change: bool) -> Medium:
    if text is None:
        return NO_MEDIUM
    name = text.strip().lower()
    if name == "tdma":
        if links_change:
            raise InputError("--medium tdma is scheduled for one network, and these links change. Use aloha:SLOTS")
        return Medium(max(schedule(network)) + 1, False, bitrate, overhead_bytes)
    found = re.fullmatch(r"aloha:\s*([0-9]{1,7})", name)
    if found is None or not 2 <= int(found[1]) <= _MOST_SLOTS:
        raise InputError(
            f"--medium must be tdma, or aloha:SLOTS with 2 to {_MOST_SLOTS:,} slots, not {text[:80]!r}. "
            "Start with about as many slots as a sensor has neighbours"
        )
    return Medium(int(found[1]), True, bitrate, overhead_bytes)


def schedule(network: Network) -> list[int]:
    """Returns a slot for each sensor, so that nothing collides. The most crowded sensors take the first free slots."""
    arcs = network.arcs
    reaches = np.ones(len(arcs.link), bool) if network.arc_exists is None else network.arc_exists[arcs.reverse]
    crowd = np.bincount(arcs.receiver, network.degrees[arcs.sender], network.size)
    slots = [0] * network.size
    taken = [0] * network.size  # at each sensor, a bit for its own slot and for each one in which it hears a neighbour
    for sensor in np.argsort(-crowd, kind="stable").tolist():
        own = slice(*arcs.starts[sensor : sensor + 2])
        reached = [sensor, *arcs.sender[own][reaches[own]].tolist()]
        busy = 0
        for other in reached:
            busy |= taken[other]
        first_free = ~busy & (busy + 1)
        slots[sensor] = first_free.bit_length() - 1
        for other in reached:
            taken[other] |= first_free
    return slots


def with_collisions(faults: RoundFaults, network: Network, absent: Mask | None = None) -> RoundFaults:
    """Returns the round with the losses that its `slots` cause. A packet that a fault destroys still interferes."""
    if faults.slots is None:
        return faults
    own = faults.indexed_by(network)
    is_on_air = own.arc_exists if faults.drawn is None else faults.drawn[own.arcs.link]
    if absent is not None and absent.any():
        is_on_air = ~absent[own.arcs.sender] & (True if is_on_air is None else is_on_air)
    overlapped = _overlapped(own, faults.slots, is_on_air)
    silent = faults.silent_arcs(network)
    touched = {**faults.touched, COLLISION: overlapped if silent is None else overlapped & ~silent}
    return replace(faults, lost=either(faults.lost, overlapped), touched=touched)


def _overlapped(network: Network, slots: Indices, is_on_air: Mask | None) -> Mask:
    """Returns the arcs whose packet shares its slot with another one that reaches the receiver, or with its own."""
    arcs, frame = network.arcs, int(slots.max()) + 1
    cells = arcs.receiver * frame + slots.take(arcs.sender)
    own_cells, cell_count = np.arange(0, network.size * frame, frame) + slots, network.size * frame
    if cell_count > _CELLS_AN_ARC * len(cells):
        used, places = np.unique(np.concatenate([own_cells, cells]), return_inverse=True)
        own_cells, cells, cell_count = places[: network.size], places[network.size :], len(used)
    packets = np.bincount(cells if is_on_air is None else cells[is_on_air], minlength=cell_count)
    packets[own_cells] += 1
    overlapped: Mask = (packets > 1).take(cells)
    return overlapped if is_on_air is None else overlapped & is_on_air
