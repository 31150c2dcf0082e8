"""Every setting of an experiment, once: flags, scenario files and the Python API all come through this table.

This module imports nothing heavy, because `--help` reads it.
"""

from __future__ import annotations

from dataclasses import dataclass, field, fields
from typing import Any

from polyconsensus.node.methods import DEFAULT_METHOD, METHODS, method_named

WEIGHT_RULES = ("metropolis", "max-degree", "laplacian", "best-constant", "optimal", "optimal-nonnegative")
DEGREE_LIMIT = 64
ENDLESS = 10**9  # rounds


@dataclass(frozen=True)
class Setting:
    """How to read and check one setting. `bounds` is an interval such as "(0, 1]"."""

    kind: type
    metavar: str
    help: str
    choices: tuple[str, ...] = ()
    bounds: str = ""
    units: tuple[str, ...] = ()  # a number with one of these stays text, such as "2km"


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
    radius: float | str | None = _setting(
        None, float, "R", "Link sensors at most R apart; 500m or 2km for latitudes and longitudes.",
        bounds="(0, inf)", units=("m", "km"),
    )  # fmt: skip
    topology_format: str | None = _setting(
        None, str, "NAME", "What the file holds, if that is unclear: edges, positions, contacts, movements, ..."
    )
    ends: str | None = _setting(None, str, "A,B", "The two columns that hold a link's ends, by name or number from 1.")
    sheet: str | None = _setting(None, str, "NAME", "The sheet or array of the network, where its file has several.")
    probability_column: str | None = _setting(None, str, "NAME", "The column that holds delivery probabilities.")
    min_delivery: float | None = _setting(
        None, float, "P", "Drop links that deliver with probability below P.", bounds="(0, 1]"
    )
    header: bool | None = _setting(None, bool, "", "Whether the topology table starts with a header row.")
    encoding: str | None = _setting(None, str, "NAME", "The input files' encoding, such as cp1252.")
    decimal: str | None = _choice(None, ("point", "comma"), "The input files' decimal mark.")
    legacy_input: tuple[str, ...] = _setting(
        (),
        tuple,
        "topology|values[:2]",
        "Read this file as format version 1 or 2 did. An old scenario sets it. Repeatable.",
    )
    largest_component: bool = _setting(False, bool, "", "Keep the largest part of a disconnected network.")

    values: str | None = _setting(None, str, "FILE", "Readings as id,value... Without it they are drawn from 0 to 100.")
    column: tuple[str, ...] = _setting((), tuple, "NAME", "The column of readings. Repeat it for vectors.")
    values_sheet: str | None = _setting(None, str, "NAME", "The sheet of readings, where the workbook has several.")
    id_column: str | None = _setting(None, str, "NAME", "The column of sensor ids, where it is not found by itself.")
    time_column: str | None = _setting(
        None, str, "NAME", "The column of times. Give A,B,C for a time that is split, with the largest unit first."
    )
    where: tuple[str, ...] = _setting((), tuple, "COLUMN=TEXT", "Read only these rows of the readings. Repeatable.")
    at: str | None = _setting(None, str, "TIME", "Take one moment of a table through time, as fixed readings.")
    rounds_per_sample: int | None = _setting(
        None, int, "N", "Follow a table through time; each time holds for N rounds.", bounds="[1, 1e9]"
    )
    signal: str | None = _setting(
        None, str, "SPEC", "Readings that change, with no file: sine:300, walk:0.1, step:200."
    )
    missing: tuple[str, ...] = _setting((), tuple, "TEXT", "A marker such as -999 that means no reading. Repeatable.")
    drop_unknown: bool = _setting(False, bool, "", "Leave out readings of sensors that are not in the network.")
    drop_missing: bool = _setting(False, bool, "", "Leave out sensors that have no reading.")

    weights: str = _choice("metropolis", WEIGHT_RULES, "The link weights.")
    gamma: float | None = _setting(
        None, float, "G", "The Laplacian weight; 1/(largest degree + 1) if not given.", bounds="(0, inf)"
    )
    method: str = _setting(DEFAULT_METHOD.name, str, "NAME", f"{', '.join(METHODS)}, or a plug-in's name.")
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
    trim: int = _setting(
        1, int, "F", "How many values w-msr drops from each side of a sensor's own.", bounds="[1, 1e6]"
    )
    rule_option: tuple[str, ...] = _setting((), tuple, "NAME=NUMBER", "A number for a plug-in. Repeatable.")
    keep_dialogue: bool = _setting(
        False, bool, "", "Keep the lines that each --exec program read and wrote, in the run directory."
    )
    repair: bool | None = _setting(
        None,
        bool,
        "",
        "Stay exact under loss and crashes. On by the clock and for changing readings; auto may choose it.",
    )
    patience: int | None = _setting(
        None, int, "N", "With --repair, the silent rounds after which a neighbour is written off.", bounds="[1, 1e9]"
    )

    link_failure: float = _setting(0.0, float, "F", "Each link is down with probability F.", bounds="[0, 1)")
    change_prob: float = _setting(1.0, float, "Q", "The network changes with probability Q a round.", bounds="(0, 1]")
    redraw: bool = _setting(False, bool, "", "A change draws new positions for an rgg network.")
    loss: float = _setting(0.0, float, "P", "Each message is lost, one way, with probability P.", bounds="[0, 1)")
    play_trace: float | None = _setting(
        None,
        float,
        "SECONDS",
        "Play a K7 trace, a movement script or a contact trace through time, this many seconds a round.",
        bounds="(0, inf)",
    )
    directed: bool = _setting(False, bool, "", "Each direction of a link exists and delivers as the file says.")
    radio: str | None = _setting(
        None, str, "shadowing[:EXPONENT[:SIGMA_DB]]", "Delivery falls with distance, and is one half at --radius."
    )
    move: str | None = _setting(
        None, str, "waypoint:SPEED[:PAUSE]", "Sensors move this far a round, and pause for this many rounds."
    )
    fault: tuple[str, ...] = _setting(
        (), tuple, "SPEC", "Such as cut:3-7@10..40 or crash:5@20..60. Repeatable. See docs/faults.md."
    )
    unforeseen: int = _setting(0, int, "N", "The design is not told of the last N faults.", bounds="[0, 1e9]")

    tol: float = _setting(1e-9, float, "E", "The relative error to reach; 0 runs every round.", bounds="[0, 1)")
    max_rounds: int = _setting(10_000, int, "N", "Stop after this many rounds.", bounds="[0, 1e9]")
    stop: str = _choice("global", ("global", "local"), "Stop on the true error, or when no sensor moves by --tol.")
    require: tuple[str, ...] = _setting(
        (),
        tuple,
        "KEY<NUMBER",
        "Exit 1 unless a number of the result meets this bound, such as rounds<200. Repeatable.",
    )
    seed: int = _setting(0, int, "N", "Seeds the network, the readings and the faults.", bounds="[0, 1e18]")

    sync: str = _choice(
        "barrier", ("barrier", "neighbor", "clock"), "Each round waits for every sensor, for neighbours, or for nobody."
    )
    period: str | None = _setting(
        None, str, "TIME", "How long a round lasts, such as 50ms. By the clock, it is measured if not given.",
        bounds="(0, 3600000]", units=("ms", "s"),
    )  # fmt: skip
    transport: str = _choice(
        "tcp",
        ("tcp", "ipc", "udp"),
        "What carries estimates between sensors. ipc works on one machine only, and udp really loses packets.",
    )
    round_timeout: float = _setting(
        5.0, float, "SECONDS", "How long a round may stall before the cause is sought.", bounds="[0.05, 3600]"
    )
    heal_timeout: float = _setting(
        15.0, float, "SECONDS", "How long a network split by unplanned faults may take to heal.", bounds="[0, 86400]"
    )
    on_lost: str = _choice("redesign", ("redesign", "fail"), "What an unplanned loss of a sensor does to the run.")

    @property
    def period_s(self) -> float | None:
        if self.period is None:
            return None
        return float(self.period[:-2]) / 1000 if self.period.endswith("ms") else float(self.period[:-1])

    @property
    def follows_table(self) -> bool:
        """The readings are a table through time."""
        return self.at is None and (self.time_column is not None or self.rounds_per_sample is not None)

    @property
    def is_tracking(self) -> bool:
        return self.follows_table or self.signal is not None

    @property
    def wants_repair(self) -> bool | None:
        """None leaves it to `auto`, and means no for any other method."""
        from polyconsensus.orchestrator.faults.kinds import Effect  # these load NumPy
        from polyconsensus.orchestrator.faults.notation import effect_of

        has_new_reading = any(effect_of(text) is Effect.READING for text in self.fault)
        keeps_a_sum = method_named(self.method).target != "range"
        is_needed = keeps_a_sum and (self.sync == "clock" or self.is_tracking or has_new_reading)
        if self.repair is None and (is_needed or self.patience):
            return True
        return self.repair


SETTINGS: dict[str, Setting] = {entry.name: entry.metadata["setting"] for entry in fields(Scenario)}
DEFAULTS = Scenario()


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")
