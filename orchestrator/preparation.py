"""From a scenario to its network, readings and fault model, refusing what cannot be run."""

from __future__ import annotations

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from orchestrator.design.result import Request
from orchestrator.faults.model import FaultModel
from orchestrator.faults.notation import parse_fault
from orchestrator.scenario import DEFAULTS, Scenario
from orchestrator.settings import rule_options
from orchestrator.streams import stream
from topology import limits
from topology.errors import InputError
from topology.generators import is_generated
from topology.load import load_network
from topology.network import Floats, Indices, Network
from topology.readings import Readings, load_readings

COLUMN_LIMIT = 4096


@dataclass(frozen=True, eq=False)
class Experiment:
    scenario: Scenario
    faults: FaultModel
    readings: Floats  # (sensors, columns)
    columns: tuple[str, ...]

    @property
    def network(self) -> Network:
        return self.faults.network

    def request(self, sensors: Indices | None = None, first_round: int = 1) -> Request:
        """What the design is asked: for the whole run, or for these sensors from this round on."""
        scenario = self.scenario
        return Request(
            self.faults if sensors is None else self.faults.remaining(sensors, first_round),
            scenario.method,
            scenario.weights,
            scenario.gamma,
            scenario.degree,
            scenario.filter_form,
            scenario.endpoint,
            scenario.solver,
            rule_options(scenario),
            scenario.tol or DEFAULTS.tol,
            is_redesign=sensors is not None,
        )


def prepare(scenario: Scenario) -> Experiment:
    network, readings = load_sensors(scenario)
    radius = network.radius if scenario.redraw else None
    if scenario.redraw:
        network = _with_every_link(network)
    elif len(parts := network.components()) > 1:
        raise InputError(_describe_split(scenario, network, parts))
    faults = FaultModel(
        network,
        scenario.link_failure,
        scenario.change_prob,
        radius,
        scenario.loss,
        scenario.play_trace,
        tuple(parse_fault(text, network) for text in scenario.fault),
    )
    _check_faults(scenario, faults)
    return Experiment(scenario, faults, readings.values, readings.columns)


def input_files(scenario: Scenario) -> dict[str, Path]:
    """The files that the scenario reads, by setting."""
    files = {} if is_generated(scenario.topology) else {"topology": Path(scenario.topology)}
    return files if scenario.values is None else {**files, "values": Path(scenario.values)}


def read_network(scenario: Scenario) -> Network:
    for path in input_files(scenario).values():
        if path.is_fifo():
            raise InputError(f"{path} is a pipe, and a run keeps a copy of its inputs. Save it to a file first")
    return load_network(
        scenario.topology,
        rng=stream(scenario.seed, "graph"),
        radius=scenario.radius,
        file_format=scenario.topology_format,
        probability_column=scenario.probability_column,
        min_delivery=scenario.min_delivery,
        encoding=scenario.encoding,
        decimal=scenario.decimal,
        header=scenario.header,
    )


def load_sensors(scenario: Scenario) -> tuple[Network, Readings]:
    """The sensors that take part, connected or not, and a reading for each."""
    network = read_network(scenario)
    if scenario.values is None:
        network = _keep(network, _kept_part(scenario, network))
        drawn = 100 * stream(scenario.seed, "readings").random((network.size, 1))
        return network, Readings(np.arange(network.size), drawn, ("value",))
    readings = _read(scenario, network, scenario.drop_missing or scenario.largest_component)
    if not scenario.drop_missing and not np.isin(_kept_part(scenario, network), readings.sensors).all():
        _read(scenario, network, drop_missing=False)  # raises: only a sensor that is left out may lack a reading
    if len(readings.columns) > COLUMN_LIMIT:
        raise InputError(f"{scenario.values} gives over {COLUMN_LIMIT} readings a sensor. Choose fewer with --column")
    network = replace(network.subnetwork(readings.sensors), notes=network.notes + readings.notes)
    kept = _kept_part(scenario, network)
    return _keep(network, kept), replace(readings, values=readings.values[kept])


def _read(scenario: Scenario, network: Network, drop_missing: bool) -> Readings:
    return load_readings(
        Path(scenario.values or ""),
        network.ids,
        columns=scenario.column,
        drop_missing=drop_missing,
        encoding=scenario.encoding,
        decimal=scenario.decimal,
    )


def _kept_part(scenario: Scenario, network: Network) -> Indices:
    return network.components()[0] if scenario.largest_component else np.arange(network.size)


def _keep(network: Network, sensors: Indices) -> Network:
    if len(sensors) == network.size:
        return network
    note = f"Kept the largest part: {len(sensors):,} of {network.size:,} sensors."
    return replace(network.subnetwork(sensors), notes=(*network.notes, note))


def _with_every_link(network: Network) -> Network:
    limits.check_links(network.size * (network.size - 1) // 2, "--redraw may link any two sensors")
    return replace(network, links=np.column_stack(np.triu_indices(network.size, 1)))


def _describe_split(scenario: Scenario, network: Network, parts: list[Indices]) -> str:
    described = [f"{len(part):,} ({network.names(part, 5)})" for part in parts[:6]] + ["..."] * (len(parts) > 6)
    ways_out = ["pass --largest-component to keep the first"]
    if network.radius is not None:
        ways_out.append(f"give a --radius above {network.radius:.4g}")
    if scenario.min_delivery is not None:
        ways_out.append("lower --min-delivery")
    return (
        f"{scenario.topology} is disconnected, so its sensors cannot all learn the mean. "
        f"Its {len(parts):,} parts hold {', '.join(described)} sensors. Add links, or {', or '.join(ways_out)}."
    ) + "".join(f" Note: {note}" for note in network.notes)


def _check_faults(scenario: Scenario, faults: FaultModel) -> None:
    network = faults.network
    if scenario.play_trace is not None and network.timeline is None:
        raise InputError(f"--play-trace has no effect: {scenario.topology} is not a K7 trace. Leave it out")
    draws_links = scenario.link_failure or scenario.redraw or network.up_probability is not None
    if scenario.change_prob < 1 and (not draws_links or (scenario.play_trace and not scenario.link_failure)):
        raise InputError("--change-prob has no effect without --link-failure or --redraw. Leave it out")
    for fault in faults.faults:
        last = fault.end if fault.end is not None and scenario.tol else fault.first
        if last > scenario.max_rounds:
            raise InputError(
                f"fault {fault.text!r} reaches round {last:,}, and the run stops at {scenario.max_rounds:,}. "
                "Raise --max-rounds, or move the fault"
            )
        if fault.kind == "crash" and faults.crashed_in(fault.first).all():
            raise InputError(f"fault {fault.text!r} leaves no sensor running. Let at least one stay")
