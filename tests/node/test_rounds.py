"""One sensor's rounds, without sockets. It holds 10, and its two links weigh 1/2 and 1/4."""

import subprocess
import sys

import pytest

from polyconsensus.node.drivers import make_driver
from polyconsensus.node.protocol.encoding import pack_floats
from polyconsensus.node.protocol.messages import HEARS_NOTHING, SensorSetup
from polyconsensus.node.rounds import Rounds
from tests.support import ROOT


@pytest.fixture
def rounds():
    setup = SensorSetup("a", number(10), ("b", "c"), pack_floats([0.5, 0.25]), "standard", {}, {}, 3, 0, 1)
    driver = make_driver(setup, {})
    return Rounds(driver, slots=2, committed=0, state=driver.start(0))


def number(value):
    return pack_floats([value])


def release(rounds, committed, first_round, count, silent=b"", revision=0):
    return rounds.release(committed, first_round, count, revision, len(silent), silent)


def run_round(rounds, *values):
    rounds.open()
    for slot, value in enumerate(values):
        assert rounds.deliver(rounds.finished + 1, slot, number(value)) is None
    assert rounds.waiting_for() == ()
    return rounds.close()


def test_an_early_message_waits_for_its_round(rounds):
    assert rounds.deliver(2, 0, number(0)) is None
    release(rounds, 0, 1, 2)
    assert run_round(rounds, 14, 2) == number(10 + 2 - 2)
    rounds.open()
    assert rounds.waiting_for() == (1,)
    rounds.deliver(2, 1, number(14))
    assert rounds.close() == number(10 - 5 + 1)


def test_bad_messages_are_named_and_change_nothing(rounds):
    release(rounds, 0, 1, 1)
    rounds.open()
    assert rounds.deliver(1, 0, number(12)) is None
    assert rounds.deliver(1, 0, number(99)) == "duplicate"
    assert rounds.deliver(0, 1, number(99)) == "stale"
    assert rounds.deliver(1000, 1, number(99)) == "unexpected"
    assert rounds.waiting_for() == (1,)
    rounds.deliver(1, 1, number(10))
    assert rounds.close() == number(11)


def test_a_down_link_carries_nothing_even_if_its_neighbour_sends(rounds):
    rounds.deliver(1, 1, number(99))
    release(rounds, 0, 1, 1, bytes([0, HEARS_NOTHING]))
    assert run_round(rounds, 12) == number(11)


def test_a_state_is_kept_until_a_later_round_is_committed(rounds):
    release(rounds, 0, 1, 1)
    run_round(rounds, 12, 10)
    assert (rounds.state_after(0), rounds.state_after(1)) == ((10.0,), (11.0,))
    release(rounds, 1, 2, 1)
    with pytest.raises(KeyError):
        rounds.state_after(0)


def test_a_release_must_follow_on_from_the_last(rounds):
    assert not release(rounds, 0, 2, 1)
    assert release(rounds, 0, 1, 1)
    assert not release(rounds, 0, 1, 1)


def test_a_revision_replaces_the_faults_of_rounds_not_yet_begun(rounds):
    release(rounds, 0, 1, 3, bytes([0, 0, 0, 0, HEARS_NOTHING, HEARS_NOTHING]))
    rounds.open()
    assert release(rounds, 0, 1, 3, bytes([HEARS_NOTHING, 0, 0, HEARS_NOTHING, 0, 0]), revision=1)
    awaited = [rounds.waiting_for()]
    for _ in range(2):
        rounds.close()
        rounds.open()
        awaited.append(rounds.waiting_for())
    assert awaited == [(0, 1), (0,), (0, 1)]


def test_a_sensor_and_the_command_line_import_nothing_heavy():
    script = (
        "import sys, polyconsensus.node.host, polyconsensus._cli\n"
        "import polyconsensus.orchestrator.engines.sockets.processes.capacity\n"
        f"polyconsensus.node.plugins.load_plugins([{str(ROOT / 'examples/plugins/heavy_ball.py')!r}])\n"
        "print(*sorted({'numpy', 'scipy', 'cvxpy', 'networkx', 'matplotlib', 'rich'} & set(sys.modules)))"
    )
    assert subprocess.check_output([sys.executable, "-P", "-c", script], text=True).strip() == ""
