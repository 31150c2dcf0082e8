"""Opens a comparison's directory for `report`. Its files are our own, so anything unexpected in them is damage."""

from __future__ import annotations

import csv
import io
import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from polyconsensus.orchestrator.experiments.batch.medians import CURVE_COLUMNS, Curve
from polyconsensus.orchestrator.experiments.compare.comparison import Comparison
from polyconsensus.orchestrator.experiments.compare.variants import AXES
from polyconsensus.orchestrator.scenario.toml_file import check_format_version, load_scenario
from polyconsensus.topology.errors import InputError
from polyconsensus.topology.tables.cells import from_text_cell
from polyconsensus.topology.tables.text import read_text

_WAY_OUT = "The file is damaged, or another algorithm has saved it: restore it, or run the comparison again"


def is_comparison(path: Path) -> bool:
    """`simulate --trials` writes trials.csv too, beside a trace."""
    return (path / "trials.csv").is_file() and not (path / "trace.csv").exists()


def read_comparison(path: Path) -> Comparison:
    source = path / "summary.json"
    if not source.exists():
        raise InputError(
            f"{path} is a comparison that is still going or was cut off, so it has no medians. Its trials so far are "
            "in trials.csv. Wait for it, or run it again"
        )
    text = read_text(source)
    try:
        summary = json.loads(text)
        check_format_version(summary.get("format_version"), source)
        places = [tuple(variant[name] for name in AXES) for variant in summary["variants"]]
        curves = _read_curves(path / "curves.csv", places)
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        raise InputError(f"{source}: this is not a comparison's summary. {_WAY_OUT}") from None
    for variant, curve in zip(summary["variants"], curves, strict=True):
        if variant.get("median_rounds") is not None and not len(curve.rounds):
            raise InputError(f"{path / 'curves.csv'}: it has no rows for {variant['method']}. {_WAY_OUT}")
    return Comparison(summary, load_scenario(path / "scenario.toml", {})[0], curves)


def _read_curves(path: Path, places: Sequence[tuple[Any, ...]]) -> list[Curve]:
    points: Mapping[tuple[Any, ...], list[list[float]]] = {place: [] for place in places}
    rows, header = csv.reader(io.StringIO(read_text(path), newline="")), [*AXES, *CURVE_COLUMNS]
    try:
        if next(rows, None) != header:
            raise InputError(f"{path}, line 1: the header should be {','.join(header)}. {_WAY_OUT}")
        for method, degree, rate, round_number, q1, median, q3 in filter(any, rows):
            place = from_text_cell(method), int(degree) if degree else None, float(rate)
            points[place].append([int(round_number), float(q1), float(median), float(q3)])
    except InputError:
        raise
    except (ValueError, KeyError, csv.Error):
        raise InputError(f"{path}, line {rows.line_num}: this is no point of a variant's curve. {_WAY_OUT}") from None
    return [Curve(*np.array(sorted(points[place]), float).reshape(-1, 4).T) for place in places]
