"""`polyconsensus agent` as real processes on loopback."""

import json
import os
import shlex
import signal
import socket
import subprocess
import sys

import psutil
import pytest

from tests.agent.running import free_address, wait_for_mean
from tests.support import COMMAND, DEADLINE_S, ROOT, cli, wait_until

# No link is written off within a test, so whoever leaves the mean must have said so.
ENDLESS_PATIENCE = ["--patience", 10**6]


def test_agents_start_in_any_order_follow_readings_and_leave_when_stopped(agent):
    later = free_address()
    first = agent("a", 1.0, later, flags=ENDLESS_PATIENCE)
    first.wait_for_rounds(1)
    assert (first.last["estimate"], first.last["neighbours"]) == (1.0, [])
    second = agent("b", 5.0, address=later, flags=ENDLESS_PATIENCE)
    third = agent("ç é", None, f"localhost:{later.split(':')[1]}", flags=ENDLESS_PATIENCE)
    wait_for_mean([first, second])
    assert third.last is None, "an agent joins with its first reading"

    third.read(30.0)
    third.process.stdin.close()
    wait_for_mean([first, second, third])
    assert second.last["neighbours"] == ["a", "ç é"]
    first.read(-7.5)
    wait_for_mean([first, second, third])
    maps = [part.path for part in psutil.Process(second.process.pid).memory_maps()]
    assert not [path for path in maps if any(heavy in path for heavy in ("numpy", "zmq", "pydantic"))]

    third.process.terminate()
    assert third.exit_code() == 0
    wait_for_mean([first, second])
    assert second.last["neighbours"] == ["a"]
    assert not [text for each in (first, second, third) for text in each.warnings if "gives no link" not in text]


def test_each_line_that_is_no_reading_gets_one_warning_and_changes_nothing(agent):
    lone = agent("a", 2.5)
    bad = ["nan", "inf", "1e999", "", "21,5", "1_0", "warm", "\x1b[31m", "9" * 70_000]
    for line in bad:
        lone.write(line)
    wait_until(lambda: len(lone.remarks) >= len(bad), "the warnings")
    lone.wait_for_rounds(3)
    assert lone.last["estimate"] == 2.5
    assert [text.split()[:3] for text in lone.remarks] == [["warning:", "line", str(2 + k)] for k in range(len(bad))]
    assert "\x1b" not in "".join(lone.remarks)


def test_columns_are_averaged_and_a_reader_that_has_stopped_holds_nothing_up(agent):
    """A line of 400 columns is long enough for a few to fill the pipe."""
    unread = agent("a", [k / 7 for k in range(400)], is_read=False)
    other = agent("b", [1.0] * 400, unread)
    wait_for_mean([other], of=[unread, other])
    other.wait_for_rounds(30)
    unread.read([3.0] * 400)
    wait_for_mean([other], of=[unread, other])
    unread.process.terminate()
    assert unread.exit_code() == 0


def test_a_twin_and_a_misfit_get_errors_and_the_others_keep_their_mean(agent):
    first = agent("a", 1.0)
    second = agent("b", 3.0, first)
    wait_for_mean([first, second])
    twin, misfit = agent("a", 1e6, second), agent("c", 1e6, first, period="30ms")
    assert (twin.exit_code(), misfit.exit_code()) == (2, 2)
    assert twin.remarks[-1] == "error: another agent already has the id a. Give each agent its own --id"
    assert "a period of 20 ms where this agent has a period of 30 ms" in misfit.remarks[-1]
    wait_for_mean([first, second])


def test_only_agents_with_the_key_are_linked_and_a_recording_changes_nothing(agent, tmp_path):
    """The test stands between two agents as a relay, and later sends again all that it has passed on."""
    key = tmp_path / "key"
    assert cli("keygen", key).returncode == 0
    flags, tape = ["--key", key, *ENDLESS_PATIENCE], []
    first = agent("a", 1.0, flags=flags)
    host, port = first.address.split(":")
    with socket.socket(type=socket.SOCK_DGRAM) as relay:
        relay.bind(("127.0.0.1", 0))
        relay.settimeout(DEADLINE_S)
        second = agent("b", 3.0, f"127.0.0.1:{relay.getsockname()[1]}", flags=flags)
        ends = (host, int(port)), (host, int(second.address.split(":")[1]))
        while not (first.last and abs(first.last["estimate"] - 2) < 1e-6):
            datagram, source = relay.recvfrom(1 << 16)
            tape += [datagram] * (source == ends[1])
            relay.sendto(datagram, ends[source == ends[0]])
        second.process.terminate()
        while first.last["neighbours"]:
            relay.settimeout(0.02)
            try:
                tape.append(datagram := relay.recv(1 << 16))
                relay.sendto(datagram, ends[0])
            except TimeoutError:
                pass
        for datagram in tape:
            relay.sendto(datagram, ends[0])
    keyless = agent("c", 50.0, first)
    first.wait_for_remark(f"datagrams from {keyless.address} lack this agent's key")
    first.wait_for_rounds(50)
    assert (first.last["estimate"], first.last["neighbours"], keyless.last["neighbours"]) == (1.0, [], [])
    assert len(first.warnings) == 1
    keyless.wait_for_remark(f"--peer {first.address} gives no link")


@pytest.mark.parametrize("kind", ["--plugin", "--exec"])
def test_a_plug_in_or_a_program_is_the_rule(agent, kind):
    examples = {
        "--plugin": ROOT / "examples/plugins/flow_updating.py",
        "--exec": shlex.join([sys.executable, str(ROOT / "tests/agent/largest.py")]),
    }
    first = agent("a", 1.0, flags=[kind, examples[kind]])
    second = agent("b", 4.0, first, flags=[kind, examples[kind]])
    for reading, mean in (1.0, 2.5), (10.0, 7.0):
        first.read(reading)
        goal = mean if kind == "--plugin" else max(reading, 4.0)
        wait_until(lambda: second.last and abs(second.last["estimate"] - goal) < 1e-8, "the plug-in's answer")  # noqa: B023
    children = psutil.Process(first.process.pid).children(recursive=True)
    first.process.send_signal(signal.SIGINT)
    assert first.exit_code() == 0
    assert bool(children) == (kind == "--exec") and not psutil.wait_procs(children, DEADLINE_S)[1]


@pytest.fixture(scope="module")
def tested_filter(tmp_path_factory):
    run = tmp_path_factory.mktemp("design") / "run"
    done = cli("simulate", "--topology", "path:3", "--method", "newton", "--degree", 2, "--repair", "--out", run)
    assert done.returncode == 0, done.stderr
    return run


def test_the_filter_of_a_run_is_deployed_with_its_own_weights(agent, tested_filter):
    flags = ["--design", tested_filter]
    ends = [agent("0", 3.0, flags=flags)]
    ends.append(agent("2", 30.0, *ends, flags=flags))
    middle = agent("1", 12.0, *ends, flags=flags)
    wait_for_mean([*ends, middle])
    assert ends[0].last["neighbours"] == ["1"] and ends[0].wait_for_remark("the design has no link to 2")
    middle.read(3.4e38)
    wait_until(lambda: ends[0].last["estimate"] > 1e30, "the wild reading to spread")
    middle.read(15.0)
    wait_for_mean([*ends, middle])
    wait_until(lambda: (ends[0].last["audit"] or {}).get("sum") == 48, "the filter's audit")
    ends[1].process.terminate()
    wait_for_mean([ends[0], middle])
    assert not any("numpy" in part.path for part in psutil.Process(middle.process.pid).memory_maps())


def test_an_agent_takes_the_coefficients_that_the_run_recorded(tested_filter):
    from polyconsensus.orchestrator.experiments.deployment import part_of
    from polyconsensus.orchestrator.records.reader import RecordedRun
    from polyconsensus.topology.errors import InputError

    recorded = json.loads((tested_filter / "designs.jsonl").read_text().splitlines()[0])
    recipe = part_of(RecordedRun(tested_filter), "1")["recipe"]
    assert (recipe["rule"], recipe["parameters"]) == (recorded["rule"], recorded["parameters"])
    assert recipe["weights"] == {"0": 1 / 3, "2": 1 / 3}
    with pytest.raises(InputError, match="has no sensor 9"):
        part_of(RecordedRun(tested_filter), "9")


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--listen", "0.0.0.0:0"], "not a loopback address, so it needs a key"),
        (["--listen", "7400"], "Write HOST:PORT"),
        (["--period", "200"], "with its unit"),
        (["--method", "sdp"], "--design RUN"),
        (["--rule-option", "step=1"], "has no effect"),
        ([], "the input ended before the first reading"),
    ],
)
def test_bad_settings_get_one_error(flags, words):
    done = cli("agent", "--id", "a", "--listen", "127.0.0.1:0", *flags, stdin=subprocess.DEVNULL)
    assert (done.returncode, done.stdout) == (2, "")
    assert words in done.stderr and done.stderr.count("\n") == 1


def test_readings_come_from_mosquitto_and_estimates_go_back_to_it(agent, tmp_path):
    """Runs the pipeline that docs/agent.md shows."""
    from shutil import which

    if not (broker := which("mosquitto", path=f"{os.environ['PATH']}:/usr/sbin")) or not which("mosquitto_sub"):
        pytest.skip("Mosquitto and its clients are not installed")
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    (config := tmp_path / "mosquitto.conf").write_text(f"listener {port} 127.0.0.1\nallow_anonymous true\n")
    page = (ROOT / "docs/agent.md").read_text(encoding="utf-8")
    pipeline = page[page.index("mosquitto_sub -h") :].split("```")[0]
    other, where = agent("hall", 10.0, period="200ms"), ["-h", "127.0.0.1", "-p", str(port)]
    for shown, here in {
        "-h broker": shlex.join(where),
        "polyconsensus agent": shlex.join([*COMMAND, "agent"]),
        "0.0.0.0:7400": "127.0.0.1:0",
        "hall:7400": other.address,
        "--key polyconsensus.key": "",
    }.items():
        assert shown in pipeline
        pipeline = pipeline.replace(shown, here)

    def publish(text):
        return not subprocess.run(["mosquitto_pub", *where, "-r", "-t", "kitchen/temperature", "-m", text]).returncode

    def published_estimate():
        found = subprocess.check_output(["mosquitto_sub", *where, "-C", "1", "-t", "kitchen/mean"], timeout=DEADLINE_S)
        return json.loads(found)["estimate"]

    started = [subprocess.Popen([broker, "-c", config], stderr=subprocess.DEVNULL, start_new_session=True)]
    try:
        wait_until(lambda: publish("20.0"), "the broker")
        started.append(subprocess.Popen(["sh", "-c", pipeline], start_new_session=True))
        wait_until(lambda: abs(published_estimate() - 15) < 1e-3, "the first mean")
        assert publish("30.0")
        wait_until(lambda: abs(published_estimate() - 20) < 1e-3, "the second mean")
    finally:
        for process in started:
            os.killpg(process.pid, signal.SIGKILL)
            process.wait()
