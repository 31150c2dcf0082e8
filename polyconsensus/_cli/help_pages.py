"""Lays out a command's help: its options in groups by purpose, the common ones first, and two examples at the end."""

from __future__ import annotations

from typing import Any

from typer.core import TyperCommand

from polyconsensus.orchestrator.scenario.settings import SETTINGS, Group, flag

_OWN = "Options of this command"
# The group of each option that commands share, in the order in which a group lists them.
_GROUP_OF = {
    **dict.fromkeys(("--plugin", "--exec"), Group.OWN_CODE),
    **{flag(name): setting.group for name, setting in SETTINGS.items()},
    **dict.fromkeys(("--out", "--json", "--help"), Group.COMMON),
}
_PLACES = {option: (group, place) for place, (option, group) in enumerate(_GROUP_OF.items())}
_FEW_OPTIONS = 16  # so few are easier to read as one list

EXAMPLES = {
    "run": ("--topology ring:20", "--repair --loss 0.1 --fault crash:5@20..60"),
    "simulate": ("--topology rgg:1000 --method auto", "--method two-tap --link-failure 0.2 --trials 20"),
    "orchestrator": ("--topology ring:8", "--topology rgg:50 --bind tcp://0.0.0.0:5555 --key polyconsensus.key"),
    "node": ("--count 8", "--orchestrator tcp://lab-1:5555 --count 25 --key polyconsensus.key"),
    "keygen": ("", "lab.key --keep"),
    "topology": ("--topology grid:8x8 --draw grid.png", "--topology positions.csv --radius 7.5 --export links.csv"),
    "design": ("--topology rgg:50 --degree 6", "--method auto --link-failure 0.3"),
    "compare": ("--methods standard,sdp,admm --trials 10", "--methods sdp+repair,admm --vary loss=0,0.1,0.3"),
    "falsify": ("--topology ring:8 --method standard", "--topology ring:8 --method admm --kinds loss,cut --trials 500"),
    "reproduce": ("--out runs/paper", "--trials 10"),
    "report": ("runs/first", "runs/first --plots figures"),
    "replay": ("runs/first", "runs/mine --plugin my_rule.py"),
    "inject": ("runs/live cut:3-7", "runs/live cut:3-7 --end"),
}


class GroupedCommand(TyperCommand):
    def format_options(self, ctx: Any, formatter: Any) -> None:
        parameters = sorted(self.get_params(ctx), key=lambda parameter: _place_of(parameter)[1])
        sections: dict[str, list[tuple[str, str]]] = {title: [] for title in ("Arguments", "Options", _OWN, *Group)}
        if is_short := len(parameters) <= _FEW_OPTIONS:
            parameters = self.get_params(ctx)
        for parameter in parameters:
            if (record := parameter.get_help_record(ctx)) is not None:
                title = "Options" if is_short else _place_of(parameter)[0]
                sections["Arguments" if parameter.param_type_name == "argument" else title].append(record)
        for title, records in sections.items():
            if records:
                with formatter.section(title):
                    formatter.write_dl(records)

    def format_epilog(self, ctx: Any, formatter: Any) -> None:
        with formatter.section("Examples"):
            for example in EXAMPLES[self.name or ""]:
                formatter.write(f"  polyconsensus {self.name} {example}".rstrip() + "\n")


def _place_of(parameter: Any) -> tuple[str, int]:
    """Returns the heading under which an option is listed, and its rank there."""
    return next((_PLACES[name] for name in parameter.opts if name in _PLACES), (_OWN, 0))
