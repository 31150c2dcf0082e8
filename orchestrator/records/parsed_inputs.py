"""Writes and reads parsed.npz, which keeps a run's network and readings as they were read from its files.

A replay uses these and not the files, so a reader can be corrected without changing any earlier run. The archive holds
NumPy arrays, and one entry of JSON that says which field of which record each array is. Nothing in it is pickled.
"""

from __future__ import annotations

import json
import zipfile
from collections.abc import Callable
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from polyconsensus.orchestrator.scenario.inputs import Inputs
from polyconsensus.topology.moving.recorded import Contacts, Tracks
from polyconsensus.topology.moving.roaming import Waypoints
from polyconsensus.topology.network import Network, Timeline
from polyconsensus.topology.radio import Shadowing
from polyconsensus.topology.readings.series import Readings
from polyconsensus.topology.readings.table_series import TableSeries

PARSED_FILE = "parsed.npz"

# These names and their fields are part of the format. A field that is added later needs a default.
_RECORDS: dict[str, Callable[..., Any]] = {
    "inputs": Inputs,
    "network": Network,
    "timeline": Timeline,
    "radio": Shadowing,
    "waypoints": Waypoints,
    "tracks": Tracks,
    "contacts": Contacts,
    "readings": Readings,
    "series": TableSeries,
}
_NAMES = {record: name for name, record in _RECORDS.items()}


def write_inputs(inputs: Inputs, path: Path) -> None:
    arrays: dict[str, Any] = {}

    def described(value: Any, place: str) -> Any:
        """Returns the value as JSON, in which each array is replaced by its name in the archive."""
        if isinstance(value, np.ndarray):
            arrays[place] = value
            return {"array": place}
        if not (is_dataclass(value) or isinstance(value, TableSeries)):
            return value
        parts = (
            value.parts if isinstance(value, TableSeries) else {f.name: getattr(value, f.name) for f in fields(value)}
        )
        return {
            "record": _NAMES[type(value)],
            "fields": {name: described(part, f"{place}.{name}".lstrip(".")) for name, part in parts.items()},
        }

    layout = json.dumps(described(inputs, ""), default=lambda number: number.item())
    np.savez(path, layout=np.frombuffer(layout.encode(), np.uint8), **arrays)


def read_inputs(path: Path) -> Inputs:
    """Returns what `write_inputs` saved. Raises ValueError for a damaged file, and OSError for an unreadable one."""
    try:
        with path.open("rb") as file, np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
            inputs = _rebuilt(json.loads(archive["layout"].tobytes()), archive)
        if isinstance(inputs, Inputs) and _fits_together(inputs):
            return inputs
    except (LookupError, TypeError, AttributeError, EOFError, RuntimeError, zipfile.BadZipFile) as error:
        raise ValueError(str(error)) from None
    raise ValueError("the network and the readings do not fit together")


def _rebuilt(value: Any, archive: Any) -> Any:
    if isinstance(value, list):
        return tuple(_rebuilt(item, archive) for item in value)
    if not isinstance(value, dict):
        return value
    if "array" in value:
        return archive[value["array"]]
    return _RECORDS[value["record"]](**{name: _rebuilt(part, archive) for name, part in value["fields"].items()})


def _fits_together(inputs: Inputs) -> bool:
    network, values = inputs.network, inputs.readings.values
    links: NDArray[Any] = network.links
    return bool(
        all(isinstance(name, str) for name in network.ids)
        and links.dtype.kind == "i"
        and links.shape[1:] == (2,)
        and ((links >= 0) & (links < network.size)).all()
        and values.dtype == np.float64
        and values.shape == (network.size, len(inputs.readings.columns))
    )
