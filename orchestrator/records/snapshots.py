"""The state of the network in chosen rounds, for the report's slider: every early round, then ever fewer."""

from __future__ import annotations

import json
from typing import Any

import numpy as np

from polyconsensus.orchestrator.faults.draws import RoundFaults
from polyconsensus.orchestrator.run.membership import Epoch
from polyconsensus.topology.network import Floats, Mask, Network

SENSOR_LIMIT = 5_000
_VALUES_PER_DOUBLING = 100_000


class Snapshots:
    epoch: Epoch
    mean: Floats

    def __init__(self, network: Network) -> None:
        self._network = network
        self._per_doubling = min(max(_VALUES_PER_DOUBLING // (network.size + len(network.links)), 4), 256)
        self._skipped: tuple[int, Floats, RoundFaults, Epoch, float] | None = None

    def take(self, round_number: int, estimates: Floats, faults: RoundFaults) -> str | None:
        """One JSON line, if this round is among the chosen."""
        if self._network.size > SENSOR_LIMIT:
            return None
        self._skipped = round_number, estimates, faults, self.epoch, float(self.mean[0])
        stride = 1 << max(0, (round_number // self._per_doubling).bit_length() - 1)
        return self.last() if round_number % stride == 0 or round_number == self.epoch.first_round else None

    def last(self) -> str | None:
        """The newest round, unless it has been taken."""
        if self._skipped is None:
            return None
        skipped, self._skipped = self._skipped, None
        return json.dumps(snapshot(self._network, *skipped), separators=(",", ":"))


def snapshot(
    network: Network, round_number: int, estimates: Floats, faults: RoundFaults, epoch: Epoch, mean: float
) -> dict[str, Any]:
    values = np.full(network.size, np.nan)
    values[epoch.sensors] = estimates[:, 0]
    taken = {
        "round": round_number,
        "mean": mean,
        "estimates": np.where(np.isfinite(values), values.astype(object), np.array(None)).tolist(),
        "absent": _places(~epoch.present),
    }
    existing = epoch.links if faults.drawn is None else epoch.links & faults.drawn
    if faults.drawn is not None:
        taken["drawn"] = _places(existing)
    if (silent := faults.silent_arcs(network)) is not None:
        directions = np.bincount(network.arcs.link[silent], minlength=len(existing))
        taken |= {"down": _places(existing & (directions == 2)), "one_way": _places(existing & (directions == 1))}
    return taken


def _places(mask: Mask) -> list[int]:
    places: list[int] = np.flatnonzero(mask).tolist()
    return places
