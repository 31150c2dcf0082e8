"""Measures what users' own rules cost, and exits 1 if a target is missed.

    python -m benchmarks.plugins [PART ...] [--release COMMIT]

`programs` needs a C compiler. `simulator` measures HEAD in turns with a release.
docs/performance.md has the results.
"""

import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from statistics import median

from benchmarks.answers import both_installed, cost_figures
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


def simulator(release):
    flags = ["--plugin", ROOT / "examples/plugins/heavy_ball.py", "--method", "heavy-ball"]
    with both_installed(release) as installed:
        yield from cost_figures("a simulated plug-in's round of 410 messages", *installed, "simulate", flags, 3, 0.5)


PARTS = {"programs": programs, "simulator": simulator}

if __name__ == "__main__":
    parser = parser_for(PARTS, __doc__)
    parser.add_argument("--release", default="c8b6bca", help="the commit to measure HEAD against; by default 0.3.0")
    arguments = parser.parse_args()
    sys.exit(print_figures(figure for name in arguments.parts or PARTS for figure in PARTS[name](arguments.release)))
