"""One sensor's rounds, without sockets. It holds 10, and its two links weigh 1/2 and 1/4."""

import subprocess
import sys

import pytest

from polyconsensus.node.drivers import make_driver
from polyconsensus.node.protocol.encoding import pack_floats, unpack_floats
from polyconsensus.node.protocol.messages import HEARS_NOTHING, Plan
from polyconsensus.node.rounds import Rounds
from tests.support import ROOT


@pytest.fixture
def rounds():
    driver = make_driver("standard", {}, "a", pack_floats([10.0]), {"b": 0.5, "c": 0.25}, {})
    return Rounds(driver, slots=2, committed=0, state=driver.start())


def run_round(rounds, *payloads):
    rounds.open()
    for slot, payload in enumerate(payloads):
        assert rounds.deliver(rounds.finished + 1, slot, payload) is None
    assert rounds.missing == 0
    return rounds.close()


def test_an_early_message_waits_for_its_round(rounds):
    assert rounds.deliver(2, 0, 0.0) is None
    assert rounds.open() is None
    rounds.release(0, 1, (None, None))
    assert run_round(rounds, 14.0, 2.0) is None
    rounds.open()
    assert rounds.waiting_for() == (1,)
    rounds.deliver(2, 1, 14.0)
    first_round, estimates = rounds.close()
    assert (first_round, unpack_floats(estimates)) == (1, (10 + 2 - 2, 10 - 5 + 1))


def test_bad_messages_are_named_and_change_nothing(rounds):
    rounds.release(0, 1, (None,))
    rounds.open()
    assert rounds.deliver(1, 0, 12.0) is None
    assert rounds.deliver(1, 0, 99.0) == "duplicate"
    assert rounds.deliver(0, 1, 99.0) == "stale"
    assert rounds.deliver(1000, 1, 99.0) == "unexpected"
    assert rounds.deliver(1, 1, bytes(16)) == "malformed"
    assert rounds.missing == 1
    rounds.deliver(1, 1, 10.0)
    assert unpack_floats(rounds.close()[1]) == (11.0,)


def test_a_down_link_carries_nothing_even_if_its_neighbour_sends(rounds):
    rounds.deliver(1, 1, 99.0)
    rounds.release(0, 1, (Plan(bytes([0, HEARS_NOTHING]), b"", b"", 0.0, b""),))
    assert unpack_floats(run_round(rounds, 12.0)[1]) == (11.0,)


def test_a_state_is_kept_until_a_later_round_is_committed(rounds):
    rounds.release(0, 1, (None,))
    run_round(rounds, 12.0, 10.0)
    assert (rounds.state_after(0), rounds.state_after(1)) == ((10.0,), (11.0,))
    rounds.release(1, 2, (None,))
    with pytest.raises(KeyError):
        rounds.state_after(0)


def test_a_release_must_follow_on_from_the_last(rounds):
    assert not rounds.release(0, 2, (None,))
    assert rounds.release(0, 1, (None,))
    assert not rounds.release(0, 1, (None,))


def test_a_sensor_and_the_command_line_import_nothing_heavy():
    script = (
        "import sys, polyconsensus.node.host, polyconsensus._cli\n"
        "import polyconsensus.orchestrator.engines.sockets.processes.capacity\n"
        f"polyconsensus.node.plugins.load_plugins([{str(ROOT / 'examples/plugins/heavy_ball.py')!r}])\n"
        "print(*sorted({'numpy', 'scipy', 'cvxpy', 'networkx', 'matplotlib', 'rich'} & set(sys.modules)))"
    )
    assert subprocess.check_output([sys.executable, "-P", "-c", script], text=True).strip() == ""
