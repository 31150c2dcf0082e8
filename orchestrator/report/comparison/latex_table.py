"""A comparison's results as a LaTeX tabular that needs no package. Users' text stays text."""

from __future__ import annotations

import re
import unicodedata

from polyconsensus.orchestrator.experiments.compare.reader import Comparison
from polyconsensus.orchestrator.experiments.compare.result_tables import comparison_table
from polyconsensus.orchestrator.experiments.compare.variants import score_of

_ESCAPES = {
    **{character: "\\" + character for character in "#$%&_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "'": r"\textquotesingle{}",
    "`": r"\textasciigrave{}",
    # These two would be read as arguments of the \\ before them.
    "[": "{[}",
    "*": "{*}",
    "ß": r"\ss{}",
}
_ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0304\u0308\u030a\u030c\u0327", "`'^~=\"rvc", strict=True))
_LEFT_OUT = ("messages sent", "messages delivered", "failures")  # to fit the width of a page


def latex_table(comparison: Comparison) -> str:
    summary = comparison.summary
    hold = summary.get("hold")
    table = comparison_table(summary["variants"], score_of(comparison.shared), comparison.varied)
    names = next(place for place, heading in enumerate(table[0]) if heading.startswith("median "))
    # Where a variant has no median, only the final error says how far it got.
    has_gaps = any(row[names] == "-" for row in table)
    left_out = _LEFT_OUT if has_gaps else (*_LEFT_OUT, "final error")
    kept = [place for place, heading in enumerate(table[0]) if heading not in left_out]
    header, *rows = (
        " & ".join(as_latex(row[place]) if place < names else _figure(row[place]) for place in kept) + r" \\"
        for row in table
    )
    lines = [
        f"% {summary['trials']:,} trials of each variant. CI is a confidence interval for the column to its left.",
        "% A failed trial counts as infinitely slow, and a dash marks a figure that falls on one.",
        *([f"% The error had to stay within the tolerance for {hold:,} further rounds."] if hold else []),
        r"\begingroup\footnotesize\setlength{\tabcolsep}{3pt}%",  # or it runs off the page of a plain article
        rf"\begin{{tabular}}{{{'l' * names}{'r' * (len(kept) - names)}}}",
        *(r"\hline", header, r"\hline", *rows, r"\hline"),
        r"\end{tabular}\endgroup",
    ]
    return "\n".join(lines) + "\n"


def as_latex(text: str) -> str:
    """Escapes the text. A character that LaTeX's own fonts lack would stop pdflatex, so it is written as its code."""
    escaped = "".join(map(_character, unicodedata.normalize("NFC", text)))
    return re.sub("-(?=-)", "-{}", escaped)  # two hyphens would become a dash


def _figure(text: str) -> str:
    return as_latex(text).replace(r" \%", r"\,\%") if text != "-" else "--"


def _character(character: str) -> str:
    if character in _ESCAPES or " " <= character <= "~":
        return _ESCAPES.get(character, character)
    letter, *marks = list(unicodedata.normalize("NFD", character))
    if letter.isascii() and letter.isalpha() and len(marks) == 1 and marks[0] in _ACCENTS:
        return f"\\{_ACCENTS[marks[0]]}{{{letter}}}"
    return f"{{[U+{ord(character):04X}]}}"
