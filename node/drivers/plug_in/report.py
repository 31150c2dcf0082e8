"""What a plug-in's sensor reports after its estimate, since only the sensor knows what its rule sent and received.

The numbers are floats, like the estimate: the messages and bytes that were delivered to it, the messages and bytes
that it sent, and then a bit for each slot on which it had no message.
"""

from __future__ import annotations

import math
from collections.abc import Iterable

from polyconsensus.node.protocol.encoding import pack_floats

TOTALS = 4
SLOTS_PER_NUMBER = 48  # fewer than the 53 bits that a float holds exactly


def traffic_width(largest_degree: int) -> int:
    return TOTALS + math.ceil(largest_degree / SLOTS_PER_NUMBER)


def pack_traffic(totals: Iterable[int], unsent: Iterable[int], largest_degree: int) -> bytes:
    numbers = [*totals] + [0] * (traffic_width(largest_degree) - TOTALS)
    for slot in unsent:
        numbers[TOTALS + slot // SLOTS_PER_NUMBER] |= 1 << slot % SLOTS_PER_NUMBER
    return pack_floats(numbers)
