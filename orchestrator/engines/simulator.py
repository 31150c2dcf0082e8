"""The simulator: every sensor in this process, with no sockets and no waiting."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing
from dataclasses import replace
from itertools import repeat
from typing import Any

import numpy as np

from polyconsensus.node.plugins import Plugins
from polyconsensus.orchestrator import interrupts
from polyconsensus.orchestrator.arrays.exchange import LinearExchange, LinkExchange, start_exchange
from polyconsensus.orchestrator.engines.plugin_exchange import PluginExchange
from polyconsensus.orchestrator.faults.deliveries import Deliveries, TimingModel
from polyconsensus.orchestrator.faults.round_faults import RoundFaults
from polyconsensus.orchestrator.run.engine import Engine
from polyconsensus.orchestrator.run.membership import Change, Part
from polyconsensus.orchestrator.run.state import RunState
from polyconsensus.orchestrator.scenario.experiment import Experiment, with_plugin
from polyconsensus.topology.network import Floats

_Exchange = LinearExchange | LinkExchange | PluginExchange
_PERIOD_S = 0.05  # of a run by the clock that was given none


class Simulator(Engine):
    def __init__(self, plugins: Plugins | None = None) -> None:
        self._plugins = {} if plugins is None else plugins

    def with_plugin(self, experiment: Experiment) -> Experiment:
        return with_plugin(experiment, self._plugins)

    def open(self, experiment: Experiment) -> None:
        """There is nothing to start."""

    def drive(self, run: RunState) -> None:
        simulate(run)

    def close(self) -> dict[str, Any]:
        return {"engine": "simulator", "frames_sent": None, "dropped_frames": {}}


def simulate(
    run: RunState,
    changes: Iterable[tuple[int, Change]] = (),
    last_round: int | None = None,
    deliveries: Iterator[Deliveries] | None = None,
) -> None:
    """Runs to the verdict or to `last_round`, meeting each of a real run's `changes` in its round.

    By the clock, `deliveries` are those of a real run. Without them they are predicted.
    """
    pending = deque(changes)
    epoch = None
    exchanges: list[_Exchange] = []
    delivered_in_rounds = (deliveries or _predicted_deliveries(run)) if run.by_clock else repeat(None)
    run.start_clock()
    with np.errstate(all="ignore"), ExitStack() as programs:  # overflow is the verdict's business
        while run.round != last_round:
            interrupts.check()
            while pending and pending[0][0] <= run.round + 1 and run.verdict in (None, "partitioned"):
                run.apply(pending.popleft()[1])
            if run.verdict is not None or (run.changes and not run.wanted().any()):
                return
            if run.epoch() is not epoch:
                epoch = run.epoch()
                if exchanges and run.keeps_state:
                    exchanges[0].restart(epoch.starting, run.surroundings.readings_in(run.round + 1), run.round)
                else:
                    programs.close()
                    exchanges = [_start(run, part, programs) for part in epoch.parts]
                # The parts' reports come one part after another, and these rows put them in the sensors' order.
                rows = np.argsort(np.concatenate([part.sensors for part in epoch.parts]))
                rows = rows[epoch.present] if run.keeps_state else rows
            assert epoch is not None
            delivered = next(delivered_in_rounds)
            faults = run.faults_in(run.round + 1, delivered)
            numbers = [*map(_step, exchanges, epoch.parts, repeat(faults))]
            is_whole = len(numbers) == 1 and len(numbers[0]) == len(rows)
            run.commit(numbers[0] if is_whole else np.concatenate(numbers)[rows], delivered)


def _start(run: RunState, part: Part, programs: ExitStack) -> _Exchange:
    if part.design.algorithm.method.is_plug_in:
        return programs.enter_context(closing(PluginExchange(run, part)))
    readings = run.surroundings.readings_in(run.round + 1)
    return start_exchange(part.network, part.design.algorithm, readings[part.sensors])


def _step(exchange: _Exchange, part: Part, faults: RoundFaults) -> Floats:
    faults = part.own(faults)
    if isinstance(exchange, PluginExchange):
        return exchange.step(faults.spread_over(part.network))
    if faults.readings is not None:
        exchange.set_readings(faults.readings)
    exchange.step(faults)
    return exchange.report()


def _predicted_deliveries(run: RunState) -> Iterator[Deliveries]:
    if not run.period_s:
        run.choose_period(_PERIOD_S, "the simulator has no machine to measure")
    model = TimingModel(run.experiment.network)
    while True:
        faults, following = (run.planned_in(run.round + ahead) for ahead in (1, 2))
        predicted = model.step(faults, following, run.epoch().present, run.period_s)
        if run.cut.any():  # this is then the baseline of a real run, and must meet the cuts that it met
            cut = np.flatnonzero(run.cut[run.experiment.network.arcs.link])
            predicted = replace(predicted, missed=np.union1d(predicted.missed, cut))
        yield predicted
