"""The audit and the fresh start, on a seeded network in made-up time. Rounds last 200 ms unless a test says so."""

import math
import random

import pytest

from polyconsensus.node.agent import frames
from polyconsensus.node.agent.tally import Tally
from polyconsensus.node.errors import BadFrame
from polyconsensus.node.plugins import UpdateRule, load_plugins
from tests.agent.lan import Lan
from tests.agent.storm import BUGS, Storm, planted
from tests.support import ROOT


def path(readings, **options):
    lan, devices = Lan(), []
    for place, reading in enumerate(readings):
        devices.append(lan.start(f"s{place}", reading, *devices[-1:], **options))
    lan.run(2)
    return lan, devices


def counts_shown(lan, seconds):
    counts = set()
    lan.watch = lambda device, ended: counts.update(each.audit.count for each in ended if each.audit)
    lan.run(seconds)
    return counts


# In the last four, agents that joined at once stayed a star, or one audited itself as soon as its peers had left.
@pytest.mark.parametrize("seed", [*range(8), 19, 32, 39, 47])
def test_every_audit_is_true_in_a_storm_of_faults_and_the_mean_is_exact_after_it(seed):
    assert Storm(seed).run() > 20


@pytest.mark.parametrize("bug", BUGS)
def test_the_storms_catch_a_planted_bug(bug):
    with planted(bug), pytest.raises(AssertionError):
        for seed in range(20):
            Storm(seed).run()


def test_each_column_has_its_own_figures_and_a_sum_that_rounding_does_not_swallow():
    _, devices = path([(1e20, 0.1), (3.0, 0.2), (-1e20, 0.7), (4.0, -5.0)])
    for device in devices:
        assert device.audit[:5] == (4, [7.0, -4.0], [1.75, -1.0], [-1e20, -5.0], [1e20, 0.7])


def test_the_error_shows_an_estimate_that_has_not_settled_while_the_sum_is_already_right():
    lan, devices = path([0.0] * 5)
    devices[0].read(22.0)
    lan.run(0.45)
    assert all(device.audit.sum == 22 and device.audit.error > 1 and device.audit.age < 0.45 for device in devices)
    lan.settle()
    lan.run(1)
    assert devices[-1].audit.error < 1e-6


def test_an_audit_grows_old_while_an_agent_is_silent_and_then_each_part_audits_itself():
    lan, devices = path([1.0, 2.0, 4.0, 8.0, 16.0])
    lan.kill(devices.pop(2))
    lan.run(5)
    assert all(device.audit.sum == 31 and device.audit.age > 4.8 for device in devices)
    lan.run(2)
    assert [device.audit.sum for device in devices] == [3, 3, 24, 24]


def test_a_link_that_works_one_way_parts_the_audit_at_both_ends():
    lan, (one, other) = path([1.0, 2.0])
    lan.blocked.add((one.address, other.address))
    lan.run(8)
    assert (one.audit.sum, other.audit.sum) == (1, 2)


def test_an_agent_that_wakes_from_a_freeze_does_not_take_its_peers_for_dead():
    lan, devices = path([1.0, 2.0, 4.0])
    devices[2].frozen_until = lan.now + 30
    lan.run(29)
    devices[2].waiting.clear()
    shown = set()
    lan.watch = lambda device, ended: shown.update(each.audit.sum for each in ended if device is devices[2])
    lan.run(5)
    assert shown == {7} and devices[2].audit.age < 1


def test_an_agent_that_restarts_within_a_slow_wave_is_not_counted_twice():
    lan = Lan()
    hub = lan.start("hub", 1.0)
    slow, early = lan.start("slow", 1.0, hub), lan.start("restarting", 1.0, hub)
    lan.run(2)
    slow.frozen_until = lan.now + 4
    lan.run(1)
    lan.kill(early)
    lan.start("restarting", 1.0, slow)
    assert counts_shown(lan, 15) == {3}


def test_a_newcomer_shows_no_audit_of_itself_while_it_waits_for_its_first_peer():
    lan = Lan()
    alone = lan.start("alone", 3.0, lan.new_address())
    assert counts_shown(lan, 5.9) == set()
    lan.run(0.6)
    assert alone.audit[:6] == (1, 3, 3, 3, 3, 0)


def test_a_rule_with_a_target_of_its_own_is_audited_with_no_error():
    class Extremes(UpdateRule):
        name = "extremes"

        def start(self, reading):
            self.estimate = [reading, reading]

        @staticmethod
        def target(readings):
            return [readings.min(), readings.max()]

        def update(self, inbox):
            pairs = [self.estimate, *inbox.values()]
            self.estimate = [min(pair[0] for pair in pairs), max(pair[1] for pair in pairs)]

    _, devices = path([1.0, 5.0], method="extremes", plugins=load_plugins([Extremes]))
    assert devices[0].last.estimate == [1, 5] and devices[0].audit[:6] == (2, 6, 3, 1, 5, None)


@pytest.mark.parametrize(
    ("method", "wild", "dies"),
    [
        ("adaptive", 3.4e38, False),
        ("adaptive", -1e100, True),
        ("standard", 1e100, False),
        ("push-sum", 3.4e38, False),
        ("flow-updating", 3.4e38, False),
    ],
)
def test_the_group_recovers_from_a_wild_reading_even_if_its_agent_dies_before_any_audit_has_it(method, wild, dies):
    lan = Lan()
    ring = lan.ring(4, method=method, plugins=load_plugins([str(ROOT / "examples/plugins/flow_updating.py")]))
    culprit = lan.start("culprit", 7.0, ring[0], method=method, plugins=ring[0].member._recipe.plugins)
    lan.run(2)
    ring[2].frozen_until = lan.now + 2 * dies  # which stalls the audit
    lan.run(0.5)
    culprit.read(wild)
    lan.run(1)
    lan.stop(culprit) if dies else culprit.read(7.0)
    lan.settle(most_s=60)
    assert all(any("starts afresh" in text for text in device.remarks) for device in ring)


@pytest.mark.parametrize("readings", [(0.0, 0.0), (1e-3, 2e-3), (1e30, 2e30)])
def test_readings_that_fall_to_zero_or_stay_large_start_nothing_afresh(readings):
    lan, devices = path([22.0, 44.0])
    for device, reading in zip(devices, readings, strict=True):
        device.read(reading)
    lan.run(20)
    assert not any(device.remarks for device in devices)


def test_the_later_frames_have_the_layout_of_the_docs():
    tally = frames.pack_tally(Tally(1, 2, 1.0, (0.5,) * 6))
    assert tally == bytes.fromhex(f"00000001 00000002 3ff{0:013}" + f"3fe{0:013}" * 6)
    six, four = ("".join(f"{n + 1:016x}" for n in range(size)) for size in (6, 4))
    wire = {
        frames.Wave(1, 2, 3, 4, 5, 6, 7, 8, b"\xff"): f"44 01 {six} 00000007 08 ff",
        frames.Result(1, 2, 3, 4, b"\xff"): f"45 01 {four} ff",
        frames.Referral(1, 2, 3, 4, 5, b"\xff"): f"46 01 {four} 05 ff",
    }
    for frame, text in wire.items():
        assert frames.encode(frame) == bytes.fromhex(text) and frames.decode(bytes.fromhex(text)) == frame


@pytest.mark.parametrize(
    "tally", [Tally(0, 0, 9.0, (1.0,) * 6), Tally(1, 0, 9.0, (math.nan,) * 6), Tally(1, 0, 9.0, (1e308,) * 6)]
)
def test_a_tally_that_could_not_be_added_is_refused(tally):
    with pytest.raises(BadFrame, match="malformed"):
        frames.unpack_tally(frames.pack_tally(tally), 6)


def test_damaged_frames_of_the_audit_and_of_joining_never_end_an_agent():
    lan, rng = Lan(), random.Random(0)
    devices, send = lan.group(5), lan.send

    def damage(source, target, frame):
        place = rng.randrange(1, len(frame))
        if frame[0] >= 68 and rng.random() < 0.2:
            frame = frame[:place] + rng.randbytes(rng.randrange(2)) + frame[place + 1 :]
        send(source, target, frame)

    lan.run(2)
    lan.send = damage
    lan.run(10)
    assert all(device.error is None and device.last.round > 55 for device in devices)
