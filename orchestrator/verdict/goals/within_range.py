"""The goal of agreeing on any value within the range of the honest readings, which is what W-MSR promises."""

from __future__ import annotations

from polyconsensus.orchestrator.verdict.goals.fixed_answer import FixedAnswer


class WithinRange(FixedAnswer):
    is_timed_like_standard = False
    caveat = (
        "This method does not seek the mean. The error shown is the distance from the mean, while --tol applies to "
        "the distance from any agreement within the range of the honest readings."
    )
