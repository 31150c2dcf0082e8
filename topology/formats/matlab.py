"""MATLAB's .mat up to version 7, and MATPOWER's cases in a .mat or a .m file.

SciPy reads a .mat only once its structure is checked. It decompresses without limit and trusts every size and type
code, so a damaged file could bring it down.

In a case, each bus is a sensor, and each branch that is in service is a link. A .m file is a program. Only its literal
tables are parsed, and nothing in it is evaluated.
"""

from __future__ import annotations

import io
import math
import re
import struct
import warnings
import zlib
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from polyconsensus.topology import limits
from polyconsensus.topology.formats.arrays import checked_sparse, choose_array, network_from_array
from polyconsensus.topology.formats.common.listing import Listing, build_network
from polyconsensus.topology.network import Network
from polyconsensus.topology.number_text import counted
from polyconsensus.topology.tables.source import Source, shown

_HEADER_BYTES = 128
_ARRAY, _COMPRESSED = 14, 15
_PLAIN_TYPES = (1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18)
_CONTAINERS, _SPARSE, _OPAQUE = (1, 2, 3, 16), 5, 17  # classes of array
_NUMERIC = range(5, 16)
_PLAIN_PARTS = dict.fromkeys(_NUMERIC, 4) | {1: 3, 2: 5, 3: 6, 4: 4, _SPARSE: 6, 16: 3, _OPAQUE: 4}  # by class
_COMPLEX = 0x800

_CaseRow = tuple[int | None, Sequence[str | float]]  # its line, and its cells
_BRANCH_COLUMNS = 11  # up to the status. Later columns were added by later versions of the format
_ISOLATED = 4  # the type of a bus that is out of service
_COMMENTS = re.compile(r"(?m)^[ \t]*%\{[ \t]*\n(?s:.*?)(?:^[ \t]*%\}|\Z)|[%#].*")
# Many cases convert their units after the table. These are the columns that no link depends on.
_HARMLESS = {
    "branch": r"BR_[RXB]|RATE_[ABC]|TAP|SHIFT|ANGM(?:IN|AX)|[3-9]|1[023]",
    "bus": r"[PQ]D|[GB]S|V[MA]|BASE_KV|VM(?:IN|AX)|ZONE|BUS_AREA|[3-9]|1[0-3]",
}


def is_matlab(source: Source, data: bytes) -> bool:
    """Version 4 has no mark, and is known by its name and its first number."""
    is_named = source.path.name.lower().removesuffix(".gz").endswith(".mat")
    is_version_4 = is_named and re.match(rb"[\x00-\x34]\0\0\0|\0\0[\x03\x04]", data)
    return bool(is_version_4 or re.match(rb"MATLAB \d\.\d MAT-file", data))


def read_matlab(source: Source, data: bytes) -> Network:
    """A MATPOWER case, if the file holds one and no other array is asked for."""
    arrays = _matlab_arrays(source, data)
    cases = [
        name
        for name, array in arrays.items()
        if name.rpartition(".")[2] == "branch" and _is_table(array) and array.shape[1] >= _BRANCH_COLUMNS
    ]
    cases = [name for name in cases if source.sheet in (None, name, name.rpartition(".")[0])]
    if not cases and source.file_format == "matpower":
        raise source.file_error("there is no MATPOWER branch table in it. Leave out --topology-format.")
    if not cases or source.file_format not in (None, "matpower") or source.is_lenient:  # old releases knew no cases
        return _network_from_variable(source, arrays)
    name = choose_array(source, cases, None)
    buses = arrays.get(name.removesuffix("branch") + "bus")
    tables = (buses.tolist() if buses is not None and _is_table(buses) else [], arrays[name].tolist())
    return _network_from_case(source, *([(None, row) for row in table] for table in tables))


def _network_from_variable(source: Source, arrays: dict[str, Any]) -> Network:
    # A count or a setting that is saved beside the matrix is no rival to it.
    names = [name for name, array in arrays.items() if array.shape != (1, 1)] or list(arrays)
    name = choose_array(source, names, source.sheet)
    source.understood["format"] = f"the MATLAB array {shown(name)}"
    with source.reporting_damage("MATLAB file"):
        array = checked_sparse(source, arrays[name]) if sparse.issparse(arrays[name]) else arrays[name]
    return network_from_array(source, array, first_id=1)


def _matlab_arrays(source: Source, data: bytes) -> dict[str, Any]:
    import scipy.io

    if data.startswith(b"MATLAB 7.3") or data.startswith(b"\x89HDF", 512):
        raise source.file_error("this is MATLAB's HDF5 format, version 7.3. Save it again with save(..., '-v7').")
    with source.reporting_damage("MATLAB file"), warnings.catch_warnings(action="ignore"):  # of non-numeric variables
        if data.startswith(b"MATLAB"):
            _Structure(source, "<" if data[126:128] == b"IM" else ">").check(memoryview(data)[_HEADER_BYTES:])
        variables = scipy.io.loadmat(io.BytesIO(data))  # type: ignore[arg-type]  # the stubs know only paths
        return dict(found for name in variables if name[:2] != "__" for found in _arrays(name, variables[name]))


def _is_table(array: Any) -> bool:
    return isinstance(array, np.ndarray) and array.ndim == 2


def _arrays(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    """A struct's fields go by names such as `Problem.A`."""
    if sparse.issparse(value) or (isinstance(value, np.ndarray) and value.dtype.kind in "biufc" and value.size):
        yield name, value
    elif type(value) is np.ndarray and value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from _arrays(f"{name}.{field}", value[field].item())


class _Structure:
    def __init__(self, source: Source, order: str) -> None:
        self._source, self._order = source, order
        self._room, self._parts = limits.FILE_BYTES, 0

    def check(self, data: memoryview) -> None:
        for kind, content in self._elements(data):
            if kind == _COMPRESSED:
                unpacked = zlib.decompressobj().decompress(content, self._room + 1)
                self._room -= len(unpacked)
                if self._room < 0:
                    size = f"{limits.FILE_BYTES // 2**20} MiB"
                    raise self._source.file_error(f"once decompressed, it is over the limit of {size}. Save less.")
                kind, content = next(self._elements(memoryview(unpacked)))
            if kind != _ARRAY:
                raise ValueError("a variable is not an array")
            self._check_array(content, 1)

    def _check_array(self, data: memoryview, depth: int) -> None:
        limits.check_nesting(depth, self._source.place())
        if not (parts := list(self._elements(data))):
            return
        (flags,) = struct.unpack_from(self._order + "I", parts[0][1])
        array_class, inner = flags & 0xFF, [content for kind, content in parts if kind == _ARRAY]
        # Flags, shape and name come first. Then come the numbers, or the names of fields and the arrays inside.
        plain = _PLAIN_PARTS.get(array_class, 0) + bool(flags & _COMPLEX and array_class in _NUMERIC)
        is_whole = len(parts[0][1]) == 8 and len(parts) == plain + len(inner)
        is_whole = is_whole and all(kind in _PLAIN_TYPES for kind, _ in parts[:plain])
        if is_whole and array_class != _OPAQUE:
            shape = np.frombuffer(parts[1][1], self._order + "i4").tolist()
            most = max(len(inner), 1) if array_class in _CONTAINERS else len(data)
            is_whole = len(shape) > 1 and min(shape) >= 0 and (array_class == _SPARSE or math.prod(shape) <= most)
        if not is_whole:
            raise ValueError("an array does not hold what it declares")
        for content in inner:
            self._check_array(content, depth + 1)

    def _elements(self, data: memoryview) -> Iterator[tuple[int, memoryview]]:
        offset = 0
        while offset < len(data):
            self._parts += 1
            if self._parts > limits.FILE_ELEMENTS:
                raise self._source.file_error(f"it is over the limit of {limits.FILE_ELEMENTS:,} parts. Save less.")
            kind, size = struct.unpack_from(self._order + "II", data, offset)
            if kind >> 16:  # up to four bytes share the tag
                yield kind & 0xFFFF, data[offset + 4 : offset + 4 + min(kind >> 16, 4)]
                size = 0
            elif offset + 8 + size > len(data):
                raise ValueError("a part is longer than the file")
            else:
                yield kind, data[offset + 8 : offset + 8 + size]
            offset += 8 + size + (0 if kind == _COMPRESSED else -size % 8)


def read_matpower(source: Source) -> Network:
    code = _COMMENTS.sub(lambda comment: "\n" * comment[0].count("\n"), source.text)
    branches = _literal_table(source, code, "branch")
    if branches is None:
        raise source.file_error(
            "this is a MATLAB program with no table `mpc.branch = [...]`, and programs are never run. Run it in "
            "MATLAB, and save the case or the matrix with save('-v7', ...)."
        )
    if re.search(r"\.dcline\s*=", code):
        source.warn("its DC lines were not read as links. Add them to the branch table if they are.")
    return _network_from_case(source, _literal_table(source, code, "bus") or [], branches)


def _network_from_case(source: Source, buses: Sequence[_CaseRow], branches: Sequence[_CaseRow]) -> Network:
    def whole(row: _CaseRow, column: int, what: str) -> int:
        line, cells = row
        text = str(cells[column]) if column < len(cells) else ""
        if not re.fullmatch(r"[0-9]{1,15}(?:\.0*)?", text):
            raise source.error(line, f"{what} is {shown(text)}. Write a whole number in column {column + 1}.")
        return int(float(text))

    source.understood.update(format="a MATPOWER case", ends="the links are the branches in service")
    listing, isolated = Listing(source), set()
    for row in buses:
        name = str(whole(row, 0, "the number of a bus"))
        if whole(row, 1, "the type of a bus") == _ISOLATED:
            isolated.add(name)
        else:
            listing.declare(name, row[0])
    for row in branches:
        ends = [str(whole(row, column, "the bus at the end of a branch")) for column in (0, 1)]
        for name in ends:
            if buses and name not in listing.sensors and name not in isolated:
                raise source.error(row[0], f"a branch ends at bus {name}, which the bus table lacks. Add it there.")
            if not buses:
                listing.meet(name, row[0])
        if whole(row, _BRANCH_COLUMNS - 1, "the status of a branch") and isolated.isdisjoint(ends):
            listing.link(ends[0], ends[1], row[0])
    if unused := len(branches) - len(listing.senders):
        source.note(f"left out {counted(unused, 'row')} of the branch table as out of service.")
    if isolated:
        source.note(f"left out {counted(len(isolated), 'row')} of the bus table as isolated (type 4).")
    return build_network(listing)


def _literal_table(source: Source, code: str, name: str) -> list[_CaseRow] | None:
    """The rows of `mpc.NAME = [...]`. A later statement that could change the network is refused."""
    rows = None
    for match in re.finditer(
        rf"(?m)(?:^|[;,])[ \t]*(?:\w+\.)?{name}[ \t]*(\(.*?\))?[ \t]*=(?!=)\s*(?:\.\.\..*\s*)?", code
    ):
        line = code.count("\n", 0, match.start()) + 1
        literal = re.compile(r"\[([^\[\]]*)\][ \t]*(?:[;,\n]|\Z)").match(code, match.end())
        columns = re.findall(r"[\w:]+", (match[1] or "").partition(",")[2])
        if match[1] is None and literal is not None and rows is None:
            rows = _literal_rows(source, literal[1], code.count("\n", 0, literal.start()) + 1)
        elif not columns or not all(re.fullmatch(_HARMLESS[name], column) for column in columns):
            raise source.error(
                line,
                f"the {name} table is cut short, or is computed or changed here, and programs are never run. Load the "
                "case in MATPOWER, and write it out with savecase.",
            )
    return rows


def _literal_rows(source: Source, body: str, line: int) -> list[_CaseRow]:
    rows: list[_CaseRow] = []
    for part in re.findall(r"(?:\.\.\..*\n|[^;\n])*+[;\n]?", body):
        if cells := re.sub(r"\.\.\..*\n|[,;]", " ", part).split():
            if rows and len(cells) != len(rows[0][1]):
                raise source.error(
                    line, f"this row has {len(cells)} cells, and the table's first has {len(rows[0][1])}. Correct it."
                )
            rows.append((line, cells))
        line += part.count("\n")
    return rows
