"""`orchestrator` and `node` on loopback: keys, versions, and frames that must not move a result."""

import json
import os
import signal
import stat
import time

import msgpack
import pytest
import zmq

from polyconsensus.node import __version__
from polyconsensus.node.errors import SetupError
from polyconsensus.node.protocol import messages as m
from polyconsensus.node.protocol.encoding import FRAME_LIMIT_BYTES, decode, encode, pack_floats
from polyconsensus.node.transport.jobs import belong_together
from polyconsensus.node.transport.keys import read_key
from polyconsensus.node.transport.router import HANG_UP_BYTES
from tests.support import DEADLINE_S, cli, cli_json, free_port, wait_for_event, wait_for_rounds, wait_until, whole_lines

SCENARIO = ["--topology", "ring:4", "--link-failure", 0.2, "--seed", 3]


@pytest.fixture
def address():
    return f"tcp://127.0.0.1:{free_port()}"


@pytest.fixture
def key(tmp_path):
    assert cli("keygen", tmp_path / "key").returncode == 0
    return tmp_path / "key"


@pytest.fixture
def context():
    context = zmq.Context()
    context.rcvtimeo, context.linger = DEADLINE_S * 1000, 0
    yield context
    context.destroy(0)


def dial(context, address):
    socket = context.socket(zmq.DEALER)
    socket.connect(address)
    return socket


def finish(process, code=0):
    output, errors = process.communicate(timeout=DEADLINE_S)
    assert process.returncode == code, output + errors
    return output + errors


def assert_simulated_trace(tmp_path, *flags):
    cli_json("simulate", *flags, "--out", tmp_path / "simulated")
    assert (tmp_path / "run/trace.csv").read_bytes() == (tmp_path / "simulated/trace.csv").read_bytes()
    return json.loads((tmp_path / "run/summary.json").read_text())


def test_a_key_is_private_and_never_overwritten(key):
    before = key.read_bytes()
    assert stat.S_IMODE(key.stat().st_mode) == 0o600
    assert (cli("keygen", key).returncode, cli("keygen", key, "--keep").returncode) == (2, 0)
    assert key.read_bytes() == before
    key.chmod(0o644)
    assert "chmod 600" in cli("node", "--key", key).stderr


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can give a file away")
def test_a_group_may_read_only_a_key_that_root_owns(key):
    def is_accepted(owner, mode):
        os.chown(key, owner, 10001)
        key.chmod(mode)
        try:
            return bool(read_key(key))
        except SetupError as error:
            assert "fsGroup" in str(error)
            return False

    modes = (0o400, 0o600, 0o440, 0o640, 0o660, 0o650, 0o444, 0o604, 0o602)
    assert [mode for mode in modes if is_accepted(0, mode)] == [0o400, 0o600, 0o440, 0o640]
    assert [mode for mode in modes if is_accepted(10001, mode)] == [0o400, 0o600]


def test_a_script_learns_the_port_and_sensors_of_another_slurm_job_stay_out(start, tmp_path):
    ready, ours, theirs = tmp_path / "ready", os.environ | {"SLURM_JOB_ID": "7"}, os.environ | {"SLURM_JOB_ID": "8"}
    flags = ["--bind", "tcp://127.0.0.1:0", "--ready-file", ready, "--wait", DEADLINE_S, "--out", tmp_path / "run"]
    orchestrator = start("orchestrator", *SCENARIO, *flags, env=ours)
    port, sensors = wait_until(lambda: whole_lines(ready), "the port")[0].split()
    node = ["node", "--orchestrator", f"tcp://127.0.0.1:{port}", "--count"]
    assert sensors == "4"
    assert "belongs to 'Slurm job 8'" in finish(start(*node, 4, env=theirs), 2)
    assert "belongs to 'mine'" in finish(start(*node, 4, "--job", "mine", env=ours), 2)

    for process in (start(*node, 2, env=ours), start(*node, 2), orchestrator):
        finish(process)
    assert assert_simulated_trace(tmp_path, *SCENARIO)["dropped_frames"]["other_job"] >= 8
    assert not ready.exists()


@pytest.mark.parametrize(("first", "second"), [("a", "b"), ("a", ""), ("", "a"), ("Slurm job 1", "Slurm job 11")])
def test_halves_with_different_jobs_do_not_belong_together(first, second):
    assert belong_together(first, first) and not belong_together(first, second)


def test_a_ready_file_that_exists_is_left_alone(tmp_path):
    (ready := tmp_path / "ready").write_text("5555 4\n")
    done = cli("orchestrator", *SCENARIO, "--bind", "tcp://127.0.0.1:0", "--ready-file", ready, cwd=tmp_path)
    assert (done.returncode, "a new name" in done.stderr, ready.read_text()) == (2, True, "5555 4\n")


def test_sensors_that_served_one_run_never_join_the_next_at_its_address(start, tmp_path, address):
    """They are frozen while the orchestrators change, as behind an outage. Sensor 1 waits to return from a crash."""
    sensors = start("node", "--orchestrator", address, "--count", 4, "--wait", DEADLINE_S, start_new_session=True)
    slow = ["--fault", "delay:50ms@1..9000", "--fault", "crash:1@2..9000", "--tol", 0, "--max-rounds", 9999]
    first = start("orchestrator", *SCENARIO, *slow, "--bind", address, "--out", tmp_path / "first")
    wait_for_rounds(tmp_path / "first", 8)
    os.killpg(sensors.pid, signal.SIGSTOP)
    first.kill()
    first.wait()
    ready = tmp_path / "ready"
    start("orchestrator", *SCENARIO, "--bind", address, "--ready-file", ready, "--out", tmp_path / "second")
    wait_until(ready.exists, "the second orchestrator")
    os.killpg(sensors.pid, signal.SIGCONT)
    assert finish(sensors, 2).count("another now listens") == 4


@pytest.mark.parametrize(
    "command",
    [
        ["orchestrator", "--bind", "tcp://*:0"],
        ["node", "--orchestrator", "tcp://orchestrator.invalid:5555"],
        ["node", "--advertise", "192.0.2.1"],
    ],
)
def test_leaving_loopback_needs_a_key_or_insecure(command, tmp_path):
    done = cli(*command, cwd=tmp_path)
    assert (done.returncode, "keygen" in done.stderr, "--insecure" in done.stderr) == (2, True, True)


def test_only_holders_of_the_key_get_in(start, tmp_path, address, key, context):
    cli("keygen", tmp_path / "other")
    sensors = start("node", "--orchestrator", address, "--key", key, "--count", 3, "--wait", DEADLINE_S)
    orchestrator = start(
        "orchestrator", *SCENARIO, "--bind", address, "--key", key, "--wait", DEADLINE_S, "--out", tmp_path / "run"
    )
    assert "key is wrong" in finish(start("node", "--orchestrator", address, "--key", tmp_path / "other"), 2)
    assert "has no key" in finish(start("node", "--orchestrator", address), 2)
    # Knowing the public key completes CURVE's handshake. Only the ZAP check turns this one away.
    guesser = context.socket(zmq.DEALER)
    guesser.curve_publickey, guesser.curve_secretkey = zmq.curve_keypair()
    guesser.curve_serverkey = read_key(key).public
    refusals = guesser.get_monitor_socket(zmq.EVENT_HANDSHAKE_FAILED_AUTH)
    guesser.connect(address)
    assert refusals.poll(DEADLINE_S * 1000)

    last = start("node", "--orchestrator", address, "--key", key)
    logs = finish(orchestrator) + finish(sensors) + finish(last)
    assert assert_simulated_trace(tmp_path, *SCENARIO)["dropped_frames"]["failed_handshake"] >= 3
    written = logs.encode() + b"".join(path.read_bytes() for path in (tmp_path / "run").iterdir())
    assert read_key(key).secret not in written
    assert read_key(key).public not in written


def test_a_sensor_s_own_port_is_locked_too(start, tmp_path, address, key, context):
    start("node", "--orchestrator", address, "--key", key, "--count", 4)
    start("orchestrator", *SCENARIO, "--fault", "delay:1s", "--bind", address, "--key", key, "--out", tmp_path / "run")
    stranger = context.socket(zmq.DEALER)
    outcomes = stranger.get_monitor_socket(zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED)
    stranger.connect(wait_for_event(tmp_path / "run", "start")["processes"]["0"]["address"])
    assert int.from_bytes(outcomes.recv_multipart()[0][:2], "little") == zmq.EVENT_DISCONNECTED


def test_too_few_sensors_fail_at_the_deadline(start, tmp_path, address, context):
    """The one that comes is of another release, and is admitted because it speaks the same protocol."""
    orchestrator = start("orchestrator", *SCENARIO, "--bind", address, "--wait", 2, "--out", tmp_path / "run")
    sensor = dial(context, address)
    while orchestrator.poll() is None:
        sensor.send(
            encode(m.Register("another release", m.PROTOCOL_VERSION, bytes(16), "tcp://127.0.0.1:1", "here", 1))
        )
        time.sleep(0.2)  # not a poll: the orchestrator's probes would wake it, and fill the queue
    assert "only 1 of 4 sensors registered" in finish(orchestrator, 3)


def test_a_sensor_gives_up_on_an_orchestrator_that_never_comes(address):
    done = cli("node", "--orchestrator", address, "--wait", 0.5)
    assert (done.returncode, "no orchestrator" in done.stderr) == (3, True)


def test_sensors_leave_when_their_orchestrator_is_killed(start, tmp_path, address):
    sensors = start("node", "--orchestrator", address, "--count", 4, "--wait", 10 * DEADLINE_S)
    orchestrator = start(
        "orchestrator", *SCENARIO, "--fault", "delay:50ms@1..9000", "--bind", address, "--out", tmp_path
    )
    wait_for_rounds(tmp_path, 5)
    orchestrator.kill()
    assert "has gone" in finish(sensors, 3)


@pytest.mark.parametrize(
    "fields", [["0.0.1", "whatever it sent then"], [__version__, m.PROTOCOL_VERSION + 1, bytes(16), "", "", 1]]
)
def test_another_version_of_the_protocol_is_refused_clearly(start, tmp_path, address, context, fields):
    start("orchestrator", "--bind", address, "--out", tmp_path)
    sensor = dial(context, address)
    sensor.send(msgpack.packb([0, *fields]))
    refusal = decode(sensor.recv())
    assert not refusal.is_surplus
    assert f"this sensor is polyconsensus {fields[0]}," in refusal.reason
    assert f"{__version__}, which speaks protocol {m.PROTOCOL_VERSION}." in refusal.reason


def test_a_sensor_that_is_refused_says_why(start, address, context):
    orchestrator = context.socket(zmq.ROUTER)
    orchestrator.bind(address)
    sensor = start("node", "--orchestrator", address)
    orchestrator.send_multipart([orchestrator.recv_multipart()[0], encode(m.Refuse("version mismatch", False))])
    assert "version mismatch" in finish(sensor, 2)


def test_bad_frames_are_counted_and_move_nothing(start, tmp_path, address, context):
    """The test relays the control traffic, and so learns the run's number, as no stranger could."""
    flags = [*SCENARIO, "--round-timeout", DEADLINE_S]
    orchestrator = start("orchestrator", *flags, "--bind", address, "--out", tmp_path / "run")
    start("node", "--orchestrator", address, "--count", 3)
    relay, upstream = context.socket(zmq.ROUTER), dial(context, address)
    start("node", "--orchestrator", f"tcp://127.0.0.1:{relay.bind_to_random_port('tcp://127.0.0.1')}")
    route = registration = assign = None
    while orchestrator.poll() is None:
        for ready in zmq.select([relay, upstream], [], [], 0.1)[0]:
            if ready is upstream:
                message = decode(frame := upstream.recv())
                assign = message if isinstance(message, m.Assign) else assign
                if isinstance(message, m.Release) and message.first_round == 3:
                    pester_sensor(dial(context, registration.address), assign)
                    await_reading(relay, route, upstream)
                relay.send_multipart([route, frame])
                continue
            route, frame = relay.recv_multipart()
            upstream.send(frame)
            message = decode(frame)
            registration = message if isinstance(message, m.Register) else registration
            if isinstance(message, m.Report) and message.first_round == 3:
                pester_orchestrator(upstream, message)

    finish(orchestrator)
    dropped = assert_simulated_trace(tmp_path, *flags)["dropped_frames"]
    # A second report is a duplicate while its round is open, and stale after that.
    assert dropped.pop("stale") + dropped.pop("duplicate", 0) == 4
    assert dropped == {"malformed": 5, "oversized": 2, "other_run": 2, "non_neighbour": 1, "unexpected": 3}


def pester_sensor(stranger, assign):
    run, attempt, key = assign.run, assign.attempt, assign.neighbours[0].key
    hang_ups = stranger.get_monitor_socket(zmq.EVENT_DISCONNECTED)
    stranger.send(b"\xc1")
    stranger.send_multipart([b"two", b"parts"])
    stranger.send(bytes(FRAME_LIMIT_BYTES + 1))
    for message in (
        m.Estimate(run + 1, attempt, key, 3, pack_floats([1e9])),
        m.Estimate(run, attempt, m.reverse(key), 3, pack_floats([1e9])),
        m.Estimate(run, attempt - 1, key, 3, pack_floats([1e9])),
        m.Estimate(run, attempt, key, 1, pack_floats([1e9])),
        m.Estimate(run, attempt, key, 3, bytes(3)),
        m.Crash(run, False),
    ):
        stranger.send(encode(message))
    stranger.send(bytes(HANG_UP_BYTES + 1))
    hang_ups.recv_multipart()  # so the rest have arrived
    stranger.disable_monitor()


def await_reading(relay, route, upstream):
    """A socket reads its peers in turn, so after this many probes it has read all of the stranger's frames."""
    for _ in range(12):
        relay.send_multipart([route, encode(m.Probe(0, 0, 0))])
        while not isinstance(decode(frame := relay.recv_multipart()[1]), m.Status):
            upstream.send(frame)


def pester_orchestrator(upstream, report):
    wrong = report._replace(estimates=pack_floats([1e9]))
    for frame in (
        b"\xc1",
        encode(m.Register(__version__, m.PROTOCOL_VERSION, bytes(16), "tcp://not an address", "", 0)),
    ):
        upstream.send(frame)
    upstream.send(bytes(FRAME_LIMIT_BYTES + 1))
    for message in (wrong, wrong._replace(run=7), wrong._replace(first_round=1), wrong._replace(first_round=900)):
        upstream.send(encode(message))
    upstream.send(encode(m.Stop(report.run)))
