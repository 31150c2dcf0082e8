"""What the round loop asks of a rule. Payloads and estimates are bytes, so the loop never looks inside them."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

from polyconsensus.node.protocol.messages import Plan, SensorSetup

__all__ = ["Driver", "Inbox", "SensorSetup"]

Inbox = Sequence[bytes | None]  # by slot


class Driver(ABC):
    """States are opaque to the caller, and one that has been returned is never changed by a later round."""

    payload_bytes: int | None = None  # where every payload has the same size

    @abstractmethod
    def start(self, rounds_done: int) -> Any:
        """The state of a sensor that starts from its reading after this many rounds of the run."""

    @abstractmethod
    def open_round(self, state: Any, plan: Plan | None) -> tuple[Any, Sequence[bytes]]:
        """What `close_round` needs, and a payload for every slot."""

    @abstractmethod
    def close_round(self, opened: Any, inbox: Inbox, plan: Plan | None) -> tuple[Any, bytes]:
        """The next state, and the numbers to report: the estimate."""
