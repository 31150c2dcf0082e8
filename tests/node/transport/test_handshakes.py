"""Which handshakes count as failed: those that were refused, and not those that a peer merely left."""

import socket
import time
from collections import Counter
from contextlib import closing

import pytest

from polyconsensus.node.transport.addresses import split_endpoint
from polyconsensus.node.transport.keys import read_key, write_key
from polyconsensus.node.transport.router import HANDSHAKE_FAILED, Router
from tests.support import DEADLINE_S


def new_key(path):
    write_key(path)
    return read_key(path)


def wait_until(condition):
    deadline = time.monotonic() + DEADLINE_S
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


@pytest.mark.parametrize("has_key", [False, True])
def test_a_peer_that_hangs_up_during_the_handshake_is_not_counted(tmp_path, has_key):
    """On a busy machine, a sensor does that whenever it dials a neighbour afresh before the last dial got through."""
    with closing(Router(new_key(tmp_path / "key") if has_key else None, Counter())) as listener:
        with socket.create_connection(split_endpoint(listener.bind("tcp://127.0.0.1:0")), DEADLINE_S) as peer:
            assert peer.recv(1) == b"\xff"
        wait_until(lambda: any(event & HANDSHAKE_FAILED for event, _ in listener.events()))
        assert not listener.dropped


@pytest.mark.parametrize(("listener_has_key", "peer_has_key"), [(True, True), (True, False), (False, True)])
def test_a_peer_with_another_key_is_counted(tmp_path, listener_has_key, peer_has_key):
    with (
        closing(Router(new_key(tmp_path / "one") if listener_has_key else None, Counter())) as listener,
        closing(Router(new_key(tmp_path / "other") if peer_has_key else None, Counter())) as peer,
    ):
        peer.dial(listener.bind("tcp://127.0.0.1:0"))
        wait_until(lambda: list(listener.events()) and listener.dropped["failed_handshake"])
