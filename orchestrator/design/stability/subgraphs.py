"""Whether a linear rule converges on every fixed, connected part of the network, with no new design.

Where no weight is negative, removing links only raises the eigenvalues of W, and none reaches 1 while the rest stays
connected. So it is enough that the rule shrinks every mode in [λ_min, 1), and not only those that W has now.
"""

from __future__ import annotations

import numpy as np
from numpy.polynomial import Chebyshev

from polyconsensus.node.rules import LinearRule
from polyconsensus.orchestrator.design.stability.modes import as_two_tap, gain_after

_MARGIN = 1e-12


def is_stable_on_subgraphs(rule: LinearRule, lowest: float) -> bool:
    if (two_tap := as_two_tap(rule)) is not None:
        return bool(two_tap.step * (1 - lowest) < 2 * (1 + two_tap.momentum) - _MARGIN)
    # A cycle applies a polynomial that is 1 at 1. Its other extremes are at λ_min and where its slope is 0.
    polynomial = Chebyshev.interpolate(lambda points: gain_after(rule, points, rule.cycle), rule.cycle, [lowest, 1])
    if not np.isfinite(polynomial.coef).all():
        return False
    turns = polynomial.deriv().trim(_MARGIN).roots()
    turns = turns.real[(np.abs(turns.imag) < 1e-6) & (turns.real > lowest) & (turns.real < 1)]
    return bool(np.abs(gain_after(rule, np.append(turns, lowest), rule.cycle)).max() < 1 - _MARGIN)
