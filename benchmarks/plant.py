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

import polyconsensus
from benchmarks.contenders import ours_without_end
from benchmarks.figures import Figure, parser_for, print_figures, spread
from benchmarks.turns import rates_in_turns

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
    def round_s(**settings):
        """Subtracts a short run, which leaves out the design."""
        times = []
        for rounds in (1000, 4000):
            started = time.process_time()
            polyconsensus.simulate("rgg:50", method="standard", seed=29, max_rounds=rounds, **settings)
            times.append(time.process_time() - started)
        return (times[1] - times[0]) / 3000

    round_s(plant=plant)  # for the imports
    return [round_s(plant=plant) / round_s(signal="sine:300") for _ in range(5)]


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
