"""The simulator: every sensor in this process, with no sockets and no waiting."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from polyconsensus.node.plugins import Plugins
from polyconsensus.orchestrator import interrupts
from polyconsensus.orchestrator.arrays.exchange import start_exchange
from polyconsensus.orchestrator.engines.plugin_exchange import PluginExchange
from polyconsensus.orchestrator.faults.draws import RoundFaults
from polyconsensus.orchestrator.run.engine import Engine
from polyconsensus.orchestrator.run.membership import Change, Epoch, Part
from polyconsensus.orchestrator.run.state import RunState
from polyconsensus.orchestrator.scenario.checks import check_method
from polyconsensus.orchestrator.scenario.experiment import Experiment
from polyconsensus.topology.network import Floats

_Step = Callable[[RoundFaults], Floats]


class Simulator(Engine):
    def __init__(self, plugins: Plugins | None = None) -> None:
        self._plugins = plugins or {}

    def open(self, experiment: Experiment) -> None:
        check_method(experiment.scenario.method, self._plugins)

    def drive(self, run: RunState) -> None:
        simulate(run, self._plugins)

    def close(self) -> dict[str, Any]:
        return {"engine": "simulator", "frames_sent": None, "dropped_frames": {}}


def simulate(
    run: RunState, plugins: Plugins, changes: Iterable[tuple[int, Change]] = (), last_round: int | None = None
) -> None:
    """Runs to the verdict or to `last_round`, meeting each of a real run's unplanned `changes` in its round."""
    pending = deque(changes)
    epoch, step = None, None
    run.start_clock()
    with np.errstate(all="ignore"):  # overflow is the verdict's business
        while run.round != last_round:
            interrupts.check()
            while pending and pending[0][0] <= run.round + 1 and run.verdict in (None, "partitioned"):
                run.apply(pending.popleft()[1])
            if run.verdict is not None or (run.changes and not run.wanted().any()):
                return
            if step is None or run.epoch() is not epoch:
                epoch = run.epoch()
                step = _start(epoch, run.experiment.readings, plugins)
            run.commit(step(run.faults_in(run.round + 1)))


def _start(epoch: Epoch, readings: Floats, plugins: Plugins) -> _Step:
    steps = [_start_part(part, readings[part.sensors], epoch.first_round, plugins) for part in epoch.parts]
    if len(steps) == 1:
        return steps[0]
    order = np.argsort(np.concatenate([part.sensors for part in epoch.parts]))
    return lambda faults: np.concatenate([step(faults) for step in steps])[order]


def _start_part(part: Part, readings: Floats, first_round: int, plugins: Plugins) -> _Step:
    if part.design.algorithm.rule is None:
        with interrupts.immediate():
            return interrupts.immediate()(PluginExchange(part, readings, first_round, plugins).step)
    exchange = start_exchange(part.network, part.design.algorithm, readings)
    return lambda faults: exchange.step(part.own(faults))
