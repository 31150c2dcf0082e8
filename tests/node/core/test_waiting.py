"""One core whose rounds wait. The sensor holds 10, and its two links weigh 1/2 and 1/4."""

import subprocess
import sys
from collections import Counter

import pytest

from polyconsensus.node.core.waiting import WaitingCore
from polyconsensus.node.drivers import make_driver
from polyconsensus.node.errors import BadFrame
from polyconsensus.node.protocol import messages as m
from polyconsensus.node.protocol.encoding import decode, encode, pack, pack_floats, unpack_floats
from tests.support import ROOT

KEYS = 10, 20


class Sensor:
    def __init__(self):
        setup = m.SensorSetup("a", pack_floats([10]), ("b", "c"), pack_floats([0.5, 0.25]), "standard", {}, {}, 3, 0, 1)
        driver, neighbours = make_driver(setup, {}), tuple(m.Neighbour(key, "", False, 1) for key in KEYS)
        assign = self.assign = m.Assign(1, 1, 0, True, False, 0, setup, neighbours, m.Retries(1.0, 2.0))
        self.core, self.dropped = WaitingCore(assign, driver, driver.start(0)), Counter()

    def take(self, frame):
        try:
            self.core.receive(frame)
        except BadFrame as error:
            self.dropped[error.args[0]] += 1
        self.core.advance(0.0)

    def hear(self, round_number, slot, value):
        self.take(encode(m.Estimate(1, 1, KEYS[slot], round_number, pack_floats([value]))))

    def release(self, committed, first_round, count, silent=b"", plans=b""):
        assert self.core.release(encode(m.Release(1, 1, committed, first_round, count, len(silent), silent + plans)))
        self.core.advance(0.0)

    def sent_to(self, route):
        """Each frame's round and numbers."""
        frames = [frame for slot, frame in self.core.outbox if b"bc"[slot : slot + 1] == route]
        messages = map(decode, self.core.reports if route == b"control" else frames)
        return [(message[-2], *unpack_floats(message[-1])) for message in messages]


@pytest.fixture
def sensor():
    return Sensor()


def test_an_early_message_waits_for_its_round(sensor):
    sensor.hear(2, 0, 0)
    sensor.release(0, 1, 2)
    sensor.hear(1, 0, 14)
    sensor.hear(1, 1, 2)
    assert (sensor.core.waiting_for(), sensor.sent_to(b"control")) == ((1,), [])
    sensor.hear(2, 1, 14)
    assert sensor.sent_to(b"control") == [(1, 10 + 2 - 2, 10 - 5 + 1)]
    assert sensor.sent_to(b"b") == sensor.sent_to(b"c") == [(1, 10), (2, 10)]


def test_bad_messages_are_named_and_change_nothing(sensor):
    sensor.release(0, 1, 1)
    for round_number, slot, value in [(1, 0, 12), (1, 0, 99), (0, 1, 99), (1000, 1, 99), (1, 1, 10)]:
        sensor.hear(round_number, slot, value)
    assert sensor.dropped == {"duplicate": 1, "stale": 1, "unexpected": 1}
    assert sensor.sent_to(b"control") == [(1, 11)]


def test_a_down_link_carries_nothing_even_if_its_neighbour_sends(sensor):
    sensor.hear(1, 1, 99)
    sensor.release(0, 1, 1, bytes([0, m.HEARS_NOTHING | m.SENDS_NOTHING]))
    sensor.hear(1, 1, 99)
    sensor.hear(1, 0, 12)
    assert (sensor.sent_to(b"control"), sensor.sent_to(b"c"), sensor.dropped) == ([(1, 11)], [], {"unexpected": 1})


@pytest.mark.parametrize(
    ("committed", "is_stuck", "sent"), [(0, False, 10), (1, False, 11), (1, True, 10), (2, True, 11)]
)
def test_a_new_attempt_goes_on_from_any_round_that_was_not_committed(sensor, committed, is_stuck, sent):
    sensor.release(0, 1, 2)
    for round_number in (1, 2):
        sensor.hear(round_number, 0, 12)
        sensor.hear(round_number, 1, 10)
    sensor.core = sensor.core.go_back(sensor.assign._replace(committed=committed))
    sensor.release(committed, committed + 1, 1, plans=pack([m.Plan(stuck=is_stuck)]))
    assert sensor.sent_to(b"b") == [(committed + 1, sent)]


def test_a_state_is_forgotten_once_a_later_round_is_committed(sensor):
    sensor.release(0, 1, 1)
    sensor.hear(1, 0, 12)
    sensor.hear(1, 1, 10)
    sensor.release(1, 2, 1)
    with pytest.raises(IndexError):
        sensor.core.go_back(sensor.assign)


@pytest.mark.parametrize("first_round", [1, 3])
def test_a_release_must_follow_on_from_the_last(sensor, first_round):
    sensor.release(0, 1, 1)
    with pytest.raises(BadFrame, match="unexpected"):
        sensor.release(0, first_round, 1)


def test_a_frame_that_is_turned_back_on_its_sender_is_not_taken_for_the_neighbour_s(sensor):
    sensor.release(0, 1, 1)
    sensor.take(sensor.core.outbox[0][1])
    assert (sensor.dropped, sensor.core.waiting_for()) == ({"non_neighbour": 1}, (0, 1))


@pytest.mark.parametrize(
    ("kind", "expected"),
    [(m.Estimate, [1, 3, 5, 7, 9, 11]), (m.Resent, [1, 2, 3, 4, 5, 6.25, 7.8125, 9.765625, 11.765625])],
)
def test_it_asks_only_for_what_is_overdue_and_sooner_once_it_has_seen_a_loss(sensor, kind, expected):
    sensor.release(0, 1, 1)
    sensor.take(encode(kind(1, 1, KEYS[0], 1, pack_floats([12]))))
    sensor.core.outbox.clear()
    times = []
    while (now := sensor.core.deadline) < 12:
        sensor.core.advance(now)
        sensor.core.advance(now)  # the requests have been sent in no time
        times.append(now)
    assert times == expected
    assert sensor.core.outbox == [(1, encode(m.Resend(1, 1, KEYS[1] ^ 1, 1)))] * len(times)


def test_a_sensor_that_is_slow_to_send_its_requests_still_gets_time_to_read(sensor):
    sensor.release(0, 1, 1)
    sensor.core.advance(1.0)
    sensor.core.outbox.clear()
    assert sensor.core.deadline <= 1.0
    sensor.core.advance(50.0)
    assert (sensor.core.outbox, sensor.core.deadline) == ([], 52.0)


def test_a_request_does_not_undo_a_planned_loss_or_delay(sensor):
    sensor.release(0, 1, 1, bytes([m.SENDS_NOTHING, 0]), pack([m.Plan(delays_s=pack_floats([0, 300]))]))
    requests = [encode(m.Resend(1, 1, key, 1)) for key in KEYS]
    for request in requests:
        sensor.take(request)
    assert sensor.core.outbox == []
    sensor.core.hurry(1)
    for request in requests:
        sensor.take(request)
    assert (sensor.sent_to(b"b"), sensor.sent_to(b"c")) == ([], [(1, 10)] * 2)


def test_a_sensor_and_the_command_line_import_nothing_heavy():
    script = (
        "import sys, polyconsensus.node.host, polyconsensus._cli\n"
        "import polyconsensus.orchestrator.engines.sockets.processes.capacity\n"
        f"polyconsensus.node.plugins.load_plugins([{str(ROOT / 'examples/plugins/heavy_ball.py')!r}])\n"
        "print(*sorted({'numpy', 'scipy', 'cvxpy', 'networkx', 'matplotlib', 'rich'} & set(sys.modules)))"
    )
    assert subprocess.check_output([sys.executable, "-P", "-c", script], text=True).strip() == ""
