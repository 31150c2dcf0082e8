"""Results go to standard output, and everything else to standard error. Colour is for terminals only."""

from __future__ import annotations

import contextlib
import os
import re
import sys
from collections.abc import Iterable, Mapping
from typing import Any

# A sensor's name must not be able to move the cursor or recolour the verdict.
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def harmless(text: str) -> str:
    """Returns the text with its control characters written as escapes."""
    return _CONTROL.sub(lambda found: f"\\x{ord(found[0]):02x}", text)


def tell(text: str) -> None:
    """Prints a remark on standard error."""
    with contextlib.suppress(OSError):  # a closed or full standard error must not end a run
        print(harmless(text), file=sys.stderr, flush=True)


def print_json(value: Mapping[str, Any]) -> None:
    from polyconsensus.orchestrator.records.json_text import to_json

    print(to_json(value, indent=2, ascii_only=True))


def print_headline(word: str, sentence: str, is_good: bool) -> None:
    import typer  # not above, since an agent does without it

    if "NO_COLOR" not in os.environ:
        word = typer.style(word, fg="green" if is_good else "red", bold=True)
    typer.echo(f"{word}: {harmless(sentence)}")


def print_fields(fields: Iterable[tuple[str, str]]) -> None:
    """Prints names and texts in two columns, leaving out those whose text is empty."""
    shown = [(name, text) for name, text in fields if text]
    width = max(len(name) for name, _ in shown)
    for name, text in shown:
        print(f"  {name:<{width}}  {harmless(text)}")
