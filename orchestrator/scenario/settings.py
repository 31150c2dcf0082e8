"""Every setting of an experiment, once: flags, scenario files and the Python API all come through this table.

After changing it, run `tools/write_keywords.py`, which lists the keywords for type checkers.
This module imports nothing heavy, because `--help` reads it.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields
from enum import StrEnum
from typing import Any

from polyconsensus.node.methods import DEFAULT_METHOD, METHODS, method_named
from polyconsensus.node.plugins import EXEC
from polyconsensus.node.protocol.messages import LAG_LIMIT_ROUNDS
from polyconsensus.topology.errors import InputError, no_effect

WEIGHT_RULES = ("metropolis", "max-degree", "laplacian", "best-constant", "optimal", "optimal-nonnegative")
DEGREE_LIMIT = 64
ENDLESS = 10**9  # the most rounds that --max-rounds takes
# A user's rule may swing through the right answer, so by default its error must stay small for this many rounds.
PLUG_IN_HOLD = 100


class Group(StrEnum):
    """The headings under which `--help` lists the settings, in their order."""

    COMMON = "Common options"
    METHOD = "The method"
    OWN_CODE = "Your own code"
    LINKS = "Links that fail or move"
    CHANGING_READINGS = "Readings that change"
    VERDICT = "The verdict"
    PROCESSES = "Real processes"
    NETWORK_FILE = "Reading a network from a file"
    READINGS_FILE = "Reading the readings from a file"


@dataclass(frozen=True)
class Setting:
    """How one setting is shown, read and checked."""

    group: Group
    kind: type  # `tuple` stands for a setting that may be repeated
    metavar: str
    help: str
    choices: tuple[str, ...] = ()
    bounds: str = ""  # an interval such as "(0, 1]"
    units: tuple[str, ...] = ()  # a number with one of these stays text, such as "2km"
    takes_numbers: bool = False  # it is text, but TOML and Python may give a number or a date without quotes
    joins_list: bool = False  # it is written "A,B" as a flag, and TOML and Python may give a list instead


def _setting(group: Group, default: Any, kind: type, metavar: str, help: str, **checks: Any) -> Any:
    return field(default=default, metadata={"setting": Setting(group, kind, metavar, help, **checks)})


def _choice(group: Group, default: str | None, choices: tuple[str, ...], help: str) -> Any:
    return _setting(group, default, str, "|".join(choices), help, choices=choices)


@dataclass(frozen=True)
class Scenario:
    """All the settings that decide an experiment. One that is None is left to the file reader or to the design."""

    topology: str = _setting(
        Group.COMMON, "rgg:50", str, "SPEC|FILE",
        help="rgg:50, ring:20, grid:8x8, path:N, star:N, complete:N, er:50:0.1, or a file.",
    )  # fmt: skip
    radius: float | str | None = _setting(
        Group.NETWORK_FILE, None, float, "R", bounds="(0, inf)", units=("m", "km"),
        help="Link sensors at most R apart; 500m or 2km for latitudes and longitudes.",
    )  # fmt: skip
    topology_format: str | None = _setting(
        Group.NETWORK_FILE, None, str, "NAME",
        help="What the file holds, if that is unclear: edges, positions, contacts, movements, ...",
    )  # fmt: skip
    columns: str | None = _setting(
        Group.NETWORK_FILE, None, str, "ROLES", joins_list=True,
        help="What each column of the network's table is: time,id,x,y or _,from,to in order, or id=track,x=east.",
    )  # fmt: skip
    ends: str | None = _setting(
        Group.NETWORK_FILE, None, str, "A,B", takes_numbers=True, joins_list=True,
        help="Short for --columns from=A,to=B, by name or number from 1.",
    )  # fmt: skip
    sheet: str | None = _setting(
        Group.NETWORK_FILE, None, str, "NAME", "The sheet or array of the network, where its file has several."
    )
    probability_column: str | None = _setting(
        Group.NETWORK_FILE, None, str, "NAME", "The column that holds delivery probabilities."
    )
    min_delivery: float | None = _setting(
        Group.NETWORK_FILE, None, float, "P", "Drop links that deliver with probability below P.", bounds="(0, 1]"
    )
    header: bool | None = _setting(
        Group.NETWORK_FILE, None, bool, "", "Whether the topology table starts with a header row."
    )
    encoding: str | None = _setting(Group.NETWORK_FILE, None, str, "NAME", "The input files' encoding, such as cp1252.")
    decimal: str | None = _choice(Group.NETWORK_FILE, None, ("point", "comma"), "The input files' decimal mark.")
    legacy_input: tuple[str, ...] = _setting(
        Group.NETWORK_FILE, (), tuple, "topology|values[:2]",
        help="Read this file as format version 1 or 2 did. An old scenario sets it. Repeatable.",
    )  # fmt: skip
    largest_component: bool = _setting(
        Group.NETWORK_FILE, False, bool, "", "Keep the largest part of a disconnected network."
    )

    values: str | None = _setting(
        Group.COMMON, None, str, "FILE", "Readings as id,value... Without it they are drawn from 0 to 100."
    )
    column: tuple[str, ...] = _setting(
        Group.READINGS_FILE, (), tuple, "NAME", "The column of readings. Repeat it for vectors.", takes_numbers=True
    )
    values_sheet: str | None = _setting(
        Group.READINGS_FILE, None, str, "NAME", "The sheet of readings, where the workbook has several."
    )
    id_column: str | None = _setting(
        Group.READINGS_FILE, None, str, "NAME", takes_numbers=True,
        help="The column of sensor ids, where it is not found by itself.",
    )  # fmt: skip
    time_column: str | None = _setting(
        Group.READINGS_FILE, None, str, "NAME", takes_numbers=True, joins_list=True,
        help="The column of times. Give A,B,C for a time that is split, with the largest unit first.",
    )  # fmt: skip
    where: tuple[str, ...] = _setting(
        Group.READINGS_FILE, (), tuple, "COLUMN=TEXT", "Read only these rows of the readings. Repeatable."
    )
    at: str | None = _setting(
        Group.READINGS_FILE, None, str, "TIME", takes_numbers=True,
        help="Take one moment of a table through time, as fixed readings.",
    )  # fmt: skip
    rounds_per_sample: int | None = _setting(
        Group.CHANGING_READINGS, None, int, "N", bounds="[1, 1e9]",
        help="Follow a table through time; each time holds for N rounds.",
    )  # fmt: skip
    signal: str | None = _setting(
        Group.CHANGING_READINGS, None, str, "SPEC", "Readings that change, with no file: sine:300, walk:0.1, step:200."
    )
    missing: tuple[str, ...] = _setting(
        Group.READINGS_FILE, (), tuple, "TEXT", takes_numbers=True,
        help="A marker such as -999 that means no reading. Repeatable.",
    )  # fmt: skip
    drop_unknown: bool = _setting(
        Group.READINGS_FILE, False, bool, "", "Leave out readings of sensors that are not in the network."
    )
    drop_missing: bool = _setting(Group.READINGS_FILE, False, bool, "", "Leave out sensors that have no reading.")

    weights: str = _choice(Group.METHOD, "metropolis", WEIGHT_RULES, "The link weights.")
    gamma: float | None = _setting(
        Group.METHOD, None, float, "G", "The Laplacian weight; 1/(largest degree + 1) if not given.", bounds="(0, inf)"
    )
    method: str = _setting(
        Group.COMMON, DEFAULT_METHOD.name, str, "NAME", f"{', '.join(METHODS)}, or a plug-in's name."
    )
    degree: int | None = _setting(
        Group.METHOD, None, int, "K", bounds=f"[0, {DEGREE_LIMIT}]",
        help="The filter's degree; 4 if not given, or less where 4 is unstable.",
    )  # fmt: skip
    filter_form: str | None = _choice(Group.METHOD, None, ("history", "recurrence"), "How sensors apply the filter.")
    endpoint: float | str | None = _setting(
        Group.METHOD, None, float, "A|best", choices=("best",), bounds="(-inf, 1)",
        help="Newton's left endpoint; the lowest eigenvalue if not given.",
    )  # fmt: skip
    solver: str | None = _choice(
        Group.METHOD, None, ("spectral", "lmi"), "Solve the sdp filter as a linear program or as the LMI."
    )
    trim: int = _setting(
        Group.METHOD, 1, int, "F", "How many values w-msr drops from each side of a sensor's own.", bounds="[1, 1e6]"
    )
    rule_option: tuple[str, ...] = _setting(
        Group.OWN_CODE, (), tuple, "NAME=NUMBER", "A number for a plug-in. Repeatable."
    )
    plant: str | None = _setting(
        Group.OWN_CODE, None, str, "FILE.py", "Close the loop: this plant turns the estimates into the next readings."
    )
    plant_option: tuple[str, ...] = _setting(
        Group.OWN_CODE, (), tuple, "NAME=NUMBER", "A number for the plant. Repeatable."
    )
    keep_dialogue: bool = _setting(
        Group.OWN_CODE, False, bool, "", "Keep the lines that each --exec program read and wrote, in the run directory."
    )
    repair: bool | None = _setting(
        Group.COMMON, None, bool, "",
        help="Stay exact under loss and crashes. On by the clock and for changing readings; auto may choose it.",
    )  # fmt: skip
    repair_form: str | None = _choice(
        Group.METHOD, None, ("ledger", "totals"), "How a linear method repairs; totals under --medium, else ledger."
    )
    patience: int | None = _setting(
        Group.METHOD, None, int, "N", bounds="[1, 1e9]",
        help="With --repair, the silent rounds after which a neighbour is written off.",
    )  # fmt: skip

    link_failure: float = _setting(
        Group.LINKS, 0.0, float, "F", "Each link is down with probability F.", bounds="[0, 1)"
    )
    change_prob: float = _setting(
        Group.LINKS, 1.0, float, "Q", "The network changes with probability Q a round.", bounds="(0, 1]"
    )
    redraw: bool = _setting(Group.LINKS, False, bool, "", "A change draws new positions for an rgg network.")
    loss: float = _setting(
        Group.COMMON, 0.0, float, "P", "Each message is lost, one way, with probability P.", bounds="[0, 1)"
    )
    lag: int = _setting(
        Group.LINKS, 0, int, "K", bounds=f"[0, {LAG_LIMIT_ROUNDS}]",
        help="Every message arrives K rounds late. For a lag that varies, use --fault lag:0..4.",
    )  # fmt: skip
    play_trace: float | None = _setting(
        Group.LINKS, None, float, "SECONDS", bounds="(0, inf)",
        help="Play a K7 trace, a movement script or a contact trace through time, this many seconds a round.",
    )  # fmt: skip
    directed: bool = _setting(
        Group.LINKS, False, bool, "", "Each direction of a link exists and delivers as the file says."
    )
    radio: str | None = _setting(
        Group.LINKS, None, str, "shadowing[:EXPONENT[:SIGMA_DB]]",
        help="Delivery falls with distance, and is one half at --radius.",
    )  # fmt: skip
    move: str | None = _setting(
        Group.LINKS, None, str, "waypoint:SPEED[:PAUSE]|plant",
        help="Sensors move this far a round, and pause for this many rounds; or as the plant says.",
    )  # fmt: skip
    medium: str | None = _setting(
        Group.LINKS, None, str, "aloha:SLOTS|tdma", "Sensors share one radio channel, and the run counts its airtime."
    )
    bitrate: float = _setting(
        Group.LINKS, 250_000.0, float, "BITS", "What the shared radio sends in a second.", bounds="[1e-3, 1e15]"
    )
    overhead_bytes: int = _setting(
        Group.LINKS, 17, int, "N", "What each packet on the shared radio holds besides messages.", bounds="[0, 1e6]"
    )
    fault: tuple[str, ...] = _setting(
        Group.COMMON, (), tuple, "SPEC", "Such as cut:3-7@10..40 or crash:5@20..60. Repeatable. See docs/faults.md."
    )
    unforeseen: int = _setting(
        Group.LINKS, 0, int, "N", "The design is not told of the last N faults.", bounds="[0, 1e9]"
    )

    tol: float = _setting(
        Group.COMMON,
        1e-9,
        float,
        "E",
        "The relative error, or the plant's, to reach; 0 runs every round.",
        bounds="[0, inf)",
    )
    max_rounds: int = _setting(Group.COMMON, 10_000, int, "N", "Stop after this many rounds.", bounds="[0, 1e9]")
    hold: int | None = _setting(
        Group.VERDICT, None, int, "N", bounds="[0, 100000]",
        help=f"The error must stay within --tol for N further rounds; {PLUG_IN_HOLD} for your own code or a lag.",
    )  # fmt: skip
    stop: str = _choice(
        Group.VERDICT, "global", ("global", "local"), "Stop on the true error, or when no sensor moves by --tol."
    )
    require: tuple[str, ...] = _setting(
        Group.VERDICT, (), tuple, "KEY<NUMBER",
        help="Exit 1 unless a number of the result meets this bound, such as rounds<200. Repeatable.",
    )  # fmt: skip
    seed: int = _setting(
        Group.COMMON, 0, int, "N", "Seeds the network, the readings and the faults.", bounds="[0, 1e18]"
    )

    sync: str = _choice(
        Group.PROCESSES, "barrier", ("barrier", "neighbor", "clock"),
        help="Each round waits for every sensor, for neighbours, or for nobody.",
    )  # fmt: skip
    period: str | None = _setting(
        Group.PROCESSES, None, str, "TIME", bounds="(0, 3600000]", units=("ms", "s"),
        help="How long a round lasts, such as 50ms. By the clock, it is measured if not given.",
    )  # fmt: skip
    transport: str = _choice(
        Group.PROCESSES, "tcp", ("tcp", "ipc", "udp"),
        help="What carries estimates between sensors. ipc works on one machine only, and udp really loses packets.",
    )  # fmt: skip
    round_timeout: float = _setting(
        Group.PROCESSES, 5.0, float, "SECONDS", bounds="[0.05, 3600]",
        help="How long a round may stall before the cause is sought.",
    )  # fmt: skip
    heal_timeout: float = _setting(
        Group.PROCESSES, 15.0, float, "SECONDS", bounds="[0, 86400]",
        help="How long a network split by unplanned faults may take to heal.",
    )  # fmt: skip
    on_lost: str = _choice(
        Group.PROCESSES, "redesign", ("redesign", "fail"), "What an unplanned loss of a sensor does to the run."
    )

    @property
    def period_s(self) -> float | None:
        if self.period is None:
            return None
        return float(self.period[:-2]) / 1000 if self.period.endswith("ms") else float(self.period[:-1])

    @property
    def follows_table(self) -> bool:
        """Whether the readings follow a table through time."""
        return self.at is None and (self.time_column is not None or self.rounds_per_sample is not None)

    @property
    def is_tracking(self) -> bool:
        return self.follows_table or self.signal is not None or self.plant is not None

    @property
    def users_code(self) -> list[str]:
        """The words for what a run executes of the user's own code, which we cannot promise to be repeatable."""
        kinds = {"plug-in": self.method not in METHODS, "plant": self.plant is not None}
        return [kind for kind, is_used in kinds.items() if is_used]

    @property
    def code_flags(self) -> list[str]:
        """The settings that a command must repeat beside this scenario's file, because only a flag loads code."""
        return [] if self.plant is None else [flag("plant"), self.plant]

    @property
    def runs_every_round(self) -> bool:
        """Whether no tolerance can end the run. A plant's error can, although its readings change."""
        return not self.tol or (self.is_tracking and self.plant is None)

    @property
    def hold_rounds(self) -> int:
        """The hold that is in force: the one that was given, or else the default for the method."""
        if self.runs_every_round:
            return 0
        if self.hold is not None:
            return self.hold
        if self.lag or "LAG" in self._effects:  # a message that is still on its way can undo the convergence
            return LAG_LIMIT_ROUNDS
        return 0 if self.method in METHODS and self.plant is None else PLUG_IN_HOLD

    @property
    def wants_repair(self) -> bool | None:
        """Whether repair is asked for or needed. With None, `auto` chooses, and any other method goes without."""
        has_new_reading = "READING" in self._effects
        keeps_a_sum = method_named(self.method).target != "range"
        is_needed = keeps_a_sum and (self.sync == "clock" or self.is_tracking or has_new_reading)
        if self.repair is None and (is_needed or self.patience or self.repair_form):
            return True
        return self.repair

    @property
    def _effects(self) -> set[str]:
        """The names of the effects that the listed faults have."""
        from polyconsensus.orchestrator.faults.notation import effect_of  # this loads NumPy

        return {effect.name for effect in map(effect_of, self.fault) if effect}


SETTINGS: dict[str, Setting] = {entry.name: entry.metadata["setting"] for entry in fields(Scenario)}
DEFAULTS = Scenario()


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def with_program(flags: Mapping[str, Any], command: object) -> Mapping[str, Any]:
    """Returns the flags with the method that `--exec COMMAND` implies, if a command is given."""
    if command is None:
        return flags
    if (method := flags.get("method")) not in (None, EXEC):
        raise InputError(no_effect("--exec", f"with --method {getattr(method, 'name', method)}", "leave out --method"))
    return {**flags, "method": EXEC}


def rule_options(texts: Iterable[str], option: str = "--rule-option") -> dict[str, float]:
    """Returns the numbers that texts such as "step=0.5" give to a plug-in or a plant, by name."""
    options: dict[str, float] = {}
    for text in texts:
        name, _, number = (part.strip() for part in text.partition("="))
        try:
            value = float(number)
        except ValueError:
            value = math.nan
        if not name.isidentifier() or not math.isfinite(value) or name in options:
            raise InputError(f"{option} {text!r} must be a new name and a finite number, such as step=0.5")
        options[name] = value
    return options
