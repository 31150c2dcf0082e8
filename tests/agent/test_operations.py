"""What keeps an agent running for months: its sensor program, guards, status, keys, variables and log."""

import configparser
import json
import os
import random
import re
import shlex
import shutil
import signal
import socket
import subprocess
import time
import urllib.error
import urllib.request
from contextlib import ExitStack

import psutil
import pytest
from prometheus_client.parser import text_string_to_metric_families

import polyconsensus
from polyconsensus.node.agent.log import BURSTS, Log
from polyconsensus.node.agent.streams import LineWriter
from polyconsensus.node.transport.keys import write_key
from tests.agent.running import free_address, wait_for_mean
from tests.support import COMMAND, DEADLINE_S, ROOT, cli, is_gone, wait_until

ENDLESS_PATIENCE = ["--patience", 10**6]


def get(address, path):
    try:
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(f"http://{address}{path}") as answer:
            return answer.status, answer.read().decode()
    except urllib.error.HTTPError as error:
        with error:
            return error.code, error.read().decode()


def metrics(address):
    families = text_string_to_metric_families(get(address, "/metrics")[1])
    return {
        (each.name.removeprefix("polyconsensus_"), *each.labels.values()): each.value
        for family in families
        for each in family.samples
    }


@pytest.mark.parametrize("ending", [signal.SIGTERM, signal.SIGKILL])
def test_a_sensor_that_is_late_or_dies_is_started_again_and_never_outlives_the_agent(agent, tmp_path, ending):
    device = tmp_path / "the $device"
    program = shlex.join(["sh", "-c", 'cat "$0" && exec sleep 600', str(device)])
    lone = agent("a", None, flags=["--read", program])

    def sensors():
        return [each for each in psutil.Process(lone.process.pid).children(recursive=True) if each.name() == "sleep"]

    lone.wait_for_remark("sh ended with code 1")
    lone.wait_for_remark("sh: cat: ")
    device.write_text("7\n")
    wait_until(lambda: lone.last and lone.last["estimate"] == 7, "the late reading")
    device.write_text("8\n")
    wait_until(sensors, "the sensor")[0].kill()
    wait_until(lambda: lone.last["estimate"] == 8, "the next program's reading")
    (sensor,) = wait_until(sensors, "the sensor")
    lone.process.send_signal(ending)
    assert lone.exit_code() == (0 if ending == signal.SIGTERM else -ending)
    wait_until(lambda: is_gone(sensor), "the end of the sensor")


def test_readings_outside_the_range_are_ignored_without_flooding_the_log(agent):
    lone = agent("a", [-20.0, 400.0], flags=["--range", "-20:60,0:"])
    for line in ["-20.5,1", "3.4e38,1", "1,-1", "1", *["61,1"] * 500]:
        lone.write(line)
    lone.wait_for_remark("3.4e+38 is outside --range -20:60")
    lone.wait_for_rounds(2)
    assert lone.last["estimate"] == [-20.0, 400.0]
    lone.read([60.0, 1e9])
    wait_for_mean([lone])
    assert BURSTS["input"] <= len(lone.remarks) <= BURSTS["input"] + DEADLINE_S / 60


def test_an_agent_counts_only_while_its_reading_is_fresh(caplog):
    options = {"period": "20ms", "patience": 10**6}
    with (
        polyconsensus.Agent("a", "127.0.0.1:0", reading=1, **options) as steady,
        polyconsensus.Agent("b", "127.0.0.1:0", steady.address, max_age=1, range=(0, 9), **options) as guarded,
    ):

        def counts(reading):
            guarded.set_reading(reading)
            return steady.estimate == pytest.approx((1 + reading) / 2)

        def is_out():
            with pytest.raises(polyconsensus.InputError, match="outside --range"):
                guarded.set_reading(10)  # which must not pass for a sign of life
            return guarded.estimate is None and steady.estimate == pytest.approx(1) and not steady.neighbours

        for reading in 5, 5, 9:
            wait_until(lambda: counts(reading), "the mean of both")  # noqa: B023
            wait_until(is_out, "the stale agent to leave")
    assert "the last reading is older than --max-age 1s" in caplog.text


def test_an_agent_that_went_stale_finds_the_group_again_although_its_seed_has_gone():
    with ExitStack() as stack:

        def make(name, **options):
            return stack.enter_context(polyconsensus.Agent(name, "127.0.0.1:0", reading=1, period="50ms", **options))

        def keep_fresh_until(peer):
            wait_until(lambda: guarded.set_reading(1) or peer in guarded.neighbours, f"a link to {peer}")

        seed = make("seed")
        make("other", join=seed.address)
        wait_until(lambda: seed.neighbours, "the first link")
        guarded = make("guarded", join=seed.address, max_age=2)
        keep_fresh_until("other")
        wait_until(lambda: guarded.estimate is None, "the stale agent to leave")
        assert guarded.audit is None
        seed.close()
        keep_fresh_until("other")


def test_health_and_metrics_follow_the_reading_the_peers_and_the_audit():
    seed, options = free_address(), {"period": "20ms", "patience": 10**6}
    with polyconsensus.Agent("a", "127.0.0.1:0", join=seed, status="127.0.0.1:0", **options) as watched:
        status = watched.status_address
        assert get(status, "/healthz")[0] == 503 and "no reading yet" in get(status, "/healthz")[1]
        assert ("estimate", "1") not in metrics(status)
        watched.set_reading([1, 10])
        wait_until(lambda: get(status, "/healthz") == (503, "this agent is alone\n"), "its own audit")
        with polyconsensus.Agent("b", seed, reading=[4, -2], **options):
            expected = {
                ("healthy",): 1,
                ("neighbours",): 1,
                ("reading", "2"): 10,
                ("estimate", "1"): pytest.approx(2.5),
                ("audit_agents",): 2,
                ("audit_sum_of_readings", "1"): 5,
                ("audit_mean", "2"): 4,
                ("audit_lowest", "2"): -2,
                ("audit_highest", "1"): 4,
            }
            wait_until(lambda: expected.items() <= metrics(status).items(), "the metrics")
            wait_until(lambda: get(status, "/healthz?probe") == (200, "ok\n"), "health")
            assert (watched.audit.count, watched.audit.sum) == (2, [5, 8])
            assert metrics(status)["datagram_bytes_total", "sent"] > 0 and get(status, "/")[0] == 404
        wait_until(lambda: "alone" in get(status, "/healthz")[1], "loneliness")
        with pytest.raises(polyconsensus.InputError, match=f"cannot listen on {status}"):
            polyconsensus.Agent("c", "127.0.0.1:0", status=status)


def test_the_documented_change_of_key_loses_no_datagram_and_shuts_the_old_key_out(agent, tmp_path):
    old, new = tmp_path / "old", tmp_path / "new"
    write_key(old)
    write_key(new)

    def install(name, spare, signing):
        files = [shutil.copy(key, tmp_path / f"{name}-{role}") for role, key in enumerate((spare, signing))]
        return [word for file in files for word in ("--key", file)]

    def hang_up(each):
        before = sum("the keys" in text for text in each.remarks)
        each.process.send_signal(signal.SIGHUP)
        wait_until(lambda: sum("the keys" in text for text in each.remarks) > before, "the keys to be read")

    pair = [agent("a", 1.0, flags=[*install("a", old, old), *ENDLESS_PATIENCE])]
    pair.append(agent("b", 3.0, *pair, flags=[*install("b", old, old), *ENDLESS_PATIENCE]))
    wait_for_mean(pair)
    for spare, signing in (new, old), (old, new), (new, new):
        for each in pair:
            install(each.name, spare, signing)
            hang_up(each)
            each.wait_for_rounds(5)
    (tmp_path / "a-0").write_text("half a key")
    hang_up(pair[0])
    pair[0].wait_for_remark("error: the keys stay as they were")
    pair[0].read(7.0)
    wait_for_mean(pair)
    assert not [text for each in pair for text in each.remarks if "lack this agent's key" in text]
    late = agent("c", 50.0, pair[1], flags=["--key", old])
    pair[1].wait_for_remark(f"datagrams from {late.address} lack this agent's key")


def test_the_unit_is_valid_and_its_documented_variables_start_an_agent(agent, tmp_path):
    text = (ROOT / "deploy/polyconsensus-agent.service").read_text()
    (unit := configparser.ConfigParser(interpolation=None)).read_string(text)
    program, *words = unit["Service"]["ExecStart"].split()
    if shutil.which("systemd-analyze"):
        (copy := tmp_path / "agent.service").write_text(text.replace(program, COMMAND[0]))
        checked = subprocess.run(["systemd-analyze", "verify", copy], capture_output=True, text=True)
        assert checked.returncode == 0 and "agent.service" not in checked.stderr
    for name in "spare.key", "signing.key":
        write_key(tmp_path / name)
    other = agent("other", 10.0, flags=["--key", tmp_path / "signing.key", "--key", tmp_path / "spare.key"])
    page = (ROOT / "docs/agent.md").read_text(encoding="utf-8").replace("/etc/polyconsensus", str(tmp_path))
    variables = dict(re.findall(r"(?m)^(POLYCONSENSUS_\w+)=(.*)$", page))
    here = {"LISTEN": "127.0.0.1:0", "JOIN": other.address, "STATUS": "127.0.0.1:0", "READ": "echo 20", "PERIOD": "9s"}
    variables |= {f"POLYCONSENSUS_{name}": value for name, value in here.items()}
    command = [*COMMAND, *words, "--period", "20ms"]  # the flag hides its variable
    with subprocess.Popen(command, env=os.environ | variables, stdout=subprocess.DEVNULL) as process:
        try:
            wait_until(lambda: other.last and other.last["estimate"] == pytest.approx(15), "the mean")
            assert other.last["neighbours"] == [socket.gethostname()]
        finally:
            process.terminate()
    assert process.returncode == 0


@pytest.mark.parametrize(
    ("variable", "value", "words"),
    [
        ("RANGE", "60:-20", "the lower end first, such as -20:60 (set by POLYCONSENSUS_RANGE)"),
        ("MAX_AGE", "5", "with its unit"),
        ("READ", "no-such-sensor --fast", "no program that can be run"),
        ("JOIN", "127.0.0.1:7400, hall", "--join 'hall' is not an address"),
        ("INSECURE", "perhaps", "POLYCONSENSUS_INSECURE must be one of"),
    ],
)
def test_a_bad_variable_gets_one_error(variable, value, words):
    done = cli(
        "agent",
        "--listen",
        "127.0.0.1:0",
        env=os.environ | {f"POLYCONSENSUS_{variable}": value},
        stdin=subprocess.DEVNULL,
    )
    assert done.returncode == 2 and words in done.stderr and done.stderr.count("\n") == 1


def test_the_log_tells_of_peers_and_of_streams_that_end(agent):
    first = agent("a", 1.0, is_read=False)
    assert json.loads(first.process.stdout.readline())["time"] == pytest.approx(time.time(), abs=DEADLINE_S)
    first.process.stdout.close()
    first.process.stdin.close()
    first.wait_for_remark("standard output is closed")
    first.wait_for_remark("the input has ended")
    stopped, killed = agent("b", 2.0, first), agent("c", 3.0, first)
    for each in stopped, killed:
        first.wait_for_remark(f"{each.name} at {each.address} is now a peer")
    stopped.process.terminate()
    killed.process.kill()
    first.wait_for_remark(f"b at {stopped.address} is no longer a peer")
    first.wait_for_remark(f"c at {killed.address} has fallen silent")
    assert sum("standard output" in text for text in first.remarks) == 1


@pytest.mark.parametrize("kind", ["pipe", "socket"])
def test_a_reader_that_has_fallen_behind_skips_to_the_newest_line(kind):
    reading, writing = os.pipe() if kind == "pipe" else (end.detach() for end in socket.socketpair())
    writer, seen = LineWriter(writing, is_live=True), []
    for number in range(100):
        writer.write(str(number))
        time.sleep(0.002)
    time.sleep(1.1)
    with open(reading) as reader:
        while 99 not in seen:
            seen.append(int(reader.readline()))
    writer.close(DEADLINE_S)
    os.close(writing)
    assert len(seen) <= 4


@pytest.mark.parametrize("seed", range(5))
def test_a_day_of_floods_gives_a_line_a_minute_and_accounts_for_every_remark(seed):
    rng, lines, now, told = random.Random(seed), [], 0.0, 0
    log = Log(lines.append, lambda: now)
    while now < 86_400:
        now += rng.expovariate(1 / 10)
        told += 1
        log.tell("input", f"bad line {told}")
        log.remind("no route")
    now += 60
    log.flush()
    bad = [line for line in lines if line.startswith("bad")]
    assert len(bad) <= BURSTS["input"] + now / 60 and bad[-1].split()[2] == str(told)
    assert len(bad) + sum(map(int, re.findall(r"left out: (\d+)", "".join(bad)))) == told
    assert 120 < lines.count("no route") <= 145
