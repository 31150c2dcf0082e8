"""Measures a round with a plant that does nothing, against one with --signal, and exits 1 if a target is missed.

    python -m benchmarks.plant [PART ...]

The plant returns new readings in every round, as the signal does. docs/plant.md has the results.
"""

import sys
import tempfile
import time
from functools import partial
from pathlib import Path
from statistics import median

from benchmarks.contenders import ours_without_end
from benchmarks.figures import Figure, parser_for, print_figures, spread
from benchmarks.turns import rates_in_turns
from polyconsensus.node.plugins import load_plugins, plant_source
from polyconsensus.orchestrator import interrupts
from polyconsensus.orchestrator.engines.simulator import simulate
from polyconsensus.orchestrator.run.design_cache import DesignCache
from polyconsensus.orchestrator.run.state import RunState
from polyconsensus.orchestrator.scenario.checks import make_scenario
from polyconsensus.orchestrator.scenario.experiment import prepare, with_plugin

MOST = 1.3
IDLE = """
import polyconsensus

class Idle(polyconsensus.Plant):
    def start(self, readings):
        self.both = readings, readings + 1

    def step(self, estimates):
        return self.both[self.round % 2]
"""


def simulator(plant):
    def started(**settings):
        scenario = make_scenario(topology="rgg:50", method="standard", seed=29, max_rounds=10**6, **settings)
        experiment = with_plugin(prepare(scenario), load_plugins(plant_source(settings.get("plant"))))
        return RunState(experiment, DesignCache(experiment))

    def cpu_s(run):
        before = time.process_time()
        with interrupts.deferred():
            simulate(run, last_round=run.round + 500)
        return time.process_time() - before

    with_plant, with_signal = started(plant=plant), started(signal="sine:300")
    return [cpu_s(with_plant) / cpu_s(with_signal) for _ in range(9)]


def processes(plant):
    run = partial(ours_without_end, "--topology", "rgg:50", "--seed", 29, "--method", "standard")
    rates = rates_in_turns({"signal": partial(run, "--signal", "sine:300"), "plant": partial(run, "--plant", plant)}, 1)
    return [signal / plant for signal, plant in zip(*rates.values(), strict=True)]


def figures(names):
    with tempfile.TemporaryDirectory() as folder:
        (plant := Path(folder, "idle.py")).write_text(IDLE)
        for name in names:
            ratios = PARTS[name](plant)
            yield Figure(
                f"50 sensors, {name}: plant / signal", spread(ratios), f"at most {MOST}", median(ratios) <= MOST
            )


PARTS = {"simulator": simulator, "processes": processes}

if __name__ == "__main__":
    sys.exit(print_figures(figures(parser_for(PARTS, __doc__).parse_args().parts or PARTS)))
