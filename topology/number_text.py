"""Numbers and counts as people write them."""

from __future__ import annotations

from collections.abc import Sequence


def figure(value: float, digits: int = 3) -> str:
    """Returns the value rounded to this many digits. A large one is written out, as 1,160, up to a thousand million."""
    text = f"{value:.{digits}g}"
    return f"{float(text):,.0f}" if "e+" in text and abs(value) < 1e9 else text


def counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def first_few(texts: Sequence[str], most: int) -> str:
    """Joins the texts with commas, and ends in "..." where there are more than `most`."""
    return ", ".join(texts if len(texts) <= most else [*texts[:most], "..."])


def in_a_row(counts: Sequence[int], most: int = 10) -> str:
    """Returns the counts as "3, 2 and 2". Of a longer list than `most`, it gives only the first ones."""
    texts = [f"{count:,}" for count in counts[:most]]
    if len(counts) > most:
        return ", ".join([*texts, "..."])
    return " and ".join(filter(None, [", ".join(texts[:-1]), texts[-1]]))
