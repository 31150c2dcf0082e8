"""Measures what the methods cost on a shared radio, in the simulator, and exits 1 if a target is missed.

    python -m benchmarks.airtime [--intel mote_locs.txt] [PART ...]

The networks are graphs of rgg:50, and with --intel the positions of the Intel Berkeley Research Lab's motes, which are
not part of the project. Every run goes to a relative error of 1e-6. docs/repair.md has the results.
"""

import math
import sys
from functools import cache
from statistics import median

from threadpoolctl import threadpool_limits

from benchmarks.figures import Figure, parser_for, print_figures, spread
from benchmarks.methods import experiment_of
from polyconsensus.orchestrator.engines.simulator import Simulator
from polyconsensus.orchestrator.experiments.single_run import run_in_memory

SLOTS = (4, 6, 8, 11, 14, 18, 24, 32, 48)
FIRST_TRIED = SLOTS.index(11)
INTEL_RADIUS_M = 8
LINEAR = ("standard", "sdp")  # these need repair under collisions


@cache
def summary_of(network, **settings):
    experiment = experiment_of(**dict(network), tol=1e-6, **settings)
    return run_in_memory(experiment, Simulator()).to_json()


def cost(key, network, **settings):
    summary = summary_of(network, **settings)
    return summary[key] if summary["status"] == "converged" else math.inf


def under_tdma(network, method):
    return cost("air_seconds", network, method=method, medium="tdma")


def under_aloha(network, method):
    """Returns the seconds of air with the best number of slots, which it finds by walking downhill through SLOTS."""

    def seconds(place):
        repair = True if method in LINEAR else None
        return cost("air_seconds", network, method=method, repair=repair, medium=f"aloha:{SLOTS[place]}")

    best = FIRST_TRIED
    for step in 1, -1:
        while 0 <= best + step < len(SLOTS) and seconds(best + step) < seconds(best):
            best += step
    return seconds(best)


MEDIA = {"ALOHA": under_aloha, "TDMA": under_tdma}


def ratios(name, ours, theirs, most=None):
    """A target must hold for the median of the networks' ratios, and every run must reach the mean."""
    each = [one / other for one, other in zip(ours, theirs, strict=True)]
    measured = f"{spread(each)}; medians {median(ours):.3g} / {median(theirs):.3g}"
    if most is None:
        return Figure(name, measured)
    return Figure(name, measured, f"≤ {most}", median(each) <= most and math.inf not in (*ours, *theirs))


def auto(networks):
    for medium, seconds in MEDIA.items():
        ours, admm, push_sum = ([seconds(each, name) for each in networks] for name in ("auto", "admm", "push-sum"))
        yield ratios(f"{medium}, auto / the better of admm and push-sum", ours, [*map(min, admm, push_sum)], 0.4)
        yield ratios("  admm / push-sum", admm, push_sum)


def loss(networks):
    lossy, lossless = (
        [cost("rounds", each, method="standard", repair_form="totals", loss=share) for each in networks]
        for share in (0.5, 0.0)
    )
    yield ratios("standard with totals, rounds at 50% loss / at none", lossy, lossless, 1.1)


def filters(networks):
    for medium, seconds in MEDIA.items():
        standard, sdp = ([seconds(each, method) for each in networks] for method in LINEAR)
        yield ratios(f"{medium}, sdp / standard", sdp, standard)


PARTS = {part.__name__: part for part in (auto, loss, filters)}


def main():
    parser = parser_for(PARTS, __doc__)
    parser.add_argument("--intel", metavar="FILE", help="the motes' positions")
    parser.add_argument("--seeds", type=int, default=10, metavar="COUNT")
    arguments = parser.parse_args()
    families = {"rgg:50": [(("topology", "rgg:50"), ("seed", seed)) for seed in range(arguments.seeds)]}
    if arguments.intel:
        families["Intel lab"] = [(("topology", arguments.intel), ("radius", INTEL_RADIUS_M), ("seed", 0))]
    threadpool_limits(1)
    missed = 0
    for name, networks in families.items():
        if not networks:
            continue
        print(f"{name}: seconds of air, or rounds", flush=True)
        missed |= print_figures(figure for part in arguments.parts or PARTS for figure in PARTS[part](networks))
    return missed


if __name__ == "__main__":
    sys.exit(main())
