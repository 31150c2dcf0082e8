"""Gives a network that has positions its radio and its movement, alike for generators and for every format."""

from __future__ import annotations

from dataclasses import replace

from polyconsensus.topology.errors import InputError
from polyconsensus.topology.geometry import lengths, map_points, reach_of, standing_at
from polyconsensus.topology.moving.moments import set_moving
from polyconsensus.topology.moving.waypoints import waypoints_within
from polyconsensus.topology.network import Floats, Network
from polyconsensus.topology.radio import Shadowing

_WIDEST_MAP_M = 1_000_000  # this far from its centre, the map stretches a distance by up to 0.4 %


def with_radio(network: Network, radio: Shadowing) -> Network:
    network = replace(_placed(network, "--radio"), radio=radio)
    assert network.positions is not None
    placed = standing_at(network, network.positions)
    reach = replace(network, radius=reach_of(network)).radius_text
    note = (
        f"The radio delivers half of the messages at a distance of {network.radius_text}, and "
        f"{100 * radio.least_delivery:g} % at {reach}, beyond which there is no link. Collisions and interference "
        "are not modelled."
    )
    delivery = placed.delivery if network.movement is None else None
    return replace(network, links=placed.links, delivery=delivery, notes=(*network.notes, note))


def with_waypoints(network: Network, speed: float, pause_rounds: float) -> Network:
    network = _placed(network, "--move")
    assert network.positions is not None
    if network.movement is not None:
        raise InputError("--move cannot be used with a file that moves the sensors itself. Leave out one of the two.")
    if network.on_globe and network.radius_has_unit:
        points, warnings = flattened(network.positions)
        network = replace(network, positions=points, on_globe=False, warnings=(*network.warnings, *warnings))
    return set_moving(network, waypoints_within(network, speed, pause_rounds))


def flattened(degrees: Floats) -> tuple[Floats, list[str]]:
    """Sensors move on a flat map, in metres. It comes with a warning where they are too far apart for one."""
    points = map_points(degrees)
    if lengths(points).max() <= _WIDEST_MAP_M:
        return points, []
    return points, ["sensors move on a flat map, which makes distances too long over 1,000 km from its centre."]


def _placed(network: Network, flag: str) -> Network:
    """The network without the probabilities of its old links, once it is clear that it can be linked anew."""
    if network.positions is None:
        raise InputError(
            f"{flag} needs a position for every sensor, and this network has none. Give a file of positions, or "
            "generate a network such as rgg:50."
        )
    if network.radius is None:
        raise InputError(f"{flag} links sensors by their distance. Say how far a sensor reaches with --radius.")
    if network.up_probability is None:
        return network
    warning = f"the file's own delivery probabilities were not used, as {flag} decides the links."
    return replace(network, up_probability=None, warnings=(*network.warnings, warning))
