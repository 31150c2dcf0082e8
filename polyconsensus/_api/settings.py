"""The keyword arguments of a call, for type checkers. They are the command line's flags, with underscores."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import datetime
from os import PathLike
from typing import Literal, TypedDict

from polyconsensus.node.plugins import UpdateRule


class Settings(TypedDict, total=False):
    radius: float | str
    topology_format: str
    ends: str | Sequence[str | int]
    sheet: str
    probability_column: str
    min_delivery: float
    header: bool
    encoding: str
    decimal: Literal["point", "comma"]
    legacy_input: str | Sequence[str]
    largest_component: bool
    values: str | PathLike[str]
    column: str | int | Sequence[str | int]
    values_sheet: str
    id_column: str | int
    time_column: str | int | Sequence[str | int]
    where: str | Sequence[str]
    at: str | float | datetime
    rounds_per_sample: int
    signal: str
    missing: str | float | Sequence[str | float]
    drop_unknown: bool
    drop_missing: bool
    weights: str
    gamma: float
    method: str | type[UpdateRule]
    degree: int
    filter_form: Literal["history", "recurrence"]
    endpoint: float | Literal["best"]
    solver: Literal["spectral", "lmi"]
    trim: int
    rule_option: str | Sequence[str]
    keep_dialogue: bool
    repair: bool
    patience: int
    link_failure: float
    change_prob: float
    redraw: bool
    loss: float
    play_trace: float
    directed: bool
    radio: str
    move: str
    fault: str | Sequence[str]
    unforeseen: int
    tol: float
    max_rounds: int
    stop: Literal["global", "local"]
    require: str | Sequence[str]
    seed: int
    sync: Literal["barrier", "neighbor", "clock"]
    period: str
    transport: Literal["tcp", "ipc", "udp"]
    round_timeout: float
    heal_timeout: float
    on_lost: Literal["redesign", "fail"]
