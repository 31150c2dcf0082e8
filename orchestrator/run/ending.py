"""Decides when a run ends. The checkers propose a status for each round, and the classes here decide on it."""

from __future__ import annotations

from polyconsensus.orchestrator.run.trace import Trace
from polyconsensus.orchestrator.verdict.goals import FinishedRound
from polyconsensus.orchestrator.verdict.network_checker import NetworkChecker
from polyconsensus.topology.number_text import counted


class Ending:
    """The usual policy: every round is judged, and the run ends as soon as the checkers give a status."""

    def looks_at(self, round_number: int) -> bool:
        """Returns whether this round is to be judged and recorded. A search saves time by skipping some.

        A round that changes what the checkers must know is judged in any case.
        """
        return True

    def verdict(self, trace: Trace, status: str | None) -> str | None:
        """Returns the status with which the run ends after the round just judged, or None to let it go on."""
        return status


class Hold:
    """Carries out `--hold`: a run has converged only once its error has stayed within tolerance for further rounds.

    Those rounds are only tested, and wait here unrecorded. If the error stays, they are thrown away, so the run reports
    just what it would have with no hold. If it does not, the run takes them back and records them after all.
    """

    def __init__(self, rounds: int) -> None:
        self.rounds = rounds
        self.status: str | None = None  # the verdict that is being tested, while a hold is under way
        self.is_met = False
        self.is_too_late = False  # the error was within tolerance at the end, when no hold could begin any more
        self.touched_in: int | None = None  # the round in which the first hold that failed began
        self.was_disturbed = False  # some hold was ended by something other than the error, such as a crash
        self._left_in: int | None = None  # the round in which the error ended that first hold, if it did
        self._has_left = False  # the error has ended the current hold
        self._began_in = 0
        self._subject = ""
        self._waiting: list[FinishedRound] = []

    def verdict(self, trace: Trace, status: str, max_rounds: int) -> str | None:
        """Returns the run's verdict for now. Where that claims convergence, it begins a hold and returns None."""
        if not self.rounds or not _claims_convergence(trace.checker, status):
            return status
        if trace.round <= max_rounds:
            self.status = status
            self._began_in = trace.round
            self._has_left = False
            self._subject = "The error" if status == "converged" else "The error of the parts that converged"
            return None
        # An earlier hold was broken after the last round. If another could begin now, the run might never end.
        self.is_too_late = status == "converged"
        return "max_rounds" if self.is_too_late else status

    def keeps(self, finished: FinishedRound, is_right: bool) -> bool:
        """Sets the round aside and returns True if the error is still within tolerance."""
        if not is_right:
            self._has_left = True
            if self.touched_in is None:
                self._left_in = finished.number
            return False
        self._waiting.append(finished)
        self.is_met = len(self._waiting) == self.rounds
        return True

    def release(self) -> list[FinishedRound]:
        """Ends the hold, met or not, and returns the rounds that were set aside."""
        if not self.is_met:
            self.was_disturbed |= not self._has_left
            if self.touched_in is None:
                self.touched_in = self._began_in
        waiting, self._waiting = self._waiting, []
        self.status = None
        return waiting

    def remark(self) -> str:
        """Returns what the verdict's message has to say about the hold."""
        sentences = []
        if self.is_met:
            sentences.append(f"{self._subject} stayed within --tol for {counted(self.rounds, 'further round')}.")
        if self.touched_in is not None:
            touched = f"{'It' if self.is_met else self._subject} had touched --tol in round {self.touched_in:,}"
            if self._left_in is None:
                sentences.append(f"{touched}, but the run changed or ended before --hold {self.rounds} was over.")
            else:
                sentences.append(f"{touched}, and left it again in round {self._left_in:,}.")
        return " ".join(sentences)


def _claims_convergence(checker: NetworkChecker, status: str) -> bool:
    """Returns whether the status says that the whole network has converged, or some part of a split one."""
    if status != "partitioned":
        return status == "converged"
    return any(group.final_status() == "converged" for group in checker.groups)
