"""Links over UDP on loopback. tests/deploy/test_dropped_packets.py has the networks that really drop packets."""

import json
import random
import signal
import socket
import sys
from types import SimpleNamespace

import numpy as np
import pytest

import polyconsensus
from polyconsensus.node.protocol import messages as m
from polyconsensus.node.protocol.encoding import encode, pack_floats
from polyconsensus.node.transport.addresses import split_endpoint
from polyconsensus.orchestrator.engines.sockets.assignments import retries_for, retrying_s
from polyconsensus.orchestrator.faults.surroundings import Surroundings
from polyconsensus.orchestrator.scenario.checks import make_scenario
from polyconsensus.orchestrator.scenario.experiment import prepare
from tests.node.transport.test_datagrams import damaged
from tests.orchestrator.engines.test_same_trace import EVERY_FAULT, GRAPH, PLUGIN, assert_same
from tests.support import DEADLINE_S, ROOT, cli, cli_json, free_port, wait_for_event, wait_for_rounds

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.mark.parametrize(
    ("width", "settings"),
    [
        (1, {"method": "sdp", "repair": True, "sync": "neighbor"}),
        (3, {"method": "push-sum"}),
        (2, {"method": "heavy-ball", "plugins": [PLUGIN], "sync": "neighbor"}),
        (1, {"exec": [sys.executable, str(ROOT / "examples/exec/heavy_ball.py")]}),
    ],
    ids=["repair", "vectors", "plug-in", "program"],
)
def test_every_fault_at_once_gives_the_simulated_trace(tmp_path, width, settings):
    readings, faults = (
        np.random.default_rng(2).normal(size=(10, width)),
        [*EVERY_FAULT, "stuck:1@5..9", "lie:7:+1@6..8"],
    )
    real = assert_same(tmp_path, GRAPH, readings, transport="udp", fault=faults, tol=0, max_rounds=40, **settings)
    assert real.summary["faults_fired"] == len(faults)
    assert not real.summary["faults"]["unplanned"]


def test_a_hub_is_not_flooded_with_requests_nor_its_links_called_cut_after_a_few():
    experiment = prepare(make_scenario(topology="star:1000", transport="udp", round_timeout=0.5))
    surroundings = Surroundings(experiment.faults, 0, experiment.readings, None)
    run = SimpleNamespace(experiment=experiment, surroundings=surroundings)
    assert 999 / retries_for(run).longest_s <= 500  # requests a second
    assert retrying_s(run) >= 40 * retries_for(run).longest_s


def test_readings_too_wide_for_a_datagram_are_refused_before_a_directory_is_made(tmp_path):
    with pytest.raises(polyconsensus.InputError, match=r"4,092 columns, a message of 65,497 bytes .* --transport tcp"):
        polyconsensus.run("path:2", np.eye(2, 4092), method="push-sum", transport="udp", out=tmp_path / "run")
    assert not (tmp_path / "run").exists()


def test_a_plug_in_whose_message_outgrows_a_datagram_is_told_why(tmp_path):
    (tmp_path / "wordy.py").write_text(
        """
from polyconsensus import UpdateRule

class Wordy(UpdateRule):
    name = "wordy"
    words = ""
    def message(self, neighbour):
        return self.words
    def update(self, inbox):
        self.words += "x" * 30_000
"""
    )
    flags = ["--topology", "path:2", "--plugin", tmp_path / "wordy.py", "--method", "wordy", "--transport", "udp"]
    summary = cli_json("run", *flags, "--out", tmp_path / "run", code=3)
    assert "does not fit in a UDP datagram" in summary["message"]
    assert summary["rounds"] == 3


@pytest.mark.parametrize("has_key", [False, True])
def test_foreign_datagrams_are_counted_and_move_nothing(start, tmp_path, has_key):
    address, key = f"tcp://127.0.0.1:{free_port()}", ["--key", tmp_path / "key"] * has_key
    assert cli("keygen", tmp_path / "key").returncode == 0
    flags = ["--topology", "ring:3", "--tol", 0, "--max-rounds", 10**9, "--round-timeout", DEADLINE_S]
    start("node", "--orchestrator", address, "--count", 3, *key)
    over_udp = ["--transport", "udp", "--bind", address, "--out", tmp_path / "run", "--json"]
    orchestrator = start("orchestrator", *flags, *over_udp, *key)
    sensor = split_endpoint(wait_for_event(tmp_path / "run", "start")["processes"]["0"]["address"])
    wait_for_rounds(tmp_path / "run", 2)
    foreign = [m.Estimate(0, 1, 2, 3, pack_floats([1e9])), m.Resend(0, 1, 2, 3), m.Welcome(0, 1, 2), m.Stop(0)]
    rng = random.Random(0)
    with socket.socket(type=socket.SOCK_DGRAM) as stranger:
        for _ in range(5):  # in lots that the smallest buffer holds
            for frame in [*map(encode, foreign), *(damaged(encode(rng.choice(foreign)), rng) for _ in range(96))]:
                stranger.sendto(frame, sensor)
            wait_for_rounds(tmp_path / "run", 3)
    orchestrator.send_signal(signal.SIGINT)
    dropped = json.loads(orchestrator.communicate(timeout=DEADLINE_S)[0])["dropped_frames"]

    assert cli_json("replay", tmp_path / "run")["identical"]
    if has_key:
        assert dropped["unauthenticated"] == 500
    else:
        assert sum(dropped.values()) >= 500 and {"malformed", "other_run", "stale", "unexpected"} <= set(dropped)
