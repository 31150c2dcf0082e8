"""Opens a comparison's directory. Its files are our own, so anything unexpected in them is damage."""

from __future__ import annotations

import csv
import io
import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from polyconsensus.orchestrator.experiments.batch.curves import ERROR_COLUMNS, Curve
from polyconsensus.orchestrator.experiments.compare.axes import SHORT_FORMS
from polyconsensus.orchestrator.scenario.migration import FORMATS
from polyconsensus.orchestrator.scenario.settings import Scenario
from polyconsensus.orchestrator.scenario.toml_file import check_format_version, load_scenario
from polyconsensus.topology.errors import InputError
from polyconsensus.topology.tables.cells import from_text_cell
from polyconsensus.topology.tables.text import read_text

COMPARISON_FILE = "comparison.toml"
# The files of curves, by the column that the error is set against.
CURVE_FILES = {"round": "curves.csv", "bytes_sent": "curves_by_bytes.csv", "air_seconds": "curves_by_airtime.csv"}


@dataclass(frozen=True)
class Comparison:
    summary: Mapping[str, Any]
    shared: Scenario
    curves: Mapping[str, Sequence[Curve]]  # by the keys of CURVE_FILES, one for each of the summary's `variants`

    @property
    def varied(self) -> list[str]:
        """The columns of the axes that have no short form. Formats 1 and 2 have none."""
        return list(self.summary.get("vary", ()))


def is_comparison(path: Path) -> bool:
    """Says whether this is a comparison's directory. That of `simulate --trials` has trials.csv too, beside a trace."""
    return (path / "trials.csv").is_file() and not (path / "trace.csv").exists()


def damaged(place: Path | str, why: str) -> InputError:
    return InputError(
        f"{place}: {why}. The file is damaged, or another program has saved it: restore it, or run the comparison again"
    )


def read_summary(directory: Path) -> dict[str, Any]:
    path = directory / "summary.json"
    if not path.exists():
        way_out = (
            f"go on with `polyconsensus compare {directory}`"
            if (directory / COMPARISON_FILE).exists()
            else "run it again"
        )
        raise InputError(
            f"{directory} is a comparison that is still going or was cut off, so it has no medians. Its trials so far "
            f"are in trials.csv. Wait for it, or {way_out}"
        )
    text = read_text(path)
    try:
        summary = dict(json.loads(text))
    except (ValueError, TypeError, RecursionError):
        raise damaged(path, "this is not a comparison's summary") from None
    check_format_version(summary.get("format_version"), path)
    return summary


def read_comparison(path: Path) -> Comparison:
    summary = read_summary(path)
    try:
        columns = [*SHORT_FORMS, *summary.get("vary", ())]
        places = [_place([variant[name] for name in columns]) for variant in summary["variants"]]
    except (KeyError, TypeError):
        raise damaged(path / "summary.json", "this is not a comparison's summary") from None
    has_bytes = FORMATS[summary["format_version"]].has_every_column
    errors = ERROR_COLUMNS if has_bytes else ERROR_COLUMNS[:-1]  # the worst trial came with the bytes
    has = {"round": True, "bytes_sent": has_bytes, "air_seconds": "median_air_seconds" in summary["variants"][0]}
    curves = {
        against: _read_curves(path / name, [*columns, against, *errors], len(columns), places)
        for against, name in CURVE_FILES.items()
        if has[against]
    }
    for against, own in curves.items():
        for variant, curve in zip(summary["variants"], own, strict=True):
            if variant.get("median_rounds" if against == "round" else f"median_{against}") is not None and not len(
                curve.at
            ):
                raise damaged(path / CURVE_FILES[against], f"it has no rows for {variant['method']}")
    return Comparison(summary, load_scenario(path / "scenario.toml", {})[0], curves)


def _place(values: Sequence[Any]) -> tuple[Any, ...]:
    """Returns a key for a variant that is the same in the summary and in a CSV file, even if that has 0.0 as 0."""

    def plain(value: Any) -> Any:
        text = "" if value is None else str(value)
        try:
            return float(text) if math.isfinite(float(text)) else text
        except ValueError:
            return text

    return tuple(map(plain, values))


def _read_curves(path: Path, header: list[str], width: int, places: Sequence[tuple[Any, ...]]) -> list[Curve]:
    """Returns a curve for each of the `places`. The first `width` columns say which variant a row belongs to."""
    points: Mapping[tuple[Any, ...], list[list[float]]] = {place: [] for place in places}
    rows = csv.reader(io.StringIO(read_text(path), newline=""))
    try:
        if next(rows, None) != header:
            raise damaged(f"{path}, line 1", f"the header should be {','.join(header)}")
        for row in filter(any, rows):
            if len(row) != len(header):
                raise ValueError
            numbers = [*map(float, row[width:]), math.nan][:5]
            if not math.isfinite(numbers[0]):
                raise ValueError
            points[_place([from_text_cell(cell) for cell in row[:width]])].append(numbers)
    except InputError:
        raise
    except (ValueError, KeyError, csv.Error):
        raise damaged(f"{path}, line {rows.line_num}", "this is no point of a variant's curve") from None
    return [Curve(*np.array(sorted(points[place]), float).reshape(-1, 5).T) for place in places]
