"""The random numbers that a peer must send back to prove that it is alive now. Each is accepted once."""

from __future__ import annotations

from collections.abc import Callable

from polyconsensus.node.transport.datagrams import Address

CHALLENGE_LIMIT = 1024
_LIFE_S = 10.0


class Challenges:
    def __init__(self, draw: Callable[[], int]) -> None:
        self._draw = draw
        self._open: dict[Address, tuple[int, float]] = {}  # the number, and when it expires

    def for_address(self, address: Address, now: float) -> int:
        """The same number until it is answered or expires, so that a slow answer still counts."""
        if address not in self._open or self._open[address][1] < now:
            self._open.pop(address, None)
            self._open[address] = self._draw(), now + _LIFE_S
            if len(self._open) > CHALLENGE_LIMIT:
                del self._open[next(iter(self._open))]
        return self._open[address][0]

    def redeem(self, answer: int, now: float) -> Address | None:
        """Where this challenge was sent, if it is still open. A host with several addresses may answer from another."""
        for address, (number, expires) in self._open.items():
            if number == answer and now <= expires:
                del self._open[address]
                return address
        return None
