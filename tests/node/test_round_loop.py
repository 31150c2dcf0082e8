"""The round loop on a socket that is two lists. The sensor holds 10, and its two links weigh 1/2 and 1/4."""

import subprocess
import sys
from collections import Counter, deque

import pytest
import zmq

from polyconsensus.node.drivers import make_driver
from polyconsensus.node.errors import BadFrame
from polyconsensus.node.protocol import messages as m
from polyconsensus.node.protocol.encoding import decode, encode, pack_floats, unpack_floats
from polyconsensus.node.round_loop import RoundLoop
from polyconsensus.node.rounds import Rounds
from polyconsensus.node.transport.links import Link
from tests.support import ROOT


class Sensor:
    def __init__(self):
        setup = m.SensorSetup("a", pack_floats([10]), ("b", "c"), pack_floats([0.5, 0.25]), "standard", {}, {}, 3, 0, 1)
        driver, links = make_driver(setup, {}), [Link(key, "", route) for key, route in enumerate([b"b", b"c"])]
        self.dropped, self._incoming, self._parts = Counter(), deque(), []
        self.rounds = Rounds(driver, 2, 0, driver.start(0))
        self._loop = RoundLoop(self, b"control", links, m.Assign(1, 1, 0, True, False, 0, setup, ()), self.rounds)

    def bare_calls(self, _timeout_ms):
        return self._receive, lambda part, _flags: self._parts.append(part)

    def hear(self, round_number, slot, value):
        self._take(b"bc"[slot : slot + 1], m.Estimate(1, 1, slot, round_number, pack_floats([value])))

    def release(self, committed, first_round, count, silent=b""):
        self._take(b"control", m.Release(1, 1, committed, first_round, count, 0, len(silent), silent))

    def sent_to(self, route):
        """Each frame's round and numbers."""
        frames = [decode(frame) for to, frame in zip(self._parts[::2], self._parts[1::2], strict=True) if to == route]
        return [(frame[-2], *unpack_floats(frame[-1])) for frame in frames]

    def _take(self, route, message):
        self._incoming += [route, encode(message)]
        with pytest.raises(zmq.Again):
            self._loop.run()

    def _receive(self):
        if not self._incoming:
            raise zmq.Again
        return self._incoming.popleft()


@pytest.fixture
def sensor():
    return Sensor()


def test_an_early_message_waits_for_its_round(sensor):
    sensor.hear(2, 0, 0)
    sensor.release(0, 1, 2)
    sensor.hear(1, 0, 14)
    sensor.hear(1, 1, 2)
    assert (sensor.rounds.waiting_for(), sensor.sent_to(b"control")) == ((1,), [])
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


def test_a_state_is_kept_until_a_later_round_is_committed(sensor):
    sensor.release(0, 1, 1)
    sensor.hear(1, 0, 12)
    sensor.hear(1, 1, 10)
    assert (sensor.rounds.state_after(0), sensor.rounds.state_after(1)) == ((10.0,), (11.0,))
    sensor.release(1, 2, 1)
    assert list(sensor.rounds.states) == [(11.0,)]


@pytest.mark.parametrize("first_round", [1, 3])
def test_a_release_must_follow_on_from_the_last(sensor, first_round):
    sensor.release(0, 1, 1)
    with pytest.raises(BadFrame, match="unexpected"):
        sensor.release(0, first_round, 1)


def test_a_revision_replaces_the_faults_of_rounds_not_yet_begun(sensor):
    sensor.release(0, 1, 3, bytes([0, 0, 0, 0, 1, 1]))
    sensor.rounds.take_faults(1, 3, 1, bytes([1, 0, 0, 1, 0, 0]), b"")
    assert sensor.rounds.faults == {2: (bytes([0, 1]), None), 3: (bytes([0, 0]), None)}
    assert sensor.rounds.waiting_for() == (0, 1)


def test_a_sensor_and_the_command_line_import_nothing_heavy():
    script = (
        "import sys, polyconsensus.node.host, polyconsensus._cli\n"
        "import polyconsensus.orchestrator.engines.sockets.processes.capacity\n"
        f"polyconsensus.node.plugins.load_plugins([{str(ROOT / 'examples/plugins/heavy_ball.py')!r}])\n"
        "print(*sorted({'numpy', 'scipy', 'cvxpy', 'networkx', 'matplotlib', 'rich'} & set(sys.modules)))"
    )
    assert subprocess.check_output([sys.executable, "-P", "-c", script], text=True).strip() == ""
