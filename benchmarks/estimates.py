"""Measures how often a design that is called "stable, by estimate" diverges when it is run.

    python -m benchmarks.estimates [anywhere] [edge]

Case N draws a network, a method and a kind of fault from seed N, again and again until the design rests on an
estimate. It is then run on five seeds, and judged by the checker. `anywhere` draws the rate of faults too. `edge` takes
the hardest case: it finds by bisection the highest rate that is still called stable. docs/methods.md has the results.
"""

from __future__ import annotations

import random
import sys
from collections import Counter
from dataclasses import replace

from benchmarks.figures import Figure, parser_for, print_figures
from benchmarks.methods import experiment_of, run
from polyconsensus.orchestrator.design import design, request_for

NETWORKS = ("grid:2x5", "grid:4x4", "ring:8", "path:6", "star:8", "complete:6", "rgg:15", "er:12:0.35")
METHODS = (
    *[{"method": "chebyshev"}] * 3,
    *({"method": method, "degree": degree} for method in ("sdp", "newton") for degree in (3, 6)),
    {"method": "sdp"},
    {"method": "sdp", "degree": 3, "filter_form": "history"},
    {"method": "two-tap"},
    {"method": "admm"},
)
TUNED = ("two-tap", "admm")  # their designs keep away from the edge, and take long to search for it
RATES = (0.05, 0.1, 0.2, 0.3, 0.5)
HALVINGS = 5
CASES = {"anywhere": 300, "edge": 60}
TRIALS = 5
MOST_ROUNDS = 3000


def drawn_at_random(rng):
    """Settings as a function of the rate of faults."""
    settings = {"topology": rng.choice(NETWORKS), "max_rounds": MOST_ROUNDS, **rng.choice(METHODS)}
    change, recovery = rng.choice((0.1, 0.3, 0.5, 0.8)), rng.choice((0.1, 0.3, 0.6))
    faults = rng.choice(
        (
            lambda rate: {"link_failure": rate, "change_prob": change},
            lambda rate: {"fault": f"burst:{rate * recovery / (1 - rate):.4f}:{recovery}"},
            lambda rate: {"loss": rate},
            lambda rate: {"loss": rate, "repair": True},
        )
    )
    return lambda rate: {**settings, **faults(rate)}


def estimate(settings, seed):
    """The first item says whether the design is called stable by estimate. It is None without such a verdict."""
    experiment = experiment_of(**settings, seed=seed)
    designed = design(request_for(experiment))
    stability = designed.facts.stability
    return stability.stable if stability.kind == "estimate" else None, settings, experiment, designed


def anywhere(rng, seed):
    while (case := estimate(drawn_at_random(rng)(rng.choice(RATES)), seed))[0] is None:
        pass
    return case


def at_the_edge(rng, seed):
    while True:
        settings_at, low, high, case = drawn_at_random(rng), 0.0, RATES[-1], None
        if settings_at(high)["method"] in TUNED or estimate(settings_at(high), seed)[0] is not False:
            continue
        for _ in range(HALVINGS):
            rate = (low + high) / 2
            if (found := estimate(settings_at(rate), seed))[0]:
                low, case = rate, found
            else:
                high = rate
        if case is not None:
            return case


PARTS = {"anywhere": anywhere, "edge": at_the_edge}


def run_case(part, number):
    """Whether the estimate said "stable", and how many trials diverged."""
    is_stable, settings, experiment, designed = PARTS[part](random.Random(number), number)
    seeded = (replace(experiment, scenario=replace(experiment.scenario, seed=1000 * number + k)) for k in range(TRIALS))
    diverged = sum(run(trial, designed).verdict == "diverged" for trial in seeded)
    if is_stable and diverged:
        print(f"case {number}: {diverged} of {TRIALS} trials diverged with {settings}", file=sys.stderr, flush=True)
    return is_stable, diverged


def figures(part, numbers):
    outcomes = Counter(run_case(part, number) for number in numbers)
    for said, word in ((True, "stable"), (False, "unstable")):
        if cases := {diverged: count for (is_stable, diverged), count in outcomes.items() if is_stable == said}:
            total, trials = sum(cases.values()), sum(diverged * count for diverged, count in cases.items())
            measured = f"{total - cases.get(0, 0)} of {total} cases, {trials} of {TRIALS * total} trials"
            yield Figure(f'{part}: called "{word}", and diverged', measured)


def main():
    parser = parser_for(PARTS, __doc__)
    parser.add_argument("--first", type=int, default=0, help="the number of the first case")
    parser.add_argument("--cases", type=int, help="by default 300 anywhere, and 60 at the edge")
    options = parser.parse_args()
    return print_figures(
        figure
        for part in options.parts or PARTS
        for figure in figures(part, range(options.first, options.first + (options.cases or CASES[part])))
    )


if __name__ == "__main__":
    sys.exit(main())
