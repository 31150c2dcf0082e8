"""NumPy's .npy and .npz, and SciPy's sparse .npz, read by those libraries once each array's header is checked."""

from __future__ import annotations

import io
import math
import zipfile
from typing import Any

from numpy.lib import format as npy
from numpy.typing import NDArray
from scipy import sparse

from polyconsensus.topology.errors import no_effect
from polyconsensus.topology.formats.arrays.contents import Array, checked_sparse, choose_array, network_from_array
from polyconsensus.topology.network import Network
from polyconsensus.topology.tables.source import Source
from polyconsensus.topology.tables.text import ZIP_MAGIC, open_archive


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
