"""A network as a picture, with its sensors coloured by a value where there is one."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from polyconsensus.orchestrator.report.drawing.colours import GREY, INK
from polyconsensus.orchestrator.report.drawing.figures import legible
from polyconsensus.topology.network import Floats, Indices, Network

VALUE_COLOURS = "RdYlBu_r"
NAMED_LIMIT = 100  # sensors
_PLAIN = "#cfe5f5"
_VECTOR_LIMIT = 20_000  # shapes; more than that make an SVG that viewers choke on
_LINK_LIMIT = 200_000


def directed_links(network: Network) -> tuple[Indices, Indices]:
    """Returns the links, and the places of those that are one-way. Each of those has its sender first."""
    links = network.links.copy()
    if network.arc_exists is None:
        return links, np.empty(0, np.intp)
    arcs, missing = network.arcs, ~network.arc_exists
    links[arcs.link[missing]] = np.column_stack([arcs.receiver[missing], arcs.sender[missing]])
    return links, np.unique(arcs.link[missing])


def plot_network(
    axes: Axes,
    network: Network,
    points: Floats,
    values: Floats | None = None,
    values_label: str = "",
    caption: str = "",
    is_named: bool = True,
) -> None:
    """Draws the links and the sensors. A sensor whose value is NaN is left hollow."""
    size = network.size
    links, arrows = directed_links(network)
    if len(links) > _LINK_LIMIT:
        caption = f"{caption} The {len(links):,} links are too many to draw.".strip()
        links, arrows = links[:0], arrows[:0]
    is_raster = size + len(links) > _VECTOR_LIMIT
    is_sparse = len(links) < 1000
    lines = LineCollection(list(points[links]), colors="#aab4c0", linewidths=0.9 if is_sparse else 0.35, zorder=1)
    lines.set_rasterized(is_raster)
    axes.add_collection(lines)
    if len(arrows):
        _draw_arrows(axes, points[links[arrows]], is_sparse, is_raster)

    diameter = min(max(130 / math.sqrt(size), 1.2), 19) * (1 if is_named else 0.7)
    x, y = points.T
    dots = axes.scatter(x, y, s=diameter**2, c=_PLAIN, edgecolors=INK, rasterized=is_raster, clip_on=False)
    dots.set(linewidth=0.7 if size <= 300 else 0.3 if size <= 3000 else 0.0, zorder=2)
    if values is not None:
        dots.set(array=np.ma.masked_invalid(values), cmap=VALUE_COLOURS, facecolor=None)
        dots.autoscale()
        assert axes.figure is not None
        axes.figure.colorbar(dots, ax=axes, label=legible(values_label, 50), shrink=0.7, aspect=28, pad=0.02)
    elif size > 3000:
        dots.set(facecolor=INK)
    if is_named and size <= NAMED_LIMIT:
        _name_sensors(axes, network, points, diameter, fits_inside=values is None)
    width, height = points.max(axis=0)
    axes.set(xlim=(-0.05, width + 0.05), ylim=(-0.05, height + 0.05), aspect="equal", xticks=[], yticks=[])
    axes.set_xlabel(caption, fontsize=10)
    axes.spines[:].set_visible(False)


def _draw_arrows(axes: Axes, ends: Floats, is_large: bool, is_raster: bool) -> None:
    """Draws an arrowhead on each link, past its middle, where no sensor hides it."""
    along = ends[:, 1] - ends[:, 0]
    places, angles = ends[:, 0] + 0.62 * along, np.degrees(np.arctan2(along[:, 1], along[:, 0]))
    shape = {"headwidth": 4, "headlength": 5, "headaxislength": 4.5, "width": 0.02 if is_large else 0.01}
    sizes: dict[str, Any] = {"units": "inches", "scale_units": "inches", "scale": 10 if is_large else 20, **shape}
    lengths = np.ones(len(ends))
    axes.quiver(*places.T, lengths, 0, angles=angles, pivot="mid", color=GREY, rasterized=is_raster, **sizes)


def _name_sensors(axes: Axes, network: Network, points: Floats, diameter: float, fits_inside: bool) -> None:
    fits_inside = fits_inside and max(map(len, network.ids)) <= 2
    rise, anchor = (0.0, "center_baseline") if fits_inside else (diameter / 2 + 1, "bottom")
    for layer, (name, (x, y)) in enumerate(zip(network.ids, points.tolist(), strict=True), 3):
        if fits_inside:  # a layer each, so that a sensor in front hides the name behind, and two never blend
            axes.plot(x, y, "o", ms=diameter, mfc=_PLAIN, mec=INK, mew=0.7, zorder=layer, clip_on=False)
        label = axes.annotate(legible(name, 24), (x, y), (0, rise), textcoords="offset points", zorder=layer + 0.5)
        label.set(ha="center", va=anchor, size=8)
