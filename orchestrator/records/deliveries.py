"""Writes and reads the lines of deliveries.jsonl, which name arcs and sensors by their places in the network."""

from __future__ import annotations

import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from polyconsensus.orchestrator.faults.deliveries import Deliveries
from polyconsensus.topology.network import Indices, Network


def deliveries_line(round_number: int, deliveries: Deliveries) -> str:
    listed = {
        "missed": deliveries.missed.tolist(),
        "skipped": deliveries.skipped.tolist(),
        "overheard": {str(arc): payload.hex() for arc, payload in deliveries.overheard.items()},
    }
    record = {"round": round_number, "seconds": deliveries.seconds, **{key: it for key, it in listed.items() if it}}
    return json.dumps(record, separators=(",", ":")) + "\n"


def deliveries_from(record: Mapping[str, Any], network: Network) -> Deliveries:
    """Reads one line. Raises ValueError, or another of Python's own errors, if it does not fit the network."""
    overheard = {int(arc): bytes.fromhex(text) for arc, text in record.get("overheard", {}).items()}
    _places(list(overheard), 2 * len(network.links))
    missed = _places(record.get("missed", []), 2 * len(network.links))
    skipped = _places(record.get("skipped", []), network.size)
    return Deliveries(missed, skipped, overheard, float(record["seconds"]))


def _places(listed: list[int], limit: int) -> Indices:
    if not all(type(place) is int and 0 <= place < limit for place in listed):
        raise ValueError("not a place in this network")
    return np.array(listed, np.intp)
