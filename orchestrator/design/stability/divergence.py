"""The one rule for divergence, by which both a run's checker and a design's rehearsals judge.

A run has diverged once its error is not finite, or has stayed above `BLOW_UP` times its first error for more than
`rounds_allowed_above` rounds in a row. It is stopped there, even if it would have come back.
"""

from __future__ import annotations

BLOW_UP = 1e6


def rounds_allowed_above(cycle: int) -> int:
    """Returns how long the error may stay that high. A filter may swing wide within its cycle and still come back."""
    return max(10, cycle)
