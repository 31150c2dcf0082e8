"""Numbers and counts as people write them."""

from __future__ import annotations

from collections.abc import Sequence


def figure(value: float, digits: int = 3) -> str:
    """Rounded to this many digits. A large number is written out, as 1,160, up to a thousand million."""
    text = f"{value:.{digits}g}"
    return f"{float(text):,.0f}" if "e+" in text and abs(value) < 1e9 else text


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def in_a_row(counts: Sequence[int], most: int = 10) -> str:
    """Written as "3, 2 and 2". Of a longer list only the first are given."""
    texts = [f"{count:,}" for count in counts[:most]]
    if len(counts) > most:
        return ", ".join([*texts, "..."])
    return " and ".join(filter(None, [", ".join(texts[:-1]), texts[-1]]))
