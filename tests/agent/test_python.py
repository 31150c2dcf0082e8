"""`polyconsensus.Agent`, inside this process and on loopback."""

import logging
import math
import socket
import subprocess
import sys
import threading

import pytest

import polyconsensus
from tests.support import DEADLINE_S, wait_until


def make(name, reading, *peers, **options):
    addresses = [getattr(peer, "address", peer) for peer in peers]
    return polyconsensus.Agent(name, "127.0.0.1:0", addresses, reading=reading, period="10ms", **options)


def wait_for(agent, mean):
    wait_until(lambda: agent.estimate == pytest.approx(mean, abs=1e-9), f"the mean {mean}")


def test_set_a_reading_read_the_estimate_and_close():
    with make("a", 1) as first, make("b", None, first) as second:
        assert (second.estimate, second.round, second.neighbours) == (None, 0, ())
        second.set_reading(4)
        wait_for(first, 2.5)
        assert first.neighbours == ("b",)
        for bad in math.nan, "3", [1, 2], None, []:
            with pytest.raises(polyconsensus.InputError):
                second.set_reading(bad)
        wait_for(second, 2.5)
        second.close()
        wait_for(first, 1)
        with pytest.raises(polyconsensus.InputError, match="closed"):
            second.set_reading(1)
        with polyconsensus.Agent("c", second.address) as at_same_port:
            assert at_same_port.address == second.address
    assert "polyconsensus agent" not in [thread.name for thread in threading.enumerate()]


def test_an_agent_that_had_to_leave_raises_the_reason(caplog):
    with caplog.at_level(logging.ERROR, "polyconsensus"), make("a", [1, 2]) as first:
        wait_until(lambda: first.round > 20, "a head start")
        with make("b", 5, first) as misfit, pytest.raises(polyconsensus.InputError, match="2 columns where"):
            wait_until(lambda: misfit.round < 0, "the error")
        assert first.estimate == [1, 2]
    assert "the agent b has 1 column" in caplog.text


def test_a_plug_in_that_fails_ends_the_agent_with_its_error():
    class Failing(polyconsensus.UpdateRule):
        name = "failing"

        def update(self, inbox):
            raise ZeroDivisionError("on purpose")

    with make("a", 1, method=Failing) as failing, pytest.raises(polyconsensus.RunFailed, match="on purpose"):
        wait_until(lambda: failing.round < 0, "the error")


def test_a_silent_peer_is_looked_up_again_and_a_slow_answer_stalls_no_round(monkeypatch):
    real, may_answer, ports = socket.getaddrinfo, threading.Event(), []

    def look_up(host, port, *others):
        if host != "localhost":
            return real(host, port, *others)
        may_answer.wait(DEADLINE_S)
        return real("127.0.0.1", ports[-1], *others)

    monkeypatch.setattr(socket, "getaddrinfo", look_up)
    with make("a", 1, "localhost:1") as first:
        wait_until(lambda: first.round > 30, "rounds during a look-up")
        for reading in 3, 9:
            with make("b", reading) as moved:
                ports.append(int(moved.address.split(":")[1]))
                may_answer.set()
                wait_for(first, (1 + reading) / 2)


def test_one_column_needs_no_numpy():
    program = (
        "import sys, time, polyconsensus\n"
        "with polyconsensus.Agent('a', '127.0.0.1:0', reading=2, period=0.01) as agent:\n"
        "    while agent.estimate is None: time.sleep(0.01)\n"
        "print(agent.estimate, 'numpy' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-P", "-c", program], timeout=DEADLINE_S) == b"2.0 False\n"
