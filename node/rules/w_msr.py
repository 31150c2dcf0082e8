"""W-MSR, the standard defence against sensors that lie (LeBlanc, Zhang, Koutsoukos and Sundaram)."""

from __future__ import annotations

from polyconsensus.node.rules.arithmetic import Payload, Value, Values, smaller
from polyconsensus.node.rules.base import SUM, LinkRule, Newcomer, Outcome, Pool, State


class WMsr(LinkRule):
    """A sensor drops up to `trim` of the values that it hears above its own, the largest, and as many below, the
    smallest. Its next estimate is the plain average of the rest and its own.
    """

    def __init__(self, trim: int) -> None:
        self.trim = trim
        # The differences from the sensor's own value, and the counts of those heard, those above and those below.
        self.pools = (Pool(trim=int(trim)), SUM, SUM, SUM)

    def start(self, sensor: Newcomer) -> State:
        return (sensor.reading,)

    def start_link(self, shared: Values) -> Values:
        return ()

    def message(self, shared: Values, link: Values) -> Payload:
        return shared

    def receive(self, shared: Values, link: Values, message: Payload, weight: Value) -> Outcome:
        difference = message[0] - shared[0]
        return (), (difference, 1.0, 1.0 * (difference > 0.0), 1.0 * (difference < 0.0))

    def miss(self, shared: Values, link: Values) -> Outcome:
        return (), (0.0, 0.0, 0.0, 0.0)

    def update(self, state: State, inflow: Values) -> State:
        differences, heard, above, below = inflow
        kept = heard - smaller(above, self.trim) - smaller(below, self.trim)
        return (state[0] + differences / (kept + 1.0),)
