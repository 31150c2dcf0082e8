"""Agents that choose their own peers, on a seeded network in made-up time. Rounds last 1 s, which is cheaper."""

import pytest

from polyconsensus.node.agent import finder, frames
from polyconsensus.node.errors import BadFrame
from tests.agent.lan import Lan
from tests.agent.test_audit import counts_shown


def group(size, seed=0, **options):
    lan = Lan(seed)
    devices = lan.group(size, period_s=1.0, **options)
    lan.run(10)
    assert {device.audit.count for device in devices} == {size}
    return lan, devices


def links(devices):
    return [sorted(link.name for link in device.member.peers.links.values()) for device in devices]


@pytest.mark.parametrize("over_s", [0, 10], ids=["at once", "one by one"])
def test_each_keeps_about_five_peers_and_then_changes_none(over_s):
    lan, devices = group(30, over_s=over_s)
    lan.run(5)
    chosen = links(devices)
    assert all(4 <= len(names) <= 8 for names in chosen) and sum(map(len, chosen)) <= 5.5 * len(devices)
    lan.run(15)
    assert links(devices) == chosen
    assert devices[0].member.peers.own == {devices[0].address}


@pytest.mark.parametrize("end", [Lan.kill, Lan.stop])
def test_an_agent_that_loses_the_seed_and_all_its_peers_at_once_is_in_every_audit(end):
    lan, devices = group(20)
    gone = {"s0", *links(devices[-1:])[0]}
    for device in devices:
        if device.name in gone:
            end(lan, device)
    assert counts_shown(lan, 10) == {20, 20 - len(gone)}
    assert {device.audit.count for device in lan.devices.values()} == {20 - len(gone)}


def test_audits_go_on_as_soon_as_a_lost_peer_is_replaced():
    lan = Lan()
    devices = lan.group(12)
    lan.run(5)
    short_of_one = next(names for names in links(devices) if len(names) == 4)
    lan.stop(next(device for device in devices if device.name == short_of_one[0]))
    lan.run(1.5)
    assert {device.audit.count for device in lan.devices.values()} == {11}


def test_parts_that_have_replaced_their_lost_peers_merge_by_many_links_with_no_seed():
    lan, (seed, *devices) = group(17)
    lan.kill(seed)
    lan.block(devices[:8], devices[8:])
    lan.run(90)
    assert {device.audit.count for device in devices} == {8}
    assert all(len(names) >= 4 for names in links(devices))
    assert not any(int(name[1:]) > 8 for names in links(devices[:8]) for name in names)
    lan.blocked.clear()
    lan.run(15)
    assert {device.audit.count for device in devices} == {16}
    assert sum(int(name[1:]) > 8 for names in links(devices[:8]) for name in names) >= 4


def test_a_group_that_forms_round_a_seed_that_has_returned_is_found_by_the_old_one():
    lan, (seed, *devices) = group(8)
    lan.stop(seed)
    lan.run(5)
    lan.block([seed], devices)
    for number in range(6):
        lan.start(f"new{number}", 1.0, join=[seed], address=None if number else seed.address, period_s=1.0)
    lan.run(10)
    for device in devices:
        device.member.finder.lost.clear()
        device.member.finder.spares.clear()
    lan.blocked.clear()
    lan.run(8)
    assert {device.audit.count for device in lan.devices.values()} == {13}


def test_a_link_that_either_end_named_is_never_given_up():
    lan, (hub, *_) = group(8)
    fixed = [lan.start(f"fixed{number}", 1.0, hub, period_s=1.0) for number in range(2)]
    fixed += [lan.start(f"both{number}", 1.0, hub, join=[hub], period_s=1.0) for number in range(5)]
    lan.run(1)
    made = [link for link in hub.member.peers.links.values() if link.name[0] != "s"]
    lan.run(20)
    assert len(made) == 7 and all(link in hub.member.peers.links.values() for link in made)


def test_an_address_that_is_passed_on_is_only_asked_until_it_answers_and_the_list_is_bounded():
    lan, (device, peer, *_) = group(5)
    lan.tape, mine = [], device.member.finder
    rumours = [lan.new_address() for _ in range(60)]
    for first in range(0, 60, 6):
        addresses = b"".join(map(finder._packed, rumours[first : first + 6]))
        answer = mine._challenges.for_address(peer.address, lan.now)
        frame = frames.encode(frames.Referral(peer.member.peers.incarnation, 0, answer, 0, 0, addresses))
        device.member.receive(frame, peer.address, lan.now)
        with pytest.raises(BadFrame, match="stale"):
            device.member.receive(frame, peer.address, lan.now)
    assert len(mine.spares) == finder.SPARE_LIMIT
    lan.run(10)
    sent = [(source, frame[0]) for source, target, frame in lan.tape if target in rumours]
    assert set(sent) == {(device.address, 70)}


@pytest.mark.parametrize(
    ("sender", "expected"),
    [
        (("10.0.0.1", 1), [("10.0.0.2", 2)]),
        (("127.0.0.1", 1), [("10.0.0.2", 2), ("127.0.0.1", 3)]),
        (("::ffff:10.0.0.1", 1, 0, 0), [("::ffff:10.0.0.2", 2, 0, 0), ("fd00::2", 4, 0, 0)]),
        (("fe80::1", 1, 0, 7), [("::ffff:10.0.0.2", 2, 0, 0), ("fd00::2", 4, 0, 0), ("fe80::2", 5, 0, 7)]),
    ],
)
def test_addresses_take_the_form_of_this_socket_and_those_that_mean_nothing_here_are_left_out(sender, expected):
    theirs = ("::ffff:10.0.0.2", 2), ("127.0.0.1", 3), ("fd00::2", 4), ("fe80::2", 5), ("224.0.0.1", 6), ("::", 7)
    assert list(finder._unpacked(b"".join(map(finder._packed, theirs)), sender)) == expected
