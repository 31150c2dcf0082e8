"""MATPOWER cases: each bus is a sensor, and each branch that is in service is a link.

A case in a .m file is a program. Only its literal tables are parsed, and nothing in it is evaluated.
"""

from __future__ import annotations

import re
from collections.abc import Sequence

from polyconsensus.topology.formats.common.listing import Listing, build_network
from polyconsensus.topology.network import Network
from polyconsensus.topology.number_text import counted
from polyconsensus.topology.tables.source import Source, shown

CaseRow = tuple[int | None, Sequence[str | float]]  # its line, and its cells

BRANCH_COLUMNS = 11  # up to the status. Later columns were added by later versions of the format
_ISOLATED = 4  # the type of a bus that is out of service
_COMMENTS = re.compile(r"(?m)^[ \t]*%\{[ \t]*\n(?s:.*?)(?:^[ \t]*%\}|\Z)|[%#].*")
# Many cases convert their units after the table. These are the columns that no link depends on.
_HARMLESS = {
    "branch": r"BR_[RXB]|RATE_[ABC]|TAP|SHIFT|ANGM(?:IN|AX)|[3-9]|1[023]",
    "bus": r"[PQ]D|[GB]S|V[MA]|BASE_KV|VM(?:IN|AX)|ZONE|BUS_AREA|[3-9]|1[0-3]",
}


def read_matpower(source: Source) -> Network:
    code = _COMMENTS.sub(lambda comment: "\n" * comment[0].count("\n"), source.text)
    branches = _table(source, code, "branch")
    if branches is None:
        raise source.file_error(
            "this is a MATLAB program with no table `mpc.branch = [...]`, and programs are never run. Run it in "
            "MATLAB, and save the case or the matrix with save('-v7', ...)."
        )
    if re.search(r"\.dcline\s*=", code):
        source.warn("its DC lines were not read as links. Add them to the branch table if they are.")
    return network_from_case(source, _table(source, code, "bus") or [], branches)


def network_from_case(source: Source, buses: Sequence[CaseRow], branches: Sequence[CaseRow]) -> Network:
    def whole(row: CaseRow, column: int, what: str) -> int:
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
        if whole(row, BRANCH_COLUMNS - 1, "the status of a branch") and isolated.isdisjoint(ends):
            listing.link(ends[0], ends[1], row[0])
    if unused := len(branches) - len(listing.senders):
        source.note(f"left out {counted(unused, 'row')} of the branch table as out of service.")
    if isolated:
        source.note(f"left out {counted(len(isolated), 'row')} of the bus table as isolated (type 4).")
    return build_network(listing)


def _table(source: Source, code: str, name: str) -> list[CaseRow] | None:
    """The rows of `mpc.NAME = [...]`. A later statement that could change the network is refused."""
    rows = None
    for match in re.finditer(
        rf"(?m)(?:^|[;,])[ \t]*(?:\w+\.)?{name}[ \t]*(\(.*?\))?[ \t]*=(?!=)\s*(?:\.\.\..*\s*)?", code
    ):
        line = code.count("\n", 0, match.start()) + 1
        literal = re.compile(r"\[([^\[\]]*)\][ \t]*(?:[;,\n]|\Z)").match(code, match.end())
        columns = re.findall(r"[\w:]+", (match[1] or "").partition(",")[2])
        if match[1] is None and literal is not None and rows is None:
            rows = _rows(source, literal[1], code.count("\n", 0, literal.start()) + 1)
        elif not columns or not all(re.fullmatch(_HARMLESS[name], column) for column in columns):
            raise source.error(
                line,
                f"the {name} table is cut short, or is computed or changed here, and programs are never run. Load the "
                "case in MATPOWER, and write it out with savecase.",
            )
    return rows


def _rows(source: Source, body: str, line: int) -> list[CaseRow]:
    rows: list[CaseRow] = []
    for part in re.findall(r"(?:\.\.\..*\n|[^;\n])*+[;\n]?", body):
        if cells := re.sub(r"\.\.\..*\n|[,;]", " ", part).split():
            if rows and len(cells) != len(rows[0][1]):
                raise source.error(
                    line, f"this row has {len(cells)} cells, and the table's first has {len(rows[0][1])}. Correct it."
                )
            rows.append((line, cells))
        line += part.count("\n")
    return rows
