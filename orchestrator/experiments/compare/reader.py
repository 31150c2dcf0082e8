"""Opens a comparison's directory. Its files are our own, so anything unexpected in them is damage."""

from __future__ import annotations

import csv
import io
import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from polyconsensus.orchestrator.experiments.batch.curves import ERROR_COLUMNS, Curve
from polyconsensus.orchestrator.experiments.batch.trial import COSTS, ROUNDS, Cost
from polyconsensus.orchestrator.experiments.compare.axes import SHORT_FORMS
from polyconsensus.orchestrator.experiments.compare.result_tables import comparison_table
from polyconsensus.orchestrator.experiments.compare.variants import score_of
from polyconsensus.orchestrator.scenario.migration import FORMATS
from polyconsensus.orchestrator.scenario.settings import Scenario
from polyconsensus.orchestrator.scenario.toml_file import check_format_version, load_scenario
from polyconsensus.orchestrator.verdict.goals import Score
from polyconsensus.topology.errors import InputError
from polyconsensus.topology.tables.cells import from_text_cell
from polyconsensus.topology.tables.text import read_text

COMPARISON_FILE = "comparison.toml"


@dataclass(frozen=True)
class Comparison:
    summary: Mapping[str, Any]
    shared: Scenario
    curves: Mapping[Cost, Sequence[Curve]]  # for each cost that was counted, one for each of the summary's `variants`

    @property
    def varied(self) -> list[str]:
        """The columns of the axes that have no short form. Formats 1 and 2 have none."""
        return list(self.summary.get("vary", ()))

    @property
    def score(self) -> Score:
        return score_of(self.shared, self.summary["variants"])

    def table(self) -> list[list[str]]:
        return comparison_table(self.summary["variants"], self.score, self.varied)

    def counted_in(self, cost: Cost) -> Comparison:
        """Leaves out the variants that ran and did not count this cost, as one with no medium counts no airtime."""
        pairs = zip(self.curves[ROUNDS], self.curves[cost], strict=True)
        kept = [place for place, (by_round, by_cost) in enumerate(pairs) if len(by_cost.at) or not len(by_round.at)]
        return replace(
            self,
            summary={**self.summary, "variants": [self.summary["variants"][place] for place in kept]},
            curves={each: [own[place] for place in kept] for each, own in self.curves.items()},
        )


def curve_file(cost: Cost) -> str:
    return f"curves{cost.suffix}.csv"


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
    curves = {}
    for cost in COSTS:
        file = path / curve_file(cost)
        has_median = [variant.get(f"median_{cost.key}") is not None for variant in summary["variants"]]
        if cost is ROUNDS or any(has_median) or file.exists():
            curves[cost] = _read_curves(file, [*columns, cost.column, *errors], len(columns), places)
            for variant, needs_rows, curve in zip(summary["variants"], has_median, curves[cost], strict=True):
                if needs_rows and not len(curve.at):
                    raise damaged(file, f"it has no rows for {variant['method']}")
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
