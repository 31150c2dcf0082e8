"""Rounds by the clock on real processes: how well the simulator predicts them, and how short a period can be.

    python -m benchmarks.clock [PART ...]

docs/clock.md has the results.
"""

import sys
from statistics import median

from benchmarks.contenders import our_summary
from benchmarks.figures import Figure, parser_for, print_figures, spread

NETWORK = ["--topology", "rgg:50", "--seed", 29]
DELAYS = {
    "every link, 0 to 240 ms": ["delay:120ms:120ms"],
    "every link, 100 to 300 ms": ["delay:200ms:100ms"],
    "0 to 200 ms, a slow sensor and a fast clock": ["delay:100ms:100ms", "slow:7:100ms", "clock:3:1.1"],
}
RATIOS = (1.0, 1.1, 1.2, 1.3, 1.4, 1.5, 1.75, 2.0, 2.5, 3.0, 4.0)


def missed_percent(summary):
    """Of all that were due, so a message counts as missed even if its sender was too late to send it."""
    return 100 * (1 - summary["messages"] / (2 * summary["links"] * summary["rounds"]))


def prediction(_passes):
    for name, faults in DELAYS.items():
        flags = [*NETWORK, "--sync", "clock", "--period", "200ms", "--tol", 0, "--max-rounds", 50]
        flags += [word for fault in faults for word in ("--fault", fault)]
        real, simulated = (missed_percent(our_summary(command, *flags)) for command in ("run", "simulate"))
        measured = f"{real:.1f} % missed, {simulated:.1f} % predicted"
        yield Figure(name, measured, "within 3 points", abs(real - simulated) <= 3)


def shortest_period(passes):
    """Each period is tried straight after a run with the barrier, and is a multiple of that run's round time."""
    for transport in ("tcp", "udp"):
        flags = [*NETWORK, "--transport", transport, "--repair", "--tol", 0, "--max-rounds", 150]
        ratios, rounds_ms = zip(*(first_period_kept(flags) for _ in range(passes)), strict=True)
        periods_ms = [ratio * round_ms for ratio, round_ms in zip(ratios, rounds_ms, strict=True)]
        yield Figure(f"a round with the barrier, ms, {transport}", spread(rounds_ms))
        yield Figure(f"shortest period with under 1 % missed, ms, {transport}", spread(periods_ms))
        yield Figure(f"that period / that round, {transport}", spread(ratios), "≤ 1.5", median(ratios) <= 1.5)


def first_period_kept(flags):
    """Gives the period as a multiple of the barrier's round, and that round in milliseconds."""
    for ratio in RATIOS:
        round_ms = 1000 / our_summary("run", *flags)["rounds_per_second"]
        if missed_percent(our_summary("run", *flags, "--sync", "clock", "--period", f"{ratio * round_ms}ms")) < 1:
            return ratio, round_ms
    return float("inf"), round_ms


def convergence(_passes):
    summary = our_summary("run", *NETWORK, "--sync", "clock", "--period", "50ms")
    measured = f"{summary['status']} in {summary['rounds']} rounds and {summary['seconds']:.1f} s"
    yield Figure("the default filter at 50 ms", f"{measured}, {missed_percent(summary):.2f} % missed")


PARTS = {part.__name__: part for part in (prediction, shortest_period, convergence)}


def main():
    parser = parser_for(PARTS, __doc__)
    parser.add_argument("--passes", type=int, default=5, metavar="COUNT")
    arguments = parser.parse_args()
    return print_figures(figure for part in arguments.parts or PARTS for figure in PARTS[part](arguments.passes))


if __name__ == "__main__":
    sys.exit(main())
