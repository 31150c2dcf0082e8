"""Matrix Market, parsed by SciPy once every line is checked: left alone, it reads `0,5` as 0.

The format has no names and no probabilities, so our exports carry both in comments, which other readers skip.
"""

from __future__ import annotations

import io
import json
import re

import numpy as np
from scipy import sparse

from polyconsensus.topology import limits
from polyconsensus.topology.formats.common import matrices
from polyconsensus.topology.formats.common.listing import Listing
from polyconsensus.topology.network import Network
from polyconsensus.topology.tables.source import Source, shown

IDS_COMMENT = "% sensor ids: "
PROBABILITY_COMMENT = "% values: up_probability"

_BANNER = re.compile(
    r"%+\s*matrixmarket\s+matrix\s+(coordinate|array)\s+(pattern|real|double|integer|unsigned-integer)"
    r"\s+(general|symmetric|skew-symmetric|hermitian)",
    re.IGNORECASE,
)
_WHOLE = "[0-9]{1,15}"
_REAL = r"[-+]?(?:[0-9]++\.?[0-9]*+|\.[0-9]+)(?:[eE][-+]?[0-9]{1,3})?"


def read_matrix_market(source: Source) -> Network:
    import scipy.io

    filled = [(number, text) for number, line in enumerate(source.text.split("\n"), 1) if (text := line.strip())]
    banner = _BANNER.fullmatch(filled[0][1])
    rows = [(number, " ".join(text.split())) for number, text in filled if not text.startswith("%")]
    if banner is None or not rows:
        raise source.error(
            filled[0][0],
            "a Matrix Market file starts like `%%MatrixMarket matrix coordinate real symmetric` (real, integer or "
            "pattern), and then gives its size. Correct that, or name the real format with --topology-format.",
        )
    layout, field, symmetry = (word.lower() for word in banner.groups())
    dense, valued = layout == "array", layout == "array" or field != "pattern"
    size = _checked_size(source, rows, dense, symmetry)
    _check_entries(source, rows[1:], size, dense, valued)

    # A stored triangle is left as it is, so that its mirror image is not counted among the repeats.
    kind = f"{layout} {'real' if valued else 'pattern'} {symmetry if dense else 'general'}"
    body = "".join(text.replace("+", "") + "\n" for _, text in rows)
    stored = scipy.io.mmread(io.BytesIO(f"%%MatrixMarket matrix {kind}\n{body}".encode()))
    matrix = sparse.coo_array(stored)

    listing = _sensors(source, filled, size)
    senders, receivers = matrix.row.astype(np.intp), matrix.col.astype(np.intp)
    values = matrix.data.astype(np.float64)
    if matrices.wants_distances(source, size, senders, receivers, values):
        if not valued:
            raise source.file_error("a pattern matrix has no distances. Leave out --topology-format and --radius.")
        if dense:
            return matrices.network_from_distance_matrix(listing, np.asarray(stored, np.float64))
        return matrices.network_from_distances(listing, senders, receivers, values)
    chances = matrices.wants_probabilities(listing) or any(text == PROBABILITY_COMMENT for _, text in filled)
    if chances:
        _check_probabilities(source, rows[1:], valued)
    if symmetry != "general" and not dense:
        senders, receivers = np.maximum(senders, receivers), np.minimum(senders, receivers)
    return matrices.network_from_entries(listing, senders, receivers, values, chances)


def _checked_size(source: Source, rows: list[tuple[int, str]], dense: bool, symmetry: str) -> int:
    line, text = rows[0]
    if not re.fullmatch(" ".join([_WHOLE] * (2 if dense else 3)), text):
        wanted = "rows and columns" if dense else "rows, columns and entries"
        raise source.error(line, f"{shown(text)} is not the matrix's size. Give its numbers of {wanted}.")
    size, width, *stated = map(int, text.split())
    if size != width or size == 0:
        raise source.error(line, f"the matrix is {size} × {width}. Give it one row and one column for each sensor.")
    limits.check_nodes(size, source.place(line))
    stored = {"general": size * size, "skew-symmetric": size * (size - 1) // 2}.get(symmetry, size * (size + 1) // 2)
    entries = stored if dense else stated[0]
    limits.check_links(entries, source.place(line))
    if entries != len(rows) - 1:
        raise source.error(
            line, f"this promises {entries:,} entries, and {len(rows) - 1:,} follow. Check that it was saved whole."
        )
    return size


def _check_entries(source: Source, rows: list[tuple[int, str]], size: int, dense: bool, valued: bool) -> None:
    parts = {} if dense else {"row": f"({_WHOLE})", "column": f"({_WHOLE})"}
    parts |= {"value": _REAL} if valued else {}
    entry = re.compile(" ".join(parts.values()))
    for line, text in rows:
        match = entry.fullmatch(text)
        if match is None:
            raise source.error(line, f"{shown(text)} is not `{' '.join(parts)}`. Write plain numbers, like 3 or 0.5.")
        if not all(1 <= int(index) <= size for index in match.groups()):
            raise source.error(line, f"{shown(text)} is outside the matrix. Number rows and columns from 1 to {size}.")


def _check_probabilities(source: Source, rows: list[tuple[int, str]], valued: bool) -> None:
    if not valued:
        raise source.file_error("a pattern matrix has no values. Leave out --probability-column.")
    for line, text in rows:
        if not 0 <= float(value := text.rpartition(" ")[2]) <= 1:
            raise source.error(line, f"the probability {shown(value)} is not between 0 and 1. Write a fraction.")


def _sensors(source: Source, filled: list[tuple[int, str]], size: int) -> Listing:
    listing = Listing(source, any_id=True)
    comment = next(((line, text) for line, text in filled if text.startswith(IDS_COMMENT)), None)
    if comment is None:
        listing.number_sensors(range(1, size + 1))
        return listing
    try:
        ids = json.loads(comment[1].removeprefix(IDS_COMMENT))
    except (ValueError, RecursionError):
        ids = None
    if not isinstance(ids, list) or len(ids) != size or not all(isinstance(name, str) for name in ids):
        raise source.error(comment[0], f"this is not a JSON list of {size} quoted ids. Correct it, or delete the line.")
    for name in ids:
        listing.declare(name, comment[0])
    return listing
