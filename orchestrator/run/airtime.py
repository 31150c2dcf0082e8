"""Counts the packets and the time that a run takes on the shared radio of `--medium`."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from polyconsensus.node.drivers.plug_in.payloads import TOTALS
from polyconsensus.node.protocol.encoding import ADDRESS_BITS
from polyconsensus.orchestrator.arrays.link_health import LinkHealth
from polyconsensus.orchestrator.faults.counts import Traffic
from polyconsensus.orchestrator.faults.medium import COLLISION, Medium, contents_bits
from polyconsensus.orchestrator.faults.round_faults import RoundFaults
from polyconsensus.orchestrator.run.membership import Epoch, Part
from polyconsensus.topology.network import Floats, Mask

_LONGEST_PACKET = TOTALS - 1  # the place of its bits in the traffic that a plug-in's sensor reports


@dataclass(frozen=True)
class AirFigures:
    slots: int  # in a round
    air_seconds: float
    packets_sent: int
    collisions: int  # the messages that overlap alone has destroyed


class Airtime:
    """Counts nothing, as suits a run in which each link has a channel of its own."""

    def add(self, epoch: Epoch, faults: RoundFaults, senders: Mask, reports: Floats, traffic: Traffic) -> None:
        """Takes in a round. `reports` has a row for each sensor of the epoch."""

    def columns(self) -> dict[str, float]:
        """Returns the trace's columns for the last round."""
        return {}

    def figures(self) -> AirFigures | None:
        """Returns the summary's figures for all rounds so far."""
        return None


def airtime_on(medium: Medium, width: int) -> Airtime:
    return _SharedAirtime(medium, width) if medium.is_shared else Airtime()


class _SharedAirtime(Airtime):
    def __init__(self, medium: Medium, width: int) -> None:
        self._medium = medium
        self._width = width
        self._last: tuple[int, ...] = (0, 0, 0)  # a round's length in bits, its packets and its collisions
        self._sums: tuple[int, ...] = (0, 0, 0)  # those of all rounds
        self._epoch: Epoch | None = None
        self._health: LinkHealth | None = None
        # Most rounds have the senders and the links of the one before, and so the same longest packet.
        self._sized_for: tuple[object, ...] = (None,) * 4
        self._longest_bits = 0

    def add(self, epoch: Epoch, faults: RoundFaults, senders: Mask, reports: Floats, traffic: Traffic) -> None:
        contents = self._longest_contents(epoch, faults, senders, reports) + self._notice_bits(epoch, faults, senders)
        packets = int(np.count_nonzero(senders))  # a sensor with no message sends a packet too
        self._last = (self._medium.frame_bits(contents), packets, dict(traffic.hits).get(COLLISION, 0))
        self._sums = tuple(map(sum, zip(self._sums, self._last, strict=True)))

    def columns(self) -> dict[str, float]:
        bits, packets, collisions = self._last
        return {"air_seconds": bits / self._medium.bitrate, "packets_sent": packets, "collisions": collisions}

    def figures(self) -> AirFigures:
        bits, packets, collisions = self._sums
        return AirFigures(self._medium.slots, bits / self._medium.bitrate, packets, collisions)

    def _longest_contents(self, epoch: Epoch, faults: RoundFaults, senders: Mask, reports: Floats) -> int:
        if epoch.parts[0].design.algorithm.method.is_plug_in:
            return int(reports[senders[epoch.sensors], self._width + _LONGEST_PACKET].max(initial=0))
        causes = epoch, senders, faults.drawn, faults.moment
        if any(new is not old for new, old in zip(causes, self._sized_for, strict=True)):
            self._sized_for = causes
            self._longest_bits = max(self._longest_in(part, part.own(faults), senders) for part in epoch.parts)
        return self._longest_bits

    def _longest_in(self, part: Part, own: RoundFaults, senders: Mask) -> int:
        receivers = own.indexed_by(part.network).receiver_counts(own.drawn) * senders[part.sensors]
        numbers = part.design.algorithm.packet_numbers(self._width, part.network.movement is not None)
        return contents_bits(*numbers, int(receivers.max()))

    def _notice_bits(self, epoch: Epoch, faults: RoundFaults, senders: Mask) -> int:
        """Returns the size of the longest list of neighbours given up, which a total that is broadcast must carry."""
        algorithm = epoch.parts[0].design.algorithm
        if not algorithm.traits.catches_up:
            return 0
        self._health = self._health or LinkHealth(epoch.network, algorithm)
        if epoch is not self._epoch:
            self._epoch = epoch
            self._health.restart(epoch.starting)
        most = int(self._health.given_up()[senders].max(initial=0))
        self._health.step(faults.silent_arcs(epoch.network), faults=faults)
        return most * ADDRESS_BITS
