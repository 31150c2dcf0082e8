"""Sensors behind a port forwarder that, like `ssh -L`, accepts first and only then tries the far end."""

import contextlib
import select
import socket
import threading
from collections import Counter

import pytest
import zmq

from polyconsensus.node.transport.contact import Answer, answer_at, key_fault
from polyconsensus.node.transport.keys import Key, write_key
from polyconsensus.node.transport.router import Router
from tests.support import DEADLINE_S, free_port, wait_for_rounds


@pytest.fixture
def forwarder():
    """Its own endpoint, and the one that it forwards to."""
    listener, port = socket.create_server(("127.0.0.1", 0)), free_port()

    def relay(near):
        with near, contextlib.suppress(OSError), socket.create_connection(("127.0.0.1", port)) as far:
            while data := (source := select.select([near, far], [], [])[0][0]).recv(1 << 16):
                (far if source is near else near).sendall(data)

    def accept():
        with contextlib.suppress(OSError):
            while True:
                threading.Thread(target=relay, args=(listener.accept()[0],), daemon=True).start()

    threading.Thread(target=accept, daemon=True).start()
    with listener:
        yield f"tcp://127.0.0.1:{listener.getsockname()[1]}", f"tcp://127.0.0.1:{port}"
        with contextlib.suppress(OSError):
            listener.shutdown(socket.SHUT_RDWR)


@pytest.mark.slow
def test_sensors_wait_for_the_orchestrator_and_leave_when_it_has_gone(start, forwarder, tmp_path):
    (near, far), key = forwarder, tmp_path / "key"
    write_key(key)
    keyed, keyless = (
        start("node", "--orchestrator", near, "--wait", 10**6, *f) for f in (["--key", key, "--count", 2], [])
    )
    for node in (keyed, keyless):
        assert "port forwarder" in node.stderr.readline()
    endless = ["--tol", 0, "--max-rounds", 10**6, "--fault", "delay:20ms", "--out", tmp_path / "run"]
    orchestrator = start("orchestrator", "--topology", "path:2", "--bind", far, "--key", key, *endless)
    wait_for_rounds(tmp_path / "run", 3)
    assert "this sensor has no key" in keyless.communicate(timeout=DEADLINE_S)[1] and keyless.returncode == 2
    orchestrator.kill()
    assert "has gone" in keyed.communicate(timeout=DEADLINE_S)[1] and keyed.returncode == 3


ONE, OTHER = Key(zmq.curve_keypair()[1]), Key(zmq.curve_keypair()[1])


@pytest.mark.parametrize(
    ("theirs", "ours", "fault"),
    [
        (None, None, None),
        (ONE, ONE, None),
        (ONE, None, "this sensor has no key"),
        (ONE, OTHER, "this sensor's key is wrong"),
        (None, ONE, "this sensor has a key, and the orchestrator uses none"),
    ],
)
def test_a_key_is_blamed_only_when_it_is_at_fault(forwarder, theirs, ours, fault):
    near, far = forwarder
    assert (answer_at(near), answer_at(far)) == (Answer.CLOSED, Answer.REFUSED)
    assert key_fault(near, Answer.CLOSED, ours) is None
    with contextlib.closing(Router(theirs, Counter())) as orchestrator:
        orchestrator.bind(far)
        assert key_fault(near, answer_at(near), ours) == fault
