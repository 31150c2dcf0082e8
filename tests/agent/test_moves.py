"""Agents whose address changes, on a seeded network in made-up time."""

import pytest

from polyconsensus.node.agent import frames
from tests.agent.lan import Lan


def linked_pair(**options):
    lan = Lan(**options)
    named = lan.start("named", 1)
    naming = lan.start("naming", 3, named)
    lan.settle()
    return lan, named, naming


@pytest.mark.parametrize("seed", range(4))
def test_a_link_follows_either_end_to_a_new_address_and_is_never_written_off(seed):
    lan, *pair = linked_pair(seed=seed, loss=0.1)
    mover, other = pair if seed % 2 else pair[::-1]
    (link,) = other.member.peers.links.values()
    lan.move(mover)
    lan.run(4)
    assert list(other.member.peers.links.values()) == [link] and link.address == mover.address
    other.read(50.0)
    lan.settle()
    assert not any("--period" in remark for device in pair for remark in device.remarks)


def test_a_copy_that_arrives_first_from_elsewhere_does_not_move_a_link():
    lan, named, naming = linked_pair()
    peers = named.member.peers
    (link,) = peers.links.values()
    peers.receive(frames.Presence(link.key, link.serial + 1, 1), ("elsewhere", 1), lan.now)
    for _ in range(30):
        lan.run(0.1)
        assert link.address == naming.address
