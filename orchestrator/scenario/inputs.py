"""The network and the readings that a scenario names, from generators or files."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from functools import partial
from pathlib import Path

import numpy as np

from polyconsensus.orchestrator.random_streams import stream
from polyconsensus.orchestrator.scenario.migration import old_readings
from polyconsensus.orchestrator.scenario.settings import Scenario
from polyconsensus.topology.errors import InputError
from polyconsensus.topology.formats.load import NetworkRequest, load_network
from polyconsensus.topology.generators import is_generated
from polyconsensus.topology.legacy import load_old_readings, read_old_file
from polyconsensus.topology.network import Indices, Network
from polyconsensus.topology.readings.load import load_readings
from polyconsensus.topology.readings.parsing.request import Request
from polyconsensus.topology.readings.series import Readings, make_signal
from polyconsensus.topology.readings.table_series import TableSeries

COLUMN_LIMIT = 4096  # numbers in one reading


@dataclass(frozen=True, eq=False)
class Inputs:
    """The sensors that take part, connected or not, and a reading for each, as the files or generators give them."""

    network: Network
    readings: Readings

    @property
    def understood(self) -> tuple[str, ...]:
        """How each file was read, so that the user can see a misreading at once."""
        return self.network.understood + self.readings.understood

    def readings_under(self, scenario: Scenario) -> Readings:
        """Returns the readings with the scenario's signal, if it has one."""
        if scenario.signal is None:
            return self.readings
        series = make_signal(scenario.signal, self.readings.values, partial(stream, scenario.seed, "signal"))
        return replace(self.readings, values=series.at(0), series=series)


def input_files(scenario: Scenario) -> dict[str, Path]:
    """Returns the files that the scenario reads, by the setting that names each."""
    files = {} if is_generated(scenario.topology) else {"topology": Path(scenario.topology)}
    return files if scenario.values is None else {**files, "values": Path(scenario.values)}


def read_network(scenario: Scenario) -> Network:
    for path in input_files(scenario).values():
        if path.is_fifo():
            raise InputError(f"{path} is a pipe, and a run keeps a copy of its inputs. Save it to a file first")
    request = NetworkRequest(**{field.name: getattr(scenario, field.name) for field in fields(NetworkRequest)})
    old = old_readings(scenario.legacy_input).get("topology")
    read = None if old is None else partial(read_old_file, old)
    return load_network(scenario.topology, stream(scenario.seed, "graph"), request, read)


def load_inputs(scenario: Scenario) -> Inputs:
    network = read_network(scenario)
    if scenario.values is None:
        network = _keep(network, _kept_part(scenario, network))
        drawn = 100 * stream(scenario.seed, "readings").random((network.size, 1))
        return Inputs(network, Readings(np.arange(network.size), drawn, ("value",)))
    readings = _read(scenario, network, scenario.drop_missing or scenario.largest_component)
    if not scenario.drop_missing and not np.isin(_kept_part(scenario, network), readings.sensors).all():
        _read(scenario, network, drop_missing=False)  # raises: only a sensor that is left out may lack a reading
    if len(readings.columns) > COLUMN_LIMIT:
        raise InputError(f"{scenario.values} gives over {COLUMN_LIMIT} readings a sensor. Choose fewer with --column")
    network = replace(
        network.subnetwork(readings.sensors),
        notes=network.notes + readings.notes,
        warnings=network.warnings + readings.warnings,
    )
    kept = _kept_part(scenario, network)
    series = readings.series.of(kept) if isinstance(readings.series, TableSeries) else None
    return Inputs(_keep(network, kept), replace(readings, values=readings.values[kept], series=series))


def _read(scenario: Scenario, network: Network, drop_missing: bool) -> Readings:
    request = Request(
        columns=scenario.column,
        id_column=scenario.id_column,
        time_column=scenario.time_column,
        at=scenario.at,
        rounds_per_sample=scenario.rounds_per_sample,
        missing=scenario.missing,
        drop_missing=drop_missing,
        drop_unknown=scenario.drop_unknown,
        sheet=scenario.values_sheet,
        encoding=scenario.encoding,
        decimal=scenario.decimal,
        where=scenario.where,
    )
    old = old_readings(scenario.legacy_input).get("values")
    load = load_readings if old is None else partial(load_old_readings, old)
    return load(Path(scenario.values or ""), network.ids, request)


def _kept_part(scenario: Scenario, network: Network) -> Indices:
    """Returns the sensors that take part: all of them, or with --largest-component those of the largest part."""
    return network.components()[0] if scenario.largest_component else np.arange(network.size)


def _keep(network: Network, sensors: Indices) -> Network:
    if len(sensors) == network.size:
        return network
    note = f"Kept the largest part: {len(sensors):,} of {network.size:,} sensors."
    return replace(network.subnetwork(sensors), notes=(*network.notes, note))
