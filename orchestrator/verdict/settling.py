"""The settling time and the peak of a run's error, after its start and after each disturbance."""

from __future__ import annotations

from typing import TypedDict

_MOST_KEPT = 1_000  # responses. A run that has more keeps the first ones and the last


class Response(TypedDict):
    """How the error answered one disturbance, up to the next. It is an entry of `settling` in the summary."""

    round: int
    cause: str
    peak: float
    peak_round: int
    settling_rounds: int | None  # None if the error was not within the tolerance when the next disturbance came


class Settling:
    def __init__(self) -> None:
        self.peak = 0.0  # of the whole run
        self._responses: list[Response] = []
        self._causes = ["start"]  # those that take effect in the next round
        self._last_round = -1
        self._last_round_outside = -1

    def disturb(self, cause: str) -> None:
        self._causes.append(cause)

    def add(self, round_number: int, error: float, is_within: bool) -> None:
        if round_number == 1:
            self._causes = []  # what acts from the first round on is part of the start
        if self._causes:
            if self._responses:
                self._responses[-1] = self._closed()
            del self._responses[_MOST_KEPT - 1 :]
            cause = ", ".join(dict.fromkeys(self._causes))
            self._responses.append(
                Response(round=round_number, cause=cause, peak=0.0, peak_round=round_number, settling_rounds=None)
            )
            self._causes = []
        self._last_round = round_number
        if not is_within:
            self._last_round_outside = round_number
        if not error <= (response := self._responses[-1])["peak"]:  # keeps a NaN
            response["peak"] = error
            response["peak_round"] = round_number
            self.peak = self.peak if error <= self.peak else error

    def responses(self, has_succeeded: bool) -> list[Response]:
        """In a run that fell short, the last error has not settled, even if it happened to be within the tolerance."""
        return [*self._responses[:-1], self._closed() if has_succeeded else self._responses[-1]]

    def _closed(self) -> Response:
        response = self._responses[-1].copy()
        if self._last_round_outside < self._last_round:
            response["settling_rounds"] = max(self._last_round_outside + 1 - response["round"], 0)
        return response
