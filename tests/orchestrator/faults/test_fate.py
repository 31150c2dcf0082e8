"""The fate of links, against what the drawn rounds really deliver."""

import random
from dataclasses import replace
from itertools import islice

import numpy as np
import pytest

from polyconsensus.orchestrator.faults.draws import draw_faults
from polyconsensus.orchestrator.faults.fate import LinkFate
from polyconsensus.orchestrator.faults.model import FaultModel
from polyconsensus.orchestrator.faults.notation import parse_fault
from polyconsensus.topology.network import Network

RING = Network(("0", "1", "2", "3"), np.array([[0, 1], [0, 3], [1, 2], [2, 3]]))
KINDS = ["cut:0-1", "cut:1>2", "cut:2>1", "pause:3", "loss:0.3", "loss:2>3:1", "loss:1", "noise:0.1", "stuck:1"]


def model_of(*texts, network=RING):
    return FaultModel(network, faults=tuple(parse_fault(text, network) for text in texts))


@pytest.mark.parametrize("seed", range(40))
def test_the_dead_arcs_are_those_that_never_deliver_in_late_rounds(seed):
    rng = random.Random(seed)
    model = model_of(*(kind + rng.choice(["", "@5", "@3..9", "@2..4/7"]) for kind in rng.sample(KINDS, 3)))
    delivers = np.zeros(8, bool)
    for faults in islice(draw_faults(model, seed), 10, 70):
        silent = faults.silent_arcs(RING)
        delivers |= True if silent is None else ~silent
    fate = LinkFate(model)
    assert fate.live_arcs.tolist() == delivers.tolist() == (~fate.dead_arcs).tolist()
    working_directions = np.bincount(RING.arcs.link, delivers)
    assert fate.dead_links(one_way_too=True).tolist() == (working_directions < 2).tolist()
    assert fate.dead_links(one_way_too=False).tolist() == (working_directions == 0).tolist()


def test_a_certain_loss_kills_every_link_and_cuts_none():
    fate = LinkFate(model_of("loss:1@5"))
    assert fate.dead_links(one_way_too=False).all() and fate.keeps_apart(np.arange(4))
    assert not fate.cut_links(one_way_too=True).any() and not fate.loses_particular_links


def test_a_fault_after_the_last_round_does_not_count_and_an_unplanned_cut_does():
    fate = LinkFate(model_of("cut:0-1@50", "cut:1>2@5"), np.array([False, False, False, True]), last_round=49)
    assert fate.cut_links(one_way_too=False).tolist() == [False, False, False, True]
    assert fate.cut_links(one_way_too=True).tolist() == [False, False, True, True]
    assert fate.causes == ["a link that was cut unplanned", "cut:1>2@5"]


def test_a_cut_that_ends_severs_its_link_meanwhile_and_one_that_repeats_does_not():
    fate = LinkFate(model_of("cut:0-1@3..9", "cut:2-3@3..9/10"))
    severed = [np.flatnonzero(fate.links_severed_in(number, one_way_too=False)).tolist() for number in (2, 3, 8, 9)]
    assert severed == [[], [0], [0], []]
    assert not fate.dead_arcs.any()


@pytest.mark.parametrize(("second", "has_turn"), [("cut:1>0@2..3/2", False), ("cut:1>0@1..2/2", True)])
def test_a_link_has_a_turn_only_if_both_directions_work_in_one_round(second, has_turn):
    assert LinkFate(model_of("cut:0>1@1..2/2", second)).gives_every_link_a_turn() == has_turn


@pytest.mark.parametrize(("fault", "is_lost"), [("cut:0>1", True), ("cut:1>0", False)])
def test_a_one_way_link_is_lost_only_by_a_cut_of_the_direction_that_it_has(fault, is_lost):
    exists = ~((RING.arcs.sender == 1) & (RING.arcs.receiver == 0))
    fate = LinkFate(model_of(fault, network=replace(RING, arc_exists=exists)))
    expected = [is_lost, False, False, False]
    assert fate.written_off_links.tolist() == fate.cut_links(one_way_too=False).tolist() == expected
