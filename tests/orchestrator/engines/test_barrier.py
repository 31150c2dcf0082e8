"""The barrier and the diagnosis of a stalled round, without sockets."""

import random

import pytest

from polyconsensus.node.protocol.encoding import RUN_AHEAD_ROUNDS, pack_floats
from polyconsensus.node.protocol.messages import Register, Status, reverse
from polyconsensus.orchestrator.engines.sockets.barrier.batches import LOCKSTEP, RUNNING_AHEAD, Barrier
from polyconsensus.orchestrator.engines.sockets.barrier.diagnosis import diagnose
from polyconsensus.orchestrator.engines.sockets.processes.registry import Registry

PATH = {0: [1], 1: [0, 2], 2: [1]}


def greeted(pace, sensors=(3, 7), committed=0):
    barrier = Barrier(sensors, 1, committed, pace)
    for sensor in sensors:
        assert not barrier.next_release(100)
        barrier.on_ready(sensor)
    return barrier


def test_the_next_round_waits_for_every_report():
    barrier = greeted(LOCKSTEP, committed=4)
    assert barrier.next_release(100) == range(5, 6)
    barrier.on_report(7, 5, pack_floats([2.0]))
    assert (barrier.has_finished_batch, barrier.awaited(), barrier.next_release(100)) == (False, [3], range(0))
    barrier.on_report(3, 5, pack_floats([1.0]))
    assert barrier.take_finished().tolist() == [[[1.0], [2.0]]]
    assert barrier.next_release(100) == range(6, 7)


def test_a_bad_report_is_named_and_never_counts():
    barrier = greeted(LOCKSTEP, committed=4)
    barrier.next_release(100)
    assert barrier.on_report(3, 5, pack_floats([1.0])) is None
    assert barrier.on_report(3, 5, pack_floats([9.0])) == "duplicate"
    assert barrier.on_report(7, 4, pack_floats([9.0])) == "stale"
    assert barrier.on_report(7, 6, pack_floats([9.0])) == "unexpected"
    assert barrier.on_report(8, 5, pack_floats([9.0])) == "unexpected"
    assert barrier.on_report(7, 5, pack_floats([9.0, 9.0])) == "malformed"
    assert barrier.on_ready(7) == "duplicate"
    assert barrier.awaited() == [7]


@pytest.mark.parametrize("seed", range(10))
def test_reports_in_any_order_give_every_round_once_and_nobody_runs_too_far(seed):
    rng, barrier = random.Random(seed), greeted(RUNNING_AHEAD)
    in_flight, finished, horizon = [], [], rng.randint(1, 150)
    while len(finished) < horizon:
        while rounds := barrier.next_release(horizon):
            assert rounds[-1] <= min(len(finished) + RUN_AHEAD_ROUNDS, horizon)
            in_flight += [(sensor, rounds[0], pack_floats([10 * t + sensor for t in rounds])) for sensor in (3, 7)]
        assert barrier.on_report(*in_flight.pop(rng.randrange(len(in_flight)))) is None
        while barrier.has_finished_batch:
            finished += barrier.take_finished().tolist()
    assert finished == [[[10 * t + 3], [10 * t + 7]] for t in range(1, horizon + 1)]


def status(round_number, *waiting_for, has_sent=True, attempt=1):
    return Status(1, attempt, 1, round_number, has_sent, waiting_for)


def test_a_silent_sensor_is_lost_and_its_links_are_not_blamed():
    answers = {0: status(5, 0), 2: status(5, 0)}
    assert diagnose(PATH, 1, answers, answers) == ([1], [], False)


def test_a_message_that_was_sent_and_never_came_is_a_cut():
    answers = {0: status(6, 0), 1: status(5, 1), 2: status(5, 0)}
    assert diagnose(PATH, 1, answers, answers) == ([], [(1, 2), (2, 1)], False)


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (status(5, has_sent=False), status(5)),
        (status(4), status(5)),
        (None, status(5)),
        (status(5, attempt=0), status(5, attempt=0)),
    ],
    ids=["delayed", "behind", "slow to answer", "not yet assigned"],
)
def test_a_sender_that_had_not_sent_by_the_first_answer_is_no_cut(first, second):
    others = {0: status(5, 0), 2: status(5)}
    found = diagnose(PATH, 1, others if first is None else {**others, 1: first}, {**others, 1: second})
    assert (found.silent, found.unheard) == ([], [])


def register(registry, pid, host="a"):
    registry.register(Register("1", 1, bytes([pid]) * 16, "tcp://127.0.0.1:1", host, pid), bytes([pid]), 0.0, 0)
    return registry.spares[-1] if registry.spares else None


def test_a_process_that_comes_back_gets_its_own_sensor_and_new_link_keys():
    registry = Registry()
    for sensor in range(3):
        registry.place(register(registry, 10 + sensor), sensor)
    old_key = registry.link_key(0, 2)
    registry.forget(registry.placed[1])
    registry.forget(registry.placed[2])
    process = register(registry, 12)
    assert registry.best_match([1, 2]) == (process, 2)
    registry.place(process, 2)
    assert registry.link_key(0, 2) == reverse(registry.link_key(2, 0)) != old_key


def test_a_late_registration_of_a_process_that_was_told_to_go_is_ignored():
    registry = Registry()
    registry.retire(register(registry, 10))
    assert register(registry, 10) is None
