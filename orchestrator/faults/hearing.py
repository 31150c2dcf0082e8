"""Who hears whom in each round. This is the one source of that, whatever makes the network change.

A round is made in two steps. Movement and `--redraw` say which links exist. Then each of these delivers by its chance,
which comes from the input, a K7 trace or the radio, and from `--link-failure` and `--loss`. A chance for a link takes
both directions down together, and a chance for an arc decides one message. Listed faults come on top of all this.
On a shared radio each sensor also draws a slot, and `medium.py` works out the collisions once the round is whole.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cache, partial
from itertools import repeat

import numpy as np

from polyconsensus.orchestrator.faults.model import FaultModel
from polyconsensus.orchestrator.faults.round_faults import NO_FAULTS, RoundFaults, either
from polyconsensus.orchestrator.random_streams import stream
from polyconsensus.topology import failures
from polyconsensus.topology.moving.roaming import Waypoints
from polyconsensus.topology.network import Mask, Network

RUN = "faults"  # the purpose of the draws that a run meets. Any other purpose gives other draws and other waypoints
_Streams = Callable[[str], np.random.Generator]
_PROBED_ROUNDS = 2_000  # over which a design samples random waypoints, which have no end of their own


def hearing(
    model: FaultModel, seed: int, purpose: str, moments: Iterator[Network] | None = None
) -> Iterator[RoundFaults]:
    """Yields who hears whom from `model.first_round` on. That is NO_FAULTS if every link always delivers.

    `moments` take the place of the network's own movement.
    """
    network = model.network
    has_chances = network.up_probability is not None or network.delivery is not None or network.arc_exists is not None
    if has_chances or model.links_change or model.link_failure or model.loss or model.collides:
        return _rounds(model, moments or _networks(model, seed, purpose), cache(partial(stream, seed, purpose)))
    return repeat(NO_FAULTS)


def probe_moments(model: FaultModel, count: int) -> Iterator[Network]:
    """Yields moments for a design to look at, spread evenly over a script, a trace or waypoints of its own."""
    movement = model.network.movement
    assert movement is not None
    span = movement.cycle_rounds or movement.last_round or _PROBED_ROUNDS
    seed, rounds = _own_seed(0, "probe"), (1 + span * place // count for place in range(count))
    if isinstance(movement, Waypoints):
        return movement.moments_in(model.network, seed, rounds)
    return (next(movement.moments(model.network, seed, round_number)) for round_number in rounds)


def _networks(model: FaultModel, seed: int, purpose: str) -> Iterator[Network]:
    network = model.network
    if network.movement is None:
        return repeat(network)
    return network.movement.moments(network, seed if purpose == RUN else _own_seed(seed, purpose), model.first_round)


def _own_seed(seed: int, purpose: str) -> int:
    return int(stream(seed, purpose, "movement").random() * 2**53)


def _rounds(model: FaultModel, networks: Iterator[Network], rng: _Streams) -> Iterator[RoundFaults]:
    """Draws what each round's network delivers. Each cause has a stream of its own, so that it disturbs no other."""
    whole, radius, step_s = model.network, model.redraw_radius, model.timeline_step_s
    redraws = repeat(None) if radius is None else failures.geometric_draws(whole, radius, rng("redraw"))
    is_played = step_s is not None and whole.timeline is not None
    played = failures.chances_played(whole, step_s or 0.0, model.first_round) if is_played else repeat(None)
    missing = None if whole.arc_exists is None else ~whole.arc_exists
    has_changed, slots = True, None
    drawn = unlucky = failed = None  # by link: it is in range, is down by its own chance, is down by --link-failure
    for network, chances in zip(networks, played, strict=False):
        size = len(network.links)
        dropped = lost = None  # by arc: its message is lost by its own chance, or by --loss
        if has_changed:  # otherwise `--change-prob` keeps the links as they were
            drawn = next(redraws)
            if network.up_probability is not None and chances is None:
                unlucky = rng("delivery").random(size) < 1 - network.up_probability
            if model.link_failure:
                failed = rng("link-failure").random(size) < model.link_failure
        if network.delivery is not None:
            dropped = rng("delivery").random(2 * size) >= (network.delivery if chances is None else chances)
        elif chances is not None:
            unlucky = rng("delivery").random(size) >= chances
        if model.loss:
            lost = rng("loss").random(2 * size) < model.loss
        if model.collides:
            slots = model.medium.drawn_slots(rng("slots"), whole.size)
        yield RoundFaults(
            drawn=drawn,
            down=either(unlucky, failed),
            lost=either(either(dropped, lost), missing),
            slots=slots,
            moment=None if network is whole else network,
            touched={**_named(("delivery", dropped), ("loss", lost))},
            touched_links=_named(("delivery", unlucky), ("link-failure", failed)),
        )
        has_changed = model.change_probability == 1 or rng("change").random() < model.change_probability


def _named(*masks: tuple[str, Mask | None]) -> dict[str, Mask]:
    return {name: mask for name, mask in masks if mask is not None}
