"""A measured figure beside its target, and the command line that prints them."""

import argparse
from dataclasses import dataclass
from statistics import median


@dataclass(frozen=True)
class Figure:
    name: str
    measured: str
    target: str = ""  # none for a figure that is only reported
    is_met: bool = True


def spread(values, style=".3g"):
    return f"{median(values):{style}} ({min(values):{style}} to {max(values):{style}})"


def parser_for(parts, description):
    def part(name):
        if name not in parts:
            raise argparse.ArgumentTypeError(f"there is no part {name!r}")
        return name

    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", type=part, metavar="PART", help=f"{', '.join(parts)}; all if none is named")
    return parser


def print_figures(figures):
    """Returns the exit code: 1 if a target is missed."""
    missed = False
    for figure in figures:
        verdict, target = (
            ("met" if figure.is_met else "MISSED", f"; target {figure.target}") if figure.target else ("", "")
        )
        print(f"{verdict:7}{figure.name:52}{figure.measured}{target}", flush=True)
        missed |= not figure.is_met
    return int(missed)
