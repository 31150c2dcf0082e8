"""Every setting of an experiment, once: flags, scenario files and the Python API all come through this table.

This module imports nothing heavy, because `--help` reads it.
"""

from __future__ import annotations

from dataclasses import dataclass, field, fields
from typing import Any

from polyconsensus.node.rules import METHODS

WEIGHT_RULES = ("metropolis", "max-degree", "laplacian", "best-constant", "optimal", "optimal-nonnegative")
DEGREE_LIMIT = 64


@dataclass(frozen=True)
class Setting:
    """How to read and check one setting. `bounds` is an interval such as "(0, 1]"."""

    kind: type
    metavar: str
    help: str
    choices: tuple[str, ...] = ()
    bounds: str = ""


def _setting(default: Any, kind: type, metavar: str, help_text: str, **checks: Any) -> Any:
    return field(default=default, metadata={"setting": Setting(kind, metavar, help_text, **checks)})


def _choice(default: str | None, choices: tuple[str, ...], help_text: str) -> Any:
    return _setting(default, str, "|".join(choices), help_text, choices=choices)


@dataclass(frozen=True)
class Scenario:
    """None leaves a choice to the file reader or the design."""

    topology: str = _setting(
        "rgg:50", str, "SPEC|FILE", "rgg:50, ring:20, grid:8x8, path:N, star:N, complete:N, er:50:0.1, or a file."
    )
    radius: float | None = _setting(
        None, float, "R", "Link sensors at most R apart: for rgg, or a file of positions.", bounds="(0, inf)"
    )
    topology_format: str | None = _setting(
        None, str, "NAME", "edges, delivery, positions, matrix, ... where the file leaves it open."
    )
    probability_column: str | None = _setting(None, str, "NAME", "The column that holds delivery probabilities.")
    min_delivery: float | None = _setting(
        None, float, "P", "Drop links that deliver with probability below P.", bounds="(0, 1]"
    )
    header: bool | None = _setting(None, bool, "", "Whether the topology table starts with a header row.")
    encoding: str | None = _setting(None, str, "NAME", "The input files' encoding, such as cp1252.")
    decimal: str | None = _choice(None, ("point", "comma"), "The input files' decimal mark.")
    largest_component: bool = _setting(False, bool, "", "Keep the largest part of a disconnected network.")

    values: str | None = _setting(None, str, "FILE", "Readings as id,value... Without it they are drawn from 0 to 100.")
    column: tuple[str, ...] = _setting((), tuple, "NAME", "The column of readings. Repeat it for vectors.")
    drop_missing: bool = _setting(False, bool, "", "Leave out sensors that have no reading.")

    weights: str = _choice("metropolis", WEIGHT_RULES, "The link weights.")
    gamma: float | None = _setting(
        None, float, "G", "The Laplacian weight; 1/(largest degree + 1) if not given.", bounds="(0, inf)"
    )
    method: str = _setting("sdp", str, "NAME", f"{', '.join(METHODS)}, or a plug-in's name.")
    degree: int | None = _setting(
        None,
        int,
        "K",
        "The filter's degree; 4 if not given, or less where 4 is unstable.",
        bounds=f"[0, {DEGREE_LIMIT}]",
    )
    filter_form: str | None = _choice(None, ("history", "recurrence"), "How sensors apply the filter.")
    endpoint: float | str | None = _setting(
        None, float, "A|best", "Newton's left endpoint; the lowest eigenvalue if not given.",
        choices=("best",), bounds="(-inf, 1)",
    )  # fmt: skip
    solver: str | None = _choice(None, ("spectral", "lmi"), "Solve the sdp filter as a linear program or as the LMI.")
    rule_option: tuple[str, ...] = _setting((), tuple, "NAME=NUMBER", "A number for a plug-in. Repeatable.")

    link_failure: float = _setting(0.0, float, "F", "Each link is down with probability F.", bounds="[0, 1)")
    change_prob: float = _setting(1.0, float, "Q", "The network changes with probability Q a round.", bounds="(0, 1]")
    redraw: bool = _setting(False, bool, "", "A change draws new positions for an rgg network.")
    loss: float = _setting(0.0, float, "P", "Each message is lost, one way, with probability P.", bounds="[0, 1)")
    play_trace: float | None = _setting(
        None, float, "SECONDS", "Play a K7 trace through time, this many seconds a round.", bounds="(0, inf)"
    )
    fault: tuple[str, ...] = _setting(
        (), tuple, "SPEC", "Such as cut:3-7@10..40 or crash:5@20..60. Repeatable. See docs/faults.md."
    )

    tol: float = _setting(1e-9, float, "E", "The relative error to reach; 0 runs every round.", bounds="[0, 1)")
    max_rounds: int = _setting(10_000, int, "N", "Stop after this many rounds.", bounds="[0, 1e9]")
    stop: str = _choice("global", ("global", "local"), "Stop on the true error, or when no sensor moves by --tol.")
    seed: int = _setting(0, int, "N", "Seeds the network, the readings and the faults.", bounds="[0, 1e18]")

    sync: str = _choice("barrier", ("barrier", "neighbor"), "Wait for every sensor each round, or only for neighbours.")
    transport: str = _choice("tcp", ("tcp", "ipc"), "What sensors talk over. ipc works on one machine only.")
    round_timeout: float = _setting(
        5.0, float, "SECONDS", "How long a round may stall before the cause is sought.", bounds="[0.05, 3600]"
    )
    heal_timeout: float = _setting(
        15.0, float, "SECONDS", "How long a network split by unplanned faults may take to heal.", bounds="[0, 86400]"
    )
    on_lost: str = _choice("redesign", ("redesign", "fail"), "What an unplanned loss of a sensor does to the run.")


SETTINGS: dict[str, Setting] = {entry.name: entry.metadata["setting"] for entry in fields(Scenario)}
DEFAULTS = Scenario()


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")
