"""How much input is accepted. Each limit is checked before the memory that it guards is taken."""

import numpy as np

from polyconsensus.topology.errors import InputError

FILE_BYTES = 256 * 2**20  # after decompression too
FILE_LINES = 10_000_000
FILE_CELLS = 20_000_000  # words and separators
FILE_ELEMENTS = 5_000_000  # XML tags, and JSON or GML brackets
NESTING = 100
NODES = 2_000_000
LINKS = 25_000_000
MAGNITUDE = 1e150  # squares of such numbers, and sums of those, still fit a float64


def check_text(text: str, origin: str) -> None:
    """Refuses a text with too many lines, tags or cells. Once parsed, each of those takes many times its bytes."""

    def refuse_over(count: int, limit: int, parts: str) -> None:
        if count > limit:
            raise InputError(f"{origin} is over the limit of {limit:,} {parts}. Use a smaller file.")

    refuse_over(text.count("\n"), FILE_LINES, "lines")
    refuse_over(sum(map(text.count, "<[{")), FILE_ELEMENTS, "tags or brackets")
    if len(text) > FILE_CELLS:
        blank = np.frombuffer(text.encode("ascii", "replace"), np.uint8) <= ord(" ")
        words = int(np.count_nonzero(blank[1:] > blank[:-1]))
        refuse_over(max(words, sum(map(text.count, ",;|\t"))), FILE_CELLS, "cells or words")


def check_nodes(count: int, origin: str) -> None:
    if count > NODES:
        raise InputError(f"{origin}: {count:,} sensors are over the limit of {NODES:,}. Use a smaller network.")


def check_links(count: int, origin: str, way_out: str = "Use a smaller or sparser network.") -> None:
    if count > LINKS:
        raise InputError(f"{origin}: {count:,} links are over the limit of {LINKS:,}. {way_out}")


def check_nesting(depth: int, origin: str) -> None:
    if depth > NESTING:
        raise InputError(
            f"{origin}: the nesting is deeper than the limit of {NESTING} levels. Export the network again, "
            "with only its nodes and links."
        )
