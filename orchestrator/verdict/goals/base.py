"""What every goal provides. The rest of the product asks a goal these questions, and never which goal it is."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Score:
    """The number by which runs with the same goal are ranked. Lower is better."""

    key: str  # in the summary. The design's forecast of it is `predicted_` followed by this key
    label: str
    is_count: bool  # a count is shown in full, and any other number to three digits

    def text(self, value: float) -> str:
        return f"{value:,.2f}".rstrip("0").removesuffix(".") if self.is_count else f"{value:.3g}"


class Goal:
    tolerance = 0.0  # the relative error at which the run ends. With 0, it runs every round
    score: Score | None = None  # None where nothing ranks the runs
    has_fixed_answer = True  # the right answer stays the same, unless a fault changes it
    is_timed_like_standard = False  # the standard method's rounds and the Krylov bound measure the same task
    caveat = ""  # what a page must tell its reader about the error that it plots

    # The summary's numbers that a page shows beside the score, by their labels.
    details: tuple[tuple[str, str], ...] = ()

    @property
    def has_tolerance(self) -> bool:
        return self.tolerance > 0

    @property
    def success(self) -> str:
        """The status of a run that went well."""
        return "converged" if self.has_tolerance else "completed"
