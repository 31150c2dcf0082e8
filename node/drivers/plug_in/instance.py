"""What the driver asks of a plug-in, whatever its kind."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

from polyconsensus.node.errors import RuleError

LOG_LIMITS_BYTES = {"stdin": 64 << 20, "stdout": 64 << 20, "stderr": 1 << 20}  # of a sensor's program


class Host(NamedTuple):
    """What a plug-in needs to know of the process that runs it."""

    goes_back: bool = True  # whether a round may be abandoned and run again
    # Takes what a program has read or written, by the name of the stream. Both are empty for "it is still awaited".
    tell: Callable[[str, bytes], None] = lambda stream, data: None


class Instance(ABC):
    """One sensor's rule, which starts when it is made. Each call changes it for good, and may raise RuleError."""

    hears_of_links_first = True  # or only after `update`, which then has no message from those neighbours

    @abstractmethod
    def open(
        self, round_number: int, weights: dict[str, float], receivers: tuple[str, ...], reading: bytes | None
    ) -> list[bytes]:
        """A payload for each of the receivers, empty for no message. `reading` is given only if it is new."""

    @abstractmethod
    def lose(self, neighbour: str) -> None: ...

    @abstractmethod
    def regain(self, neighbour: str, weight: float) -> None: ...

    @abstractmethod
    def update(self, inbox: dict[str, Any]) -> None: ...

    @abstractmethod
    def estimate(self) -> bytes: ...

    @abstractmethod
    def message_error(self, text: str) -> RuleError:
        """The error for a message that cannot be used, with whatever shows where it came from."""

    def with_floats(self, message: Any) -> Any:
        """The message, with floats where faults are to change its numbers."""
        return message

    def copy(self) -> Instance | None:
        """None if it cannot be copied."""
        return None

    def close(self, waits: bool = True) -> None:
        """Ends what it has started. Without `waits` it only begins to, so that many can end side by side."""
        return
