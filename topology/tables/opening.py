"""Gives a source its text, whether the file is text or a workbook."""

from __future__ import annotations

import re
from dataclasses import replace

from polyconsensus.topology.errors import InputError, no_effect
from polyconsensus.topology.tables.source import Source, listed
from polyconsensus.topology.tables.text import ZIP_MAGIC, marked_text
from polyconsensus.topology.tables.workbook import read_workbook

_OCTAVE_VARIABLE = re.compile(r"^# name: (.*)\n# type: ", re.MULTILINE)


def with_text(source: Source, data: bytes, flag: str, percent_signs: bool = False) -> Source:
    """`flag` is the one that chooses a sheet. The caller checks the text against the limits."""
    if data.startswith(ZIP_MAGIC):
        return read_workbook(source, data, flag, percent_signs)
    source = replace(source, text=marked_text(data, source.path, source.encoding))
    if source.sheet is not None:
        raise InputError(no_effect(flag, f"on {source.path}, which is not a workbook"))
    if _OCTAVE_VARIABLE.search(source.text, 0, 1000):
        _check_octave(source)
    return source


def _check_octave(source: Source) -> None:
    """Octave's `save` writes text whatever the extension, and only comments tell its variables apart."""
    names = _OCTAVE_VARIABLE.findall(source.text)
    way_out = "Save a network with save('-v7', ...), or one table with csvwrite."
    if len(names) == 1:
        source.warn(f"this is Octave's text format, and the rows of {listed(names)} were read as a table. {way_out}")
    else:
        problem = f"this is Octave's text format, whose variables ({listed(names)}) would run together as one table."
        source.refuse(1, f"{problem} {way_out}")
