"""Matches a table's ids to the network's sensors, and answers for those that only one of them has."""

from __future__ import annotations

import unicodedata
from collections import Counter
from collections.abc import Sequence

import numpy as np

from polyconsensus.topology.network import Indices
from polyconsensus.topology.number_text import counted
from polyconsensus.topology.readings.parsing.request import Request
from polyconsensus.topology.tables.cells import as_text_cell
from polyconsensus.topology.tables.numerals import rough_value
from polyconsensus.topology.tables.rows import Row
from polyconsensus.topology.tables.source import Source, listed, shown
from polyconsensus.topology.tables.table import Table, folded
from polyconsensus.topology.tables.text import UNDECODED, readings_by_code_page, undecoded_error


class Sensors:
    def __init__(self, ids: Sequence[str], request: Request) -> None:
        self.ids, self._request = ids, request
        self.places = _places_by_spelling(ids)
        self._unknown: dict[str, None] = {}

    def find(self, table: Table, row: Row, column: int) -> int | None:
        """The place of the sensor that the cell names. None for one that --drop-unknown leaves out."""
        if (sensor := self.places.get(row.cell(column))) is not None:  # a network may call a sensor "NA"
            return sensor
        name = table.id_in(row, column)
        if UNDECODED.search(name):
            # The network's own ids can settle the code page.
            fits = {self.places[text] for text in readings_by_code_page(name).values() if text in self.places}
            if len(fits) == 1:
                return fits.pop()
            if fits or not self._request.drop_unknown:
                raise undecoded_error(table.source.place(row.line), name)
        if not self._request.drop_unknown:
            if alike := self._alike([name]):
                advice = f"Ids must match as written: the network has {shown(alike[1])}."
            else:
                advice = f"Correct the id, or leave it out with --drop-unknown. The network has {listed(self.ids, 5)}."
            raise table.source.error(row.line, f"sensor {shown(name)} is not in the network. {advice}")
        self._unknown[name] = None
        return None

    def allow_any_case(self, cells: Sequence[str]) -> bool:
        """Lets each of these cells stand for the one sensor whose id differs from it only in letter case."""
        by_fold = Counter(map(folded, self.ids))
        places = {folded(name): place for place, name in enumerate(self.ids) if by_fold[folded(name)] == 1}
        found = {cell: places[folded(cell)] for cell in cells if cell not in self.places and folded(cell) in places}
        self.places.update(found)
        return bool(found)

    def account_for(self, source: Source, present: Indices, when: str = "") -> None:
        """Notes or refuses the sensors that are left out, given those that have a reading."""
        if unknown := list(self._unknown):
            source.note(f"left out {counted(len(unknown), 'sensor')} ({listed(unknown)}) that the network lacks.")
            if alike := self._alike(unknown):
                source.warn(
                    f"--drop-unknown left out {shown(alike[0])}, though the network has {shown(alike[1])}. "
                    "Ids must match as written."
                )
        if not len(present):
            way_out = "Fill them in, or choose another --column."
            if unknown:
                way_out = f"The file has {listed(unknown, 5)}, and the network {listed(self.ids, 5)}. Make them match."
            raise source.file_error(f"no sensor has a reading{when}. {way_out}")
        if absent := [self.ids[sensor] for sensor in np.delete(np.arange(len(self.ids)), present).tolist()]:
            which = f"{counted(len(absent), 'sensor')} ({listed(absent)})"
            if not self._request.drop_missing:
                raise source.file_error(
                    f"there is no reading{when} for {which}. Add the missing rows, or leave them out with "
                    "--drop-missing."
                )
            source.note(f"left out {which} with no reading{when}.")

    def _alike(self, names: list[str]) -> tuple[str, str] | None:
        """One of these names and an id of the network that differ only in spelling, as 07 and 7 do."""
        known = {_gist(name): name for name in reversed(self.ids)}
        return next(((name, known[_gist(name)]) for name in names if _gist(name) in known), None)


def _gist(name: str) -> str | float:
    value = rough_value(name)
    return folded(name) if value is None else value


def _places_by_spelling(ids: Sequence[str]) -> dict[str, int]:
    """Each id's place, under every spelling that a table may have for it. The exact one wins."""
    places = {name: place for place, name in enumerate(ids)}
    for place, name in enumerate(ids):
        if (guarded := as_text_cell(name)) != name:
            places[guarded] = place
    for name, place in list(places.items()):
        for spelling in (unicodedata.normalize("NFC", name), unicodedata.normalize("NFD", name), name.strip()):
            places.setdefault(spelling, place)
    return places
