"""Files of numeric arrays. An array's shape tells what it holds: a matrix, positions or pairs of sensors.

NumPy's .npy and .npz, and SciPy's sparse .npz, are read by those libraries once each array's header is checked.
Nothing is unpickled.
"""

from __future__ import annotations

import io
import math
import zipfile
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray
from scipy import sparse

from polyconsensus.topology import limits
from polyconsensus.topology.errors import no_effect
from polyconsensus.topology.formats.common import matrices
from polyconsensus.topology.formats.common.listing import Listing, build_network
from polyconsensus.topology.formats.common.placement import link_in_plane, link_unnamed_degrees
from polyconsensus.topology.network import Network
from polyconsensus.topology.tables.source import Source, listed, shown
from polyconsensus.topology.tables.text import ZIP_MAGIC, open_archive

Array: TypeAlias = "NDArray[Any] | sparse.coo_array[Any, Any]"


def is_numpy(source: Source, data: bytes) -> bool:
    if data.startswith(ZIP_MAGIC):
        return any(name.endswith(".npy") for name in open_archive(data, source.path).namelist())
    return data.startswith(npy.MAGIC_PREFIX)


def read_numpy(source: Source, data: bytes) -> Network:
    source.understood["format"] = "a NumPy array"
    with source.reporting_damage("NumPy file"):
        if data.startswith(ZIP_MAGIC):
            array = _from_archive(source, data, open_archive(data, source.path), source.sheet)
        else:
            _refuse_choice(source, source.sheet)
            array = _load(source, data)
    return network_from_array(source, array, first_id=0)


def _from_archive(source: Source, data: bytes, archive: zipfile.ZipFile, wanted: str | None) -> Array:
    names = [name.removesuffix(".npy") for name in archive.namelist() if name.endswith(".npy")]
    if not {"format", "shape", "data"} <= set(names):
        return _load(source, archive.read(choose_array(source, names, wanted) + ".npy"))
    _refuse_choice(source, wanted)
    for name in names:
        _check_header(source, archive.read(name + ".npy"))
    return checked_sparse(source, sparse.load_npz(io.BytesIO(data)))


def _load(source: Source, data: bytes) -> NDArray[Any]:
    _check_header(source, data)
    return npy.read_array(io.BytesIO(data), allow_pickle=False)


def _check_header(source: Source, data: bytes) -> None:
    """NumPy takes the memory that a header asks for before it looks for the data."""
    file = io.BytesIO(data)
    read_header = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
    shape, _, dtype = read_header(file)
    if dtype.hasobject:
        raise source.file_error(
            "the array holds Python objects as a pickle, which is never loaded, as it can run any code. Save an "
            "array of numbers, or a sparse matrix with scipy.sparse.save_npz."
        )
    if math.prod(shape) * max(dtype.itemsize, 1) > len(data) - file.tell():
        raise ValueError(f"it is too short for its shape {shape}")


def _refuse_choice(source: Source, wanted: str | None) -> None:
    if wanted is not None:
        raise source.file_error(no_effect("--sheet", "on a file that holds one array with no name"))


def choose_array(source: Source, names: Sequence[str], wanted: str | None) -> str:
    if not names:
        raise source.file_error("the file holds no array of numbers. Save the network's matrix in it.")
    if wanted is None and len(names) > 1:
        raise source.file_error(f"the file has several arrays: {listed(names, 20)}. Choose one with --sheet.")
    if wanted is not None and wanted not in names:
        raise source.file_error(f"there is no array {shown(wanted)} for --sheet. It has {listed(names, 20)}.")
    return wanted or names[0]


def checked_sparse(source: Source, matrix: Any) -> Array:
    """SciPy trusts a stored matrix's indices, and would read past its memory by them."""
    limits.check_nodes(max(matrix.shape), source.place())
    if hasattr(matrix, "check_format"):
        matrix.check_format(full_check=True)
    entries = sparse.coo_array(matrix)
    entries.sum_duplicates()
    return entries


def network_from_array(source: Source, array: Array, first_id: int) -> Network:
    """Rows are sensors, numbered from `first_id` as the program that wrote the file numbers them."""
    kind, shape = source.file_format, " × ".join(map(str, array.shape)) or "a single number"
    if array.dtype.kind not in "biuf":
        raise source.file_error(f"the array holds {array.dtype.name}, not real numbers. Convert it, or save as CSV.")
    if array.ndim == 2 and min(array.shape) > 0:
        height, width = array.shape
        if height == width and kind not in ("edges", "positions"):
            return _read_square(_numbered(source, height, first_id), array)
        if isinstance(array, np.ndarray):
            if width in (2, 3) and (kind == "positions" or (kind is None and source.radius is not None)):
                return _read_positions(_numbered(source, height, first_id), array)
            if 2 in (height, width) and kind in (None, "edges") and _holds_ids(array):
                return _read_pairs(source, array if width == 2 else array.T)
    raise source.file_error(
        f"the array is {shape}, so it may be readings, but is no network. Give a square matrix, two columns of "
        "sensor numbers, or two or three columns of positions with --radius."
    )


def _numbered(source: Source, size: int, first_id: int) -> Listing:
    limits.check_nodes(size, source.place())
    listing = Listing(source)
    listing.number_sensors(range(first_id, first_id + size))
    source.note(f"sensors are numbered from {first_id} in row order.")
    return listing


def _read_square(listing: Listing, array: Array) -> Network:
    source, size = listing.source, len(listing.sensors)
    if isinstance(array, np.ndarray):
        limits.check_links(int(np.count_nonzero(array)) // 2, source.place())
        rows, columns = np.nonzero(array)
        values = array[rows, columns].astype(np.float64)
    else:
        rows, columns, values = array.row.astype(np.intp), array.col.astype(np.intp), array.data.astype(np.float64)
    if matrices.wants_distances(source, size, rows, columns, values):
        if not isinstance(array, np.ndarray):
            return matrices.network_from_distances(listing, rows, columns, values)
        limits.check_links(size * (size - 1) // 2, source.place(), "Save the distances as a sparse matrix.")
        return matrices.network_from_distance_matrix(listing, array.astype(np.float64))

    chances = matrices.wants_probabilities(listing)
    if len(odd := np.flatnonzero(~((values >= 0) & (values <= 1) if chances else np.isfinite(values)))):
        names, place = list(listing.sensors), odd[0]
        problem = "not between 0 and 1. Write a fraction." if chances else "not finite. Write 0 for no link."
        raise source.file_error(
            f"the entry of row {names[rows[place]]} and column {names[columns[place]]} is {values[place]:g}, which "
            f"is {problem} For distances, pass --topology-format distances with --radius."
        )
    return matrices.network_from_entries(listing, rows, columns, values, chances)


def _read_positions(listing: Listing, array: NDArray[Any]) -> Network:
    source = listing.source
    listing.positions = array.astype(np.float64)
    if len(odd := np.flatnonzero(~(np.abs(listing.positions) <= limits.MAGNITUDE).all(axis=1))):
        name = list(listing.sensors)[odd[0]]
        raise source.file_error(f"the position of sensor {name} is missing or not finite. Fill it in.")
    if array.shape[1] == 3 and (np.diff(listing.positions[:, 0]) == 1).all():
        source.warn("the columns were read as x, y and z, though the first counts up. If it holds ids, delete it.")
    return link_unnamed_degrees(listing) if source.in_metres and array.shape[1] == 2 else link_in_plane(listing)


def _holds_ids(array: NDArray[Any]) -> bool:
    return array.dtype.kind != "b" and bool(((array >= 0) & (array <= 2.0**53) & (array == np.floor(array))).all())


def _read_pairs(source: Source, pairs: NDArray[Any]) -> Network:
    limits.check_links(len(pairs), source.place())
    numbers, places = np.unique(pairs.astype(np.int64), return_inverse=True)
    limits.check_nodes(len(numbers), source.place())
    listing = Listing(source)
    listing.number_sensors(numbers.tolist())
    listing.senders, listing.receivers = places.reshape(-1, 2).T.tolist()
    source.note("each pair of numbers was read as a link. If they are positions, pass --radius.")
    return build_network(listing)
