"""Measures how closely `auto` follows changing readings in the simulator, and exits 1 if a target is missed.

    python -m benchmarks.tracking [PART ...]

Each figure is a median over graphs of rgg:50, with both methods on the same series. docs/tracking.md has the results.
"""

import sys
from collections import Counter
from statistics import median

from benchmarks.figures import Figure, spread
from benchmarks.repair import measure, simulated

_ROUNDS = 1_200  # the second half holds a whole number of each sine's periods


def against_standard(seeds, most, judge=median, **settings):
    auto, standard = (
        [simulated(seed, method=method, max_rounds=_ROUNDS, **settings) for seed in seeds]
        for method in ("auto", "standard")
    )
    name = settings["signal"] + (f", {settings['loss']:.0%} loss" if "loss" in settings else "")
    errors = [[summary["tracking_error"] for summary in summaries] for summaries in (auto, standard)]
    ratios = [ours / theirs for ours, theirs in zip(*errors, strict=True)]
    chosen = ", ".join(
        f"{count} {method}" for method, count in Counter(run["design"]["method"] for run in auto).items()
    )
    measured = f"{spread(ratios)}; {median(errors[0]):.3g} / {median(errors[1]):.3g}; {chosen}"
    is_met = all(summary["status"] == "completed" for summary in auto) and judge(ratios) <= most
    yield Figure(f"{name}: auto / standard", measured, f"{judge.__name__} ≤ {most}", is_met)
    misses = [summary["tracking_error"] / summary["design"]["predicted_tracking_error"] for summary in auto]
    yield Figure(f"{name}: measured / predicted", spread(misses))


def sines(seeds):
    for period in (200, 600):
        yield from against_standard(seeds, 0.2, signal=f"sine:{period}")


def sines_under_loss(seeds):
    for period in (200, 600):
        yield from against_standard(seeds, 0.25, signal=f"sine:{period}", loss=0.1)


def walks(seeds):
    yield from against_standard(seeds, 1.05, max, signal="walk:0.1")


if __name__ == "__main__":
    sys.exit(measure((sines, sines_under_loss, walks), __doc__))
