"""Measures methods and rounds on sensors that move, and exits 1 if a target is missed.

    python -m benchmarks.moving [PART ...]

The sensors start at random in the unit square, and hear each other within 0.25. docs/wireless.md has the results.
"""

import math
import sys
import tempfile
import warnings
from functools import partial
from pathlib import Path
from statistics import median

import numpy as np

import polyconsensus
from benchmarks.contenders import our_peak_mib, ours_without_end
from benchmarks.figures import Figure, parser_for, print_figures, spread
from benchmarks.turns import rates_in_turns

_SPEEDS, _RADIUS, _TRIALS = (0.001, 0.005, 0.02), 0.25, 21
_UNDER_LOSS = ("standard+repair", "two-tap+repair", "sdp+repair", "admm", "push-sum", "adaptive")


def _positions(folder, size):
    path, points = Path(folder, f"{size}.csv"), np.random.default_rng(0).random((size, 2)).tolist()
    path.write_text("id,x,y\n" + "".join(f"{sensor},{x},{y}\n" for sensor, (x, y) in enumerate(points)))
    return path


def _medians(folder, speed, methods, **settings):
    """Each method's median rounds over the same trials. One that missed the exact mean in any trial is infinite."""
    settings |= {"radius": _RADIUS, "move": f"waypoint:{speed}", "tol": 1e-6, "max_rounds": 30_000}
    rows = polyconsensus.compare(_positions(folder, 50), methods=methods, trials=_TRIALS, **settings)
    return {row["method"]: row["median_rounds"] if row["succeeded"] == _TRIALS else math.inf for row in rows}


def _listed(rounds):
    return ", ".join(f"{method} {count:,.0f}" for method, count in rounds.items())


def lossless(folder):
    for speed in _SPEEDS:
        rounds = _medians(folder, speed, ["standard", "sdp", "auto"])
        ratio = rounds["auto"] / rounds["standard"]
        yield Figure(f"speed {speed}: auto / standard", f"{ratio:.2f}; {_listed(rounds)}", "≤ 0.6", ratio <= 0.6)


def lossy(folder):
    for speed in _SPEEDS:
        rounds = _medians(folder, speed, [*_UNDER_LOSS, "auto"], loss=0.1)
        ratio = rounds["auto"] / min(rounds[method] for method in _UNDER_LOSS)
        name = f"speed {speed}, 10 % loss: auto / the best"
        yield Figure(name, f"{ratio:.2f}; {_listed(rounds)}", "≤ 1.2", ratio <= 1.2)


def real_round(folder):
    """Waypoints crowd the centre, so the fixed network gets the radius at which it has as many links."""
    path = _positions(folder, 50)
    moving = {"radius": _RADIUS, "move": "waypoint:0.02"}
    sent = polyconsensus.simulate(path, method="standard", tol=0, max_rounds=1000, **moving).summary["messages_sent"]
    points = np.loadtxt(path, delimiter=",", skiprows=1)[:, 1:]
    distances = np.sort(np.linalg.norm(points[:, None] - points, axis=2)[np.triu_indices(len(points), 1)])
    links = round(sent / 2000)
    for transport in ("tcp", "udp"):
        for method in ("standard", "adaptive"):
            run = partial(ours_without_end, "--topology", path, "--method", method, "--transport", transport)
            contenders = {
                "fixed": partial(run, "--radius", distances[links - 1 : links + 1].mean()),
                "moving": partial(run, "--radius", _RADIUS, "--move", moving["move"]),
            }
            rates = rates_in_turns(contenders, 1)
            ratios = [fixed / moved for fixed, moved in zip(rates["fixed"], rates["moving"], strict=True)]
            name = f"{method}, {transport}, {links} links: moving / fixed round"
            yield Figure(name, spread(ratios), "≤ 2", median(ratios) <= 2)


def large(folder):
    """The radius shrinks so that a sensor keeps about ten neighbours. Four times the sensors are 16 times the pairs."""
    for method in ("standard", "push-sum"):
        costs = []
        for size in (2000, 8000):
            radius = math.sqrt(10 / (math.pi * size))
            flags = ["--topology", _positions(folder, size), "--radius", radius, "--move", f"waypoint:{radius / 10}"]
            summary, mib = our_peak_mib("simulate", *flags, "--method", method, "--tol", 0, "--max-rounds", 300)
            costs.append((1000 / summary["rounds_per_second"], mib))
            yield Figure(f"{method}, {size:,} sensors", f"{costs[-1][0]:.1f} ms a round, {mib:.0f} MiB at the peak")
        for name, ratio in zip(("time", "memory"), np.divide(costs[1], costs[0]), strict=True):
            yield Figure(f"{method}: {name} at 8,000 / at 2,000", f"{ratio:.1f}", "≤ 8, half of all pairs'", ratio <= 8)


def main():
    parts = {part.__name__: part for part in (lossless, lossy, real_round, large)}
    chosen = parser_for(parts, __doc__).parse_args().parts or parts
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        return print_figures(figure for name in chosen for figure in parts[name](folder))


if __name__ == "__main__":
    sys.exit(main())
