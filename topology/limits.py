"""How much input is accepted. Each limit is checked before the memory that it guards is taken."""

from topology.errors import InputError

FILE_BYTES = 256 * 2**20  # after decompression too
FILE_LINES = 10_000_000
NESTING = 100
NODES = 2_000_000
LINKS = 25_000_000
MAGNITUDE = 1e150  # squares of such numbers, and sums of those, still fit a float64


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
