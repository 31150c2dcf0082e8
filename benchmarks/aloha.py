"""Measures a simulated round with ALOHA beside one with --loss, in CPU time, and exits 1 if it misses its target.

    python -m benchmarks.aloha [PART ...]

The two take short turns in one process, so that both see the same machine. --loss drops as many messages as collide.
"""

import sys
import time
from functools import partial
from statistics import median

from threadpoolctl import threadpool_limits

from benchmarks.figures import Figure, parser_for, print_figures, spread
from benchmarks.methods import experiment_of
from polyconsensus.orchestrator.design import design, request_for
from polyconsensus.orchestrator.engines.simulator import simulate
from polyconsensus.orchestrator.run.state import RunState

TURNS = 9


def cpu_s_a_round(experiment, designed, rounds):
    run = RunState(experiment, lambda _sensors, _round: designed)
    started = time.process_time()
    simulate(run, last_round=rounds)
    assert run.round == rounds
    return (time.process_time() - started) / rounds


def round_costs(sensors, rounds):
    """`standard` has the cheapest round, so the draws weigh most there."""
    for method in "standard", "push-sum":
        settings = {"topology": f"rgg:{sensors}", "method": method, "tol": 0}
        plain = experiment_of(**settings)
        aloha = experiment_of(medium=f"aloha:{round(plain.network.degrees.mean())}", **settings)
        lossy = experiment_of(loss=1 - aloha.faults.clear_chances.mean(), **settings)
        designed = design(request_for(plain))
        turns = [[cpu_s_a_round(each, designed, rounds) for each in (aloha, lossy)] for _ in range(TURNS)]
        ratios = [ours / theirs for ours, theirs in turns]
        measured = f"{spread(ratios)}; {1000 * median(ours for ours, _ in turns):.3g} ms a round"
        yield Figure(f"{sensors:,} sensors, {method}: ALOHA / --loss", measured, "≤ 2", median(ratios) <= 2)


PARTS = {"small": partial(round_costs, 50, 500), "large": partial(round_costs, 10_000, 30)}


def main():
    arguments = parser_for(PARTS, __doc__).parse_args()
    threadpool_limits(1)
    return print_figures(figure for part in arguments.parts or PARTS for figure in PARTS[part]())


if __name__ == "__main__":
    sys.exit(main())
