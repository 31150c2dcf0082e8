"""The colours of all plots, and the colour, dash and marker by which a method is known in each."""

from __future__ import annotations

import re
import zlib
from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import to_hex, to_rgb

from polyconsensus.node.methods import METHODS
from polyconsensus.orchestrator.experiments.compare.axes import split_method

INK, GREY, RED, PURPLE = "#1f2933", "#7b8794", "#c4281c", "#5b3f9b"
_WINE, _OLIVE, _BROWN, _TEAL = "#b0184f", "#999933", "#8c6d31", "#117777"
# Okabe and Ito's colours, which the colour-blind can tell apart.
BLUE, ORANGE, GREEN, VERMILION, _PINK = "#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7"
# The colours and markers of the built-in methods, in the order of their table. A user's method has one of the others.
_COLOURS = (GREY, _WINE, BLUE, _OLIVE, PURPLE, _BROWN, VERMILION, GREEN, _PINK, ORANGE, _TEAL, "#000000")
_MARKERS = "o<s>phv^DPX*"
_OTHER_COLOURS = (RED, "#332288", "#56b4e9", "#66a61e", "#aa4499", "#00a5b5", "#a6501d")
_DASHES = ("-", "--", "-.", ":", (0, (6, 1.5, 1, 1.5, 1, 1.5)), (0, (8, 2)), (0, (2.5, 1)))


def line_styles(names: Iterable[str]) -> dict[str, dict[str, Any]]:
    """Returns a colour, a dash and a marker for each line's name, which begins with its method's.

    They follow from the method alone, so it keeps them from figure to figure. Several lines of one method have shades
    of its colour, from light to dark, and each a dash of its own. Where there is no other method, colour is free
    to tell its lines apart.
    """
    looks = {name: _looks_of(re.split("[, ]", name)[0]) for name in names}
    styles = {}
    for name, (colour, marker, dash) in looks.items():
        alike = [other for other in looks if looks[other] == looks[name]]
        place = alike.index(name)
        shade = 0.45 - 0.9 * place / (len(alike) - 1) if len(alike) > 1 else 0.0
        mixed: Any = (1 - abs(shade)) * np.array(to_rgb(colour)) + max(shade, 0)
        if 1 < len(alike) == len(looks):
            mixed = colormaps["plasma"](0.8 * place / (len(alike) - 1))
        styles[name] = {"color": to_hex(mixed), "linestyle": _DASHES[(dash + place) % len(_DASHES)], "marker": marker}
    return styles


def _looks_of(listed_name: str) -> tuple[str, str, int]:
    """Returns a method's colour, its marker and the number of its dash. A suffix such as +repair changes the dash."""
    method, repair = split_method(listed_name)
    number = list(METHODS).index(method) if method in METHODS else zlib.crc32(method.encode(errors="replace"))
    colours = _COLOURS if method in METHODS else _OTHER_COLOURS
    dash = number + {None: 0, True: 3, False: 5}[repair]
    return colours[number % len(colours)], _MARKERS[number % len(_MARKERS)], dash % len(_DASHES)
