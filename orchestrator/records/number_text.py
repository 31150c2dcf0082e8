"""Numbers and counts as people write them."""

from __future__ import annotations


def figure(value: float, digits: int = 3) -> str:
    """Rounded to this many digits. A large number is written out, as 1,160, up to a thousand million."""
    text = f"{value:.{digits}g}"
    return f"{float(text):,.0f}" if "e+" in text and abs(value) < 1e9 else text


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
