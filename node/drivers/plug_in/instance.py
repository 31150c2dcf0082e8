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
    # Takes a stream's name, and what a program read or wrote on it. Two empty values say that an answer is awaited.
    tell: Callable[[str, bytes], None] = lambda stream, data: None


class Instance(ABC):
    """One sensor's rule, which starts when it is made. Each call changes it for good, and may raise RuleError."""

    hears_of_links_first = True  # if False, `lose` and `regain` follow `update`, which hears nothing on those links

    @abstractmethod
    def open(
        self, round_number: int, weights: dict[str, float], receivers: tuple[str, ...], reading: bytes | None
    ) -> list[bytes]:
        """Begins a round, and returns each receiver's payload, empty for none. `reading` is given only if it is new."""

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
        """Returns the error for a message that cannot be used, with whatever shows where it came from."""

    def with_floats(self, message: Any) -> Any:
        """Returns the message with floats in place of the numbers that faults are to change."""
        return message

    def copy(self) -> Instance | None:
        """Returns a copy that can go on by itself, or None if the rule cannot be copied."""
        return None

    def close(self, waits: bool = True) -> None:  # noqa: B027
        """Ends what it has started. Without `waits` it only begins to, so that many can end side by side."""
