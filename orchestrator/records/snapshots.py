"""Takes snapshots of the network for the report's slider: in every early round, and then in ever fewer."""

from __future__ import annotations

import json
from typing import Any

import numpy as np

from polyconsensus.orchestrator.faults.medium import COLLISION
from polyconsensus.orchestrator.faults.round_faults import RoundFaults
from polyconsensus.orchestrator.run.membership import Epoch
from polyconsensus.topology.network import Floats, Mask, Network

SENSOR_LIMIT = 5_000
_VALUES_PER_DOUBLING = 100_000  # the file grows by about this many numbers each time that the rounds double
_VALUES_PER_MOVING_SENSOR = 12  # its estimate, its position and the ends of a few links


class Snapshots:
    epoch: Epoch
    mean: Floats

    def __init__(self, network: Network) -> None:
        self._network = network
        values = _VALUES_PER_MOVING_SENSOR * network.size if network.movement else network.size + len(network.links)
        self._per_doubling = min(max(_VALUES_PER_DOUBLING // values, 4), 256)
        self._skipped: tuple[int, Floats, RoundFaults, Epoch, float] | None = None

    def take(self, round_number: int, estimates: Floats, faults: RoundFaults) -> str | None:
        """Returns this round's line of snapshots.jsonl, or None if the round is left out."""
        if self._network.size > SENSOR_LIMIT:
            return None
        self._skipped = round_number, estimates, faults, self.epoch, float(self.mean[0])
        stride = 1 << max(0, (round_number // self._per_doubling).bit_length() - 1)
        return self.last() if round_number % stride == 0 or round_number == self.epoch.first_round else None

    def last(self) -> str | None:
        """Returns the line of the newest round, or None if that was returned before."""
        if self._skipped is None:
            return None
        skipped, self._skipped = self._skipped, None
        return json.dumps(snapshot(self._network, *skipped), separators=(",", ":"))


def snapshot(
    network: Network, round_number: int, estimates: Floats, faults: RoundFaults, epoch: Epoch, mean: float
) -> dict[str, Any]:
    """Returns the estimates and the links of one round.

    `down`, `one_way` and `collided` are places in the network's links, or where sensors move in the snapshot's own.
    """
    values = np.full(network.size, np.nan)
    values[epoch.sensors] = estimates[:, 0]
    taken: dict[str, Any] = {
        "round": round_number,
        "mean": mean,
        "estimates": np.where(np.isfinite(values), values.astype(object), np.array(None)).tolist(),
        "absent": _places(~epoch.present),
    }
    shown = faults.indexed_by(network)
    existing = epoch.links if shown is network else shown.links_within(epoch.sensors)
    if network.movement is not None:
        taken["links"] = [] if shown is network else shown.links.tolist()  # round 0 has none
        if shown.positions is not None:
            taken["positions"] = shown.positions.round(7).tolist()
    if faults.drawn is not None:
        existing = existing & faults.drawn
        taken["drawn"] = _places(existing)
    if (silent := faults.silent_arcs(network)) is not None:
        exists = np.ones_like(silent) if shown.arc_exists is None else shown.arc_exists
        heard, missed = (
            np.bincount(shown.arcs.link[exists & own], minlength=len(existing)) for own in (~silent, silent)
        )
        taken |= {"down": _places(existing & (heard == 0)), "one_way": _places(existing & (heard * missed > 0))}
    if (collided := faults.touched.get(COLLISION)) is not None:
        taken["collided"] = _places(existing & (np.bincount(shown.arcs.link[collided], minlength=len(existing)) > 0))
    return taken


def _places(mask: Mask) -> list[int]:
    places: list[int] = np.flatnonzero(mask).tolist()
    return places
