"""Measures what users' own rules cost, and exits 1 if a target is missed.

    python -m benchmarks.plugins [PART ...] [--beside PYTHON]

`programs` needs a C compiler. docs/performance.md has the results.
"""

import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from statistics import median

from benchmarks.contenders import ours_without_end
from benchmarks.figures import Figure, parser_for, print_figures, spread
from benchmarks.turns import rates_in_turns
from tests.support import ROOT

NETWORK = ["--topology", "rgg:50", "--seed", 29]
STANDARD = """
from polyconsensus import UpdateRule

class Standard(UpdateRule):
    name = "mine"

    def update(self, inbox):
        self.estimate += sum(self.weights[name] * (heard - self.estimate) for name, heard in inbox.items())
"""
SIMULATION = f"""
import time, polyconsensus
settings = dict(method="heavy-ball", plugins=[{str(ROOT / "examples/plugins/heavy_ball.py")!r}], seed=29, tol=0)
polyconsensus.simulate("rgg:50", max_rounds=1, **settings)
started = time.process_time()
polyconsensus.simulate("rgg:50", max_rounds=500, **settings)
print(500 / (time.process_time() - started))
"""


def programs(_):
    with tempfile.TemporaryDirectory() as folder:
        binary, plugin = Path(folder, "standard"), Path(folder, "standard.py")
        subprocess.run(["cc", "-O2", "-o", binary, ROOT / "examples/exec/standard.c"], check=True)
        plugin.write_text(STANDARD)
        contenders = {
            "C, with --exec": partial(ours_without_end, *NETWORK, "--exec", binary),
            "Python plug-in": partial(ours_without_end, *NETWORK, "--plugin", plugin, "--method", "mine"),
        }
        rates = rates_in_turns(contenders, passes=2)
    for name, own in rates.items():
        yield Figure(f"50 real sensors, {name}", f"{spread(own, '.0f')} rounds a second")
    ratios = [program / plugin for program, plugin in zip(*rates.values(), strict=True)]
    yield Figure("C / Python plug-in", spread(ratios), "at least 0.5", median(ratios) >= 0.5)


def simulator(beside):
    rates = {python: [] for python in [sys.executable, *([beside] if beside else [])]}
    for _ in range(5):
        for python, own in rates.items():
            own.append(float(subprocess.check_output([python, "-P", "-c", SIMULATION])))
    for name, own in zip(("this version", "the other version"), rates.values(), strict=False):
        yield Figure(f"50 simulated sensors, heavy-ball, {name}", f"{spread(own, '.0f')} rounds a second")


PARTS = {"programs": programs, "simulator": simulator}

if __name__ == "__main__":
    parser = parser_for(PARTS, __doc__)
    parser.add_argument("--beside", metavar="PYTHON", help="an interpreter that has another version installed")
    arguments = parser.parse_args()
    sys.exit(print_figures(figure for name in arguments.parts or PARTS for figure in PARTS[name](arguments.beside)))
