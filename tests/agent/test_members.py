"""Membership and the mean, on a seeded network in made-up time. Rounds last 200 ms, as by default."""

import random

import pytest

from polyconsensus.node.agent import frames
from polyconsensus.node.agent.membership import CHALLENGE_LIMIT, CLAIMANT_LIMIT, PEER_LIMIT, Challenges, Claims
from polyconsensus.node.errors import BadFrame
from polyconsensus.node.plugins import load_plugins
from tests.agent.lan import Lan
from tests.support import ROOT


def settled_ring(size=6, **options):
    lan = Lan(**options)
    ring = lan.ring(size)
    lan.settle()
    lan.run(10)  # the error rings as it falls, so it may have been passing through zero
    return lan, ring


def worst_error(lan, seconds, devices):
    errors = []
    for _ in range(5 * seconds):
        lan.run(0.2)
        errors.append(lan.error(devices))
    return max(errors)


@pytest.mark.parametrize("seed", range(4))
def test_the_mean_is_exact_after_each_of_a_random_series_of_changes(seed):
    lan, ring = settled_ring(5, seed=seed, loss=0.2)
    rng, hub = random.Random(seed), ring[0]
    extra = lan.start("extra", 500.0, hub, ring[2])
    for _ in range(5):
        lan.run(rng.uniform(0, 2))
        change = rng.choice(("restart", "move", "stop", "read", "freeze"))
        if change == "read":
            rng.choice(ring).read(rng.uniform(-100, 100))
        elif change == "freeze":
            rng.choice(ring).frozen_until = lan.now + (frozen_s := rng.choice((1, 30)))
            lan.run(frozen_s)
        else:
            (lan.stop if change == "stop" else lan.kill)(extra)
            lan.run(rng.choice((0, 1, 15)))
            address = extra.address if change == "restart" else None
            extra = lan.start("extra", rng.uniform(0, 900), rng.choice(ring), address=address)
        lan.settle()
        assert len(lan.devices) == 6, "an agent took a restart for a duplicate"


@pytest.mark.parametrize("method", ["standard", "push-sum", "flow-updating"])
def test_other_methods_follow_a_newcomer_a_new_reading_and_a_kill(method):
    lan = Lan(loss=0.1)
    options = {"method": method, "plugins": load_plugins([str(ROOT / "examples/plugins/flow_updating.py")])}
    ring = lan.ring(4, **options)
    lan.settle()
    lan.start("new", 300.0, ring[0], **options)
    ring[1].read(-50.0)
    lan.settle()
    lan.kill(ring[2])
    lan.settle()


def test_one_that_is_stopped_leaves_at_once_and_one_that_is_killed_within_seconds():
    lan, ring = settled_ring()
    lan.stop(ring[1])
    lan.run(0.45)
    assert ring[0].last.neighbours == ("s5",)
    lan.settle()
    lan.kill(ring[2])
    lan.run(14)
    assert ring[3].last.neighbours == ("s4",)
    lan.settle()
    assert len(ring[3].member.peers.links) == 1


def test_parts_follow_their_own_means_and_merge_however_far_apart_their_rounds_are():
    lan, ring = settled_ring(loss=0.2)
    lan.block(ring[:3], ring[3:])
    lan.settle(ring[:3])
    lan.settle(ring[3:])
    # Rounds that passed during a freeze are counted, so this part is soon 5 billion rounds ahead.
    for device in ring[:3]:
        device.member.core.set_clock(0.2, 0, lan.now)
        device.member.core._clock.deadline -= 1e9
    lan.run(1)
    assert ring[0].last.round - ring[3].last.round > 4e9
    lan.blocked.clear()
    lan.settle()
    assert abs(ring[0].last.round - ring[3].last.round) <= 1


@pytest.mark.slow
def test_a_link_that_can_be_spared_is_given_up_far_more_gently_than_by_dropping_it():
    def jolt(seed, is_dropped):
        lan, ring = settled_ring(8, seed=seed)
        for place in range(0, 8, 2):
            ring[place].member.peers.named.append(ring[(place + 3) % 8].address)
        lan.run(15 * (seed + 1))  # the ratio depends on the gain, which changes with the round and not with the seed
        lan.block(ring[:1], ring[1:2])
        if is_dropped:
            lan.drop_link(*ring[:2])
        worst = worst_error(lan, 25, ring)
        assert "s1" not in ring[0].last.neighbours
        lan.settle()
        return worst

    ratios = [jolt(seed, is_dropped=False) / jolt(seed, is_dropped=True) for seed in range(3)]
    print(ratios)
    assert sorted(ratios)[1] < 1 / 3


@pytest.mark.parametrize("place", [0, 1, 3], ids=["its twin", "a peer of its twin", "far from its twin"])
def test_a_second_agent_with_an_id_is_told_so_and_leaves(place):
    lan, ring = settled_ring()
    twin = lan.start("s0", 1e6, ring[place])
    worst = worst_error(lan, 5, ring)
    assert "another agent already has the id s0" in twin.error
    assert ring[0].error is None and "a second agent has started with the id s0" in ring[0].remarks[0]
    assert worst < 1e-6


@pytest.mark.parametrize("seed", range(5))
def test_a_twin_is_found_under_loss_too_and_leaves_the_mean_exact(seed):
    lan, ring = settled_ring(seed=seed, loss=0.2)
    twin = lan.start("s0", 1e6, ring[3])
    lan.run(60)
    assert "another agent already has the id s0" in twin.error
    lan.settle(ring)


def test_twins_in_parts_that_merge_are_found():
    lan = Lan()
    older = [lan.start("twin", 1)]
    older.append(lan.start("a", 2, *older))
    lan.run(1)
    younger = [lan.start("twin", 3)]
    younger.append(lan.start("b", 4, *younger))
    lan.run(60)
    older[1].member.peers.named.append(younger[1].address)
    lan.run(11)
    assert [device.error is None for device in (older[0], younger[0])] == [True, False]
    lan.settle()


@pytest.mark.parametrize(
    ("reading", "options", "words"),
    [
        ((1.0, 2.0), {}, "1 column where this agent has 2 columns"),
        (1e6, {"method": "standard"}, "the method adaptive where this agent has the method standard"),
        (1e6, {"period_s": 0.1}, "a period of 200 ms where this agent has a period of 100 ms"),
    ],
)
def test_a_newcomer_on_other_terms_gets_an_error_and_spoils_nothing(reading, options, words):
    lan, ring = settled_ring(3)
    misfit = lan.start("new", reading, ring[0], **options)
    assert worst_error(lan, 3, ring) < 1e-6
    assert words in misfit.error
    assert ring[0].error is None and ring[0].remarks[0].startswith("error: the agent new has")


def test_a_newcomer_that_fits_one_peer_is_not_brought_down_by_an_older_misfit():
    lan = Lan()
    misfit, good = lan.start("misfit", 9, period_s=0.1), lan.start("good", 1)
    lan.run(1)
    new = lan.start("new", 3, misfit, good)
    lan.settle([good, new])
    lan.run(5)
    assert new.error is None and "the agent misfit has" in new.remarks[0]


@pytest.mark.parametrize("is_spoofed", [False, True])
def test_datagrams_that_are_played_back_change_nothing(is_spoofed):
    lan = Lan()
    lan.tape = []
    ring = lan.ring(4)
    lan.settle()
    gone = lan.start("gone", 1e4, ring[0])
    lan.run(3)
    lan.stop(gone)
    lan.stop(ring[1])
    ring[1] = lan.start("s1", 77.0, ring[0], address=ring[1].address)
    lan.run(3)
    lan.settle()
    links = [dict(device.member.peers.links) for device in ring]
    for source, target, frame in list(lan.tape):
        lan.send(source if is_spoofed else ("elsewhere", 1), target, frame)
    assert worst_error(lan, 4, ring) < 1e-6
    assert [device.member.peers.links for device in ring] == links
    assert not any(device.remarks or device.error for device in ring)


def test_a_copy_of_the_latest_frame_is_refused_and_is_no_sign_of_life():
    lan = Lan()
    first = lan.start("a", 1)
    lan.start("b", 3, first)
    lan.run(2)
    peers = first.member.peers
    (link,) = peers.links.values()
    frame = frames.Presence(link.key, link.serial + 1, 1)
    peers.receive(frame, link.address, 2.0)
    with pytest.raises(BadFrame, match="stale"):
        peers.receive(frame, link.address, 50.0)
    assert link.seen_at == 2.0


def test_a_second_incarnation_does_not_take_the_place_of_a_peer_that_is_silent_for_a_second():
    lan = Lan()
    hub = lan.start("hub", 1)
    peer = lan.start("peer", 3, hub)
    lan.run(2)
    lan.kill(peer)
    second = lan.start("peer", 5, hub)
    lan.run(1.7)  # 0.6 s of silence are usual, and the takeover comes 1.5 s after that
    assert [link.address for link in hub.member.peers.counting()] == [peer.address]
    lan.run(0.8)
    assert [link.address for link in hub.member.peers.counting()] == [second.address]


@pytest.mark.parametrize("reading", [2.0, (2.0, 3.0)])
def test_an_estimate_has_the_shape_of_the_reading(reading):
    lan = Lan()
    alone = lan.start("alone", reading)
    lan.run(1)
    assert alone.last.estimate == (2.0 if reading == 2.0 else [2.0, 3.0])


def test_a_peer_whose_estimates_never_come_in_time_is_left_out_with_a_warning():
    lan = Lan()
    send = lan.send
    lan.send = lambda source, target, frame: frame[0] < 64 or send(source, target, frame)
    first = lan.start("a", 1)
    lan.start("b", 3, first)
    lan.run(20)
    assert first.last[1:3] == (1, ()) and "longer --period" in first.remarks[0]


def test_peers_past_the_limit_are_turned_away():
    lan = Lan()
    hub = lan.start("hub", 0)
    for number in range(PEER_LIMIT + 1):
        lan.start(f"s{number}", 1, hub)
    lan.run(0.2)
    assert len(hub.member.peers.links) == PEER_LIMIT and f"at most {PEER_LIMIT} peers" in hub.remarks[0]


def test_old_challenges_and_claims_are_forgotten_at_their_limits():
    challenges, claims = Challenges(iter(range(1, 10**6)).__next__), Claims("me", 10**9, 0.0)
    numbers = [challenges.for_address(("lan", port), 0.0) for port in range(CHALLENGE_LIMIT + 1)]
    assert [challenges.redeem(number, 0.0) for number in (*numbers[:2], numbers[1])] == [None, ("lan", 1), None]
    assert challenges.redeem(numbers[2], 60.0) is None
    heard = [frames.Claim(0, 0, incarnation, 1, 0, 0.0, "x") for incarnation in range(CLAIMANT_LIMIT + 1)]
    assert all(claims.is_new(claim, 0.0) for claim in heard)
    assert [claims.is_new(claim, 0.0) for claim in (heard[1], heard[0])] == [False, True]


def test_frames_have_the_layout_of_the_docs_and_damaged_ones_are_refused_or_decoded():
    hello = frames.Hello(1, 2, 3, 4, 1.0, 0.5, 2, 3, "é", "adaptive")
    wire = {
        hello: "40 01" + "".join(f"{n:016x}" for n in (1, 2, 3, 4)) + "3ff0000000000000 3fe0000000000000 0002 0003"
        "c3a90a 61646170746976650a",
        frames.Presence(1, 2, 3): f"41 01 {1:016x} {2:016x} 0003",
        frames.Goodbye(1, 2): f"42 01 {1:016x} {2:016x}",
        frames.Claim(1, 2, 3, 4, 5, 1.0, "a"): f"43 01 {1:016x} {2:016x} {3:016x} {4:016x} {5:016x} 3ff{0:013} 610a",
    }  # fmt: skip
    rng, refused = random.Random(0), 0
    for frame, text in wire.items():
        data = frames.encode(frame)
        assert data == bytes.fromhex(text) and frames.decode(data) == frame
        for _ in range(500):
            cut = rng.randrange(len(data))
            damaged = data[:cut] + rng.randbytes(rng.randrange(3)) + data[cut + rng.randrange(3) :]
            try:
                assert len(frames.encode(frames.decode(damaged))) == len(damaged)
            except BadFrame:
                refused += 1
    assert refused > 500
