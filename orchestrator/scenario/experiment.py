"""From a scenario to its network, readings and fault model, refusing what cannot be run."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice

import numpy as np

from polyconsensus.node.drivers.plug_in.inspection import NEIGHBOUR_BACK, NEIGHBOUR_LOST, READING_CHANGED, cannot_follow
from polyconsensus.node.methods import METHODS, method_named
from polyconsensus.node.plugins import LoadedCode, Plugins, find_plugin
from polyconsensus.node.protocol.messages import LAG_LIMIT_ROUNDS
from polyconsensus.orchestrator import interrupts
from polyconsensus.orchestrator.faults.kinds import Effect
from polyconsensus.orchestrator.faults.medium import parse_medium
from polyconsensus.orchestrator.faults.model import FaultModel
from polyconsensus.orchestrator.faults.notation import Fault, parse_fault
from polyconsensus.orchestrator.faults.plant import RunningPlant, Terms
from polyconsensus.orchestrator.faults.surroundings import GivenReadings
from polyconsensus.orchestrator.scenario.checks import check_method, without_effect, without_effect_on
from polyconsensus.orchestrator.scenario.inputs import Inputs, load_inputs
from polyconsensus.orchestrator.scenario.migration import Format
from polyconsensus.orchestrator.scenario.plug_in.loaded import LoadedPlugin
from polyconsensus.orchestrator.scenario.settings import Scenario, flag, rule_options
from polyconsensus.topology import limits
from polyconsensus.topology.errors import InputError, no_effect
from polyconsensus.topology.moving.roaming import BY_PLANT, driven
from polyconsensus.topology.network import Floats, Indices, Network
from polyconsensus.topology.number_text import counted
from polyconsensus.topology.readings.series import Series

_WINDOWS_CHECKED = 10_000  # of a repeating fault, which is as many as a run of the default length can have
# With more moving sensors than this, the pairs that can meet are listed only for a run that needs them.
MOST_PAIRED = 500
_MOST_IN_FLIGHT = 10**8  # values that lag at one time. With two numbers for each, they take 1.6 GB


@dataclass(frozen=True, eq=False)
class Experiment:
    """A scenario that is ready to run, with its network, readings and fault model."""

    scenario: Scenario
    faults: FaultModel
    readings: Floats  # (sensors, columns)
    columns: tuple[str, ...]
    # A plug-in's right answer, from the readings of the sensors present. None for their mean.
    target: Callable[[Floats], Floats] | None = None

    series: Series | None = None  # of readings that change; `readings` are its first
    plugin: LoadedPlugin | None = None  # where the method is one, and the orchestrator has it
    plant: Callable[[], RunningPlant] | None = None  # once it is loaded. It gives each run an instance of its own
    inputs: Inputs | None = None  # what it was prepared from, which a run directory keeps

    def first_estimates(self) -> Floats:
        """Returns the estimates of round 0, which are usually the readings.

        They are zeros for a target that lies outside the readings, because that may have quite another scale.
        """
        readings = self.readings
        if self.target is None:
            return readings
        answer = self.target(readings)
        is_among = len(answer) == readings.shape[1] and (answer.clip(readings.min(0), readings.max(0)) == answer).all()
        return readings if is_among else np.zeros((len(readings), len(answer)))

    def source_of_readings(self) -> GivenReadings | RunningPlant:
        """Returns a source for one run. A plant cannot serve a second, because it has a state."""
        return GivenReadings(self.readings, self.series) if self.plant is None else self.plant()

    @property
    def foreseen_faults(self) -> FaultModel:
        """The faults that a design is told of."""
        listed = self.faults.faults
        return replace(self.faults, faults=listed[: len(listed) - self.scenario.unforeseen])

    @property
    def network(self) -> Network:
        return self.faults.network


def prepare(scenario: Scenario, inputs: Inputs | None = None, version: Format | None = None) -> Experiment:
    """Returns the scenario's experiment. It reads the network and the readings, unless `inputs` already holds them."""
    inputs = inputs or load_inputs(scenario)
    network, readings = inputs.network, inputs.readings_under(scenario)
    if readings.series is not None and (last_round := readings.series.last_round) is not None:
        scenario = replace(scenario, max_rounds=min(last_round, scenario.max_rounds))
    if scenario.plant and network.radius and not scenario.move and len(network.components()) > 1:
        scenario = replace(scenario, move=BY_PLANT)  # only the plant's positions can connect it
    if scenario.move == BY_PLANT:
        network = driven(network)
    radius = network.radius if scenario.redraw else None
    if scenario.redraw:
        network = _with_every_link(network)
    elif len(parts := network.components()) > 1:
        raise InputError(_describe_split(scenario, network, parts))
    elif network.movement is not None:
        network = _with_meetings(scenario, network)
    listed = [parse_fault(text, network) for text in scenario.fault]
    if (version or Format()).ends_single_windows:
        listed = [fault.ended_by(scenario.max_rounds + scenario.hold_rounds) for fault in listed]
    faults = FaultModel(
        network,
        scenario.link_failure,
        scenario.change_prob,
        radius,
        scenario.loss,
        scenario.play_trace,
        tuple(listed),
        lag=scenario.lag,
    )
    medium = parse_medium(scenario.medium, scenario.bitrate, scenario.overhead_bytes, network, faults.links_change)
    faults = replace(faults, medium=medium)
    if useless := without_effect_on(network, scenario):
        name, reason = next(iter(useless.items()))
        raise InputError(no_effect(flag(name), reason))
    experiment = Experiment(scenario, faults, readings.values, readings.columns, series=readings.series, inputs=inputs)
    for fault in faults.faults:
        check_fault(experiment, fault)
    check_lags(experiment)
    check_someone_is_left(experiment)
    return experiment


def with_plugin(experiment: Experiment, plugins: Plugins, version: Format | None = None) -> Experiment:
    """Adds the plant and the plug-in. Refuses an unknown method, or one that cannot follow readings."""
    experiment = with_plant(experiment, plugins)
    method = experiment.scenario.method
    if method in METHODS:
        return experiment
    with interrupts.immediate():  # an entry point is imported here
        check_method(method, plugins)
        rule = find_plugin(method, plugins)
    plugin = LoadedPlugin(rule, experiment.scenario, experiment.readings, version or Format())
    experiment = replace(experiment, plugin=plugin, target=None if plugin.target_shape is None else plugin.target)
    if experiment.scenario.is_tracking and not plugin.has_hook(READING_CHANGED):
        raise InputError(cannot_follow(method))
    for fault in experiment.faults.faults:
        check_fault(experiment, fault)
    for hook in (NEIGHBOUR_LOST, NEIGHBOUR_BACK) if experiment.scenario.wants_repair else ():
        plugin.has_hook(hook)  # which refuses a wrong signature
    return experiment


def with_plant(experiment: Experiment, code: Plugins) -> Experiment:
    """Starts the plant, and returns the experiment with the readings and the positions that it gives to round 1."""
    scenario, network, given = experiment.scenario, experiment.network, experiment.readings
    kind = code.plant if isinstance(code, LoadedCode) else None
    if experiment.plant is not None or (kind is None and scenario.plant is None):
        return experiment
    if kind is None:
        raise InputError(
            f"this scenario has the plant {scenario.plant}, and only a flag loads code. Pass --plant FILE.py"
        )
    if scenario.plant is None:
        raise InputError(no_effect("--plant", "on a run that had none"))
    terms = Terms(rule_options(scenario.plant_option), scenario.seed, scenario.round_timeout, scenario.max_rounds)
    start = partial(RunningPlant, kind, network, given, terms)
    unused = [first := start()]
    if scenario.move == BY_PLANT or (first.moves and network.radius is not None):
        experiment = _moved_by(first, experiment)
    elif scenario.radius is not None and (reason := without_effect(replace(scenario, plant=None)).get("radius")):
        raise InputError(no_effect("--radius", f"{reason}, or a plant that sets `positions`"))
    if (late := max(first.state.disturbances, default=0)) > scenario.max_rounds:
        raise InputError(f"the plant's `disturbances` reach round {late:,}, after the run's end. Raise --max-rounds")
    readings = first.state.readings
    names = experiment.columns if readings.shape == given.shape else numbered_columns(readings.shape[1])
    experiment = replace(
        experiment, readings=readings, columns=names, plant=lambda: unused.pop() if unused else start()
    )
    for fault in experiment.faults.faults:
        check_fault(experiment, fault)
    return experiment


def numbered_columns(width: int) -> tuple[str, ...]:
    return tuple(f"column {place + 1}" for place in range(width))


def _moved_by(plant: RunningPlant, experiment: Experiment) -> Experiment:
    """Prepares the experiment again, as one whose sensors move. Its scenario says so, for whoever lacks the plant."""
    scenario, inputs = replace(experiment.scenario, move=BY_PLANT), experiment.inputs
    assert inputs is not None
    if experiment.scenario.move not in (None, BY_PLANT):
        raise InputError(no_effect("--move", "with a plant that sets `positions`, by which the sensors already move"))
    if not plant.moves:
        raise InputError(f"the plant sets no `positions`, so give it a connected network, and no --move {BY_PLANT}")
    if useless := without_effect(scenario):
        name, reason = next(iter(useless.items()))
        raise InputError(no_effect(flag(name), f"{reason}. A plant that sets `positions` implies --move {BY_PLANT}"))
    placed = inputs.network if plant.positions is None else replace(inputs.network, positions=plant.positions)
    return replace(prepare(scenario, replace(inputs, network=placed)), inputs=inputs)


def plugin_remarks(experiment: Experiment) -> tuple[list[str], list[str]]:
    """Returns notes and warnings on a plug-in whose target is left out, or that cannot be repaired. It still runs."""
    scenario, plugin = experiment.scenario, experiment.plugin
    notes: list[str] = []
    warnings: list[str] = []
    if plugin is None:
        return notes, warnings
    if plugin.own_target.remark:
        (warnings if plugin.own_target.is_doubtful else notes).append(plugin.own_target.remark)
    if scenario.wants_repair and not plugin.can_repair:
        is_asked_for = scenario.repair or scenario.patience
        is_needed = any(f.effect is Effect.MEMBERSHIP or f.cut_arcs is not None for f in experiment.faults.faults)
        (warnings if is_asked_for or is_needed else notes).append(
            f"{scenario.method} has no method {NEIGHBOUR_LOST}, so it cannot be repaired. If a sensor or a link is "
            "lost, the others carry on untold, and may miss the right answer."
        )
    return notes, warnings


def _with_every_link(network: Network) -> Network:
    limits.check_links(network.size * (network.size - 1) // 2, "--redraw may link any two sensors")
    return replace(network, links=np.column_stack(np.triu_indices(network.size, 1)))


def _with_meetings(scenario: Scenario, network: Network) -> Network:
    """Returns a moving network with a link for every pair that may meet, or with none if that is too costly.

    Real sensors, plug-ins, the record of a run by the clock and faults that name links all need every pair.
    """
    assert network.movement is not None
    bare = replace(network, links=np.empty((0, 2), np.intp))
    if (
        network.size <= MOST_PAIRED
        or network.movement.cycle_rounds is not None  # a contact trace lists its pairs anyway
        or scenario.method not in METHODS
        or scenario.sync == "clock"
        or any(names_links(text, bare) for text in scenario.fault)
    ):
        return replace(network, links=network.movement.meetings(network))
    return bare


def names_links(fault: str, network: Network) -> bool:
    """Returns whether a fault names links. Where the pairs are not listed, such a fault cannot even be parsed."""
    try:
        return parse_fault(fault, network).arcs is not None
    except InputError:
        return True


def _describe_split(scenario: Scenario, network: Network, parts: list[Indices]) -> str:
    described = [f"{len(part):,} ({network.names(part, 5)})" for part in parts[:6]]
    if len(parts) > 6:
        described.append("...")
    ways_out = ["pass --largest-component to keep the first"]
    if network.radius is not None:
        ways_out.append(f"give a --radius above {network.radius_text}")
    if scenario.min_delivery is not None:
        ways_out.append("lower --min-delivery")
    return (
        f"{scenario.topology} {_how_split(network)}, so its sensors cannot all learn the mean. "
        f"Its {len(parts):,} parts hold {', '.join(described)} sensors. Add links, or {', or '.join(ways_out)}."
    ) + "".join(f" Note: {note}" for note in (*network.notes, *network.warnings))


def _how_split(network: Network) -> str:
    if network.movement is not None:
        return "is disconnected even through time"
    return "is disconnected" if network.arc_exists is None else "is not strongly connected"


def check_fault(experiment: Experiment, fault: Fault) -> None:
    """Refuses a fault that does not fit this experiment."""
    scenario, columns = experiment.scenario, experiment.readings.shape[1]
    last = fault.last_change if not scenario.runs_every_round else fault.first
    if last > scenario.max_rounds:
        raise InputError(
            f"fault {fault.text!r} reaches round {last:,}, and the run stops at {scenario.max_rounds:,}. "
            "Raise --max-rounds, or move the fault"
        )
    if fault.clock_rate is not None and scenario.sync != "clock":
        raise InputError(no_effect(f"fault {fault.text!r}", "where rounds wait", "use --sync clock"))
    if fault.effect is Effect.READING:
        _check_new_reading(experiment, f"fault {fault.text!r}")
    allowed = {Effect.READING: (columns,), Effect.FORGERY: (0, 1, columns)}.get(fault.effect)
    is_width_known = scenario.plant is None or experiment.plant is not None
    if allowed and is_width_known and len(fault.numbers) not in allowed:
        raise InputError(
            f"fault {fault.text!r}: each reading of this run has {counted(columns, 'number')}, and the "
            f"fault gives {len(fault.numbers):,}. Give one number for each column, with commas between them"
        )


def check_lags(experiment: Experiment) -> None:
    """Refuses lags that add up to more than the limit, or that would keep too much in memory."""
    if (lag := experiment.faults.longest_lag) > LAG_LIMIT_ROUNDS:
        raise InputError(f"the lags on one link add up to {lag:,} rounds, and the limit is {LAG_LIMIT_ROUNDS}")
    if lag * (in_a_round := 2 * len(experiment.network.links) * experiment.readings.shape[1]) > _MOST_IN_FLIGHT:
        raise InputError(
            f"a lag of {counted(lag, 'round')} would keep {lag * in_a_round:,} values on their way, and the limit is "
            f"{_MOST_IN_FLIGHT:,}. Use a shorter lag, or fewer links or columns"
        )


def _check_new_reading(experiment: Experiment, fault: str) -> None:
    """Refuses a new reading that the rule cannot take in, unless the sensors will start again from it."""
    scenario, plugin = experiment.scenario, experiment.plugin
    if scenario.sync == "clock" and not scenario.wants_repair:
        if method_named(scenario.method).can_repair:
            raise InputError(no_effect(fault, "by the clock with --no-repair", "drop --no-repair"))
        reason = f"by the clock: {scenario.method} takes a reading only when all sensors start again"
        raise InputError(no_effect(fault, reason, "use --sync barrier"))
    if plugin and plugin.is_never_restarted and not plugin.has_hook(READING_CHANGED):
        way_out = "" if scenario.sync == "clock" else ", or pass --no-repair to start every sensor again"
        raise InputError(f"{fault}: {cannot_follow(scenario.method)}{way_out}")


def check_someone_is_left(experiment: Experiment, added: Fault | None = None) -> None:
    """Refuses faults that leave no sensor running, or no honest one. This can only happen when a window opens."""
    model, last_round = experiment.faults, experiment.scenario.max_rounds
    faults = model.with_effect(Effect.MEMBERSHIP) + model.with_effect(Effect.FORGERY)
    if not faults or not np.any([np.asarray(fault.sensors) for fault in faults], axis=0).all():
        return
    for fault in faults:
        for first, _ in islice(fault.windows(), min(last_round, _WINDOWS_CHECKED)):
            if first <= last_round and ((crashed := model.crashed_in(first)) | model.liars_in(first)).all():
                nobody = "no sensor running" if crashed.all() else "no honest sensor to judge"
                raise InputError(
                    f"fault {(added or fault).text!r} leaves {nobody} in round {first:,}. Spare at least one"
                )
