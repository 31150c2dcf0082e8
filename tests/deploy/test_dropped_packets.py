"""Links over UDP, on networks that really drop and repeat packets."""

import json
import subprocess

import pytest

from tests.deploy import evidence
from tests.deploy.engine import BUILD_DEADLINE_S
from tests.endless_runs import ENDLESS, assert_exact_and_replays, wait_until_settled
from tests.support import DEADLINE_S, wait_for_event, wait_for_rounds, whole_lines

UDP = ["--transport", "udp"]


def run_on(host, start, run, *flags):
    process = start("run", *flags, *UDP, "--out", run, prefix=host.prefix)
    output = process.communicate(timeout=DEADLINE_S)
    assert process.returncode == 0, output


@pytest.mark.namespaces
@pytest.mark.parametrize("percent", [5, 20])
def test_by_the_clock_a_dropped_packet_is_one_missed_message(hosts, start, tmp_path, percent):
    readings, run = evidence.write_readings(tmp_path / "readings.csv", 12), tmp_path / "run"
    hosts[0].drop_datagrams(percent)
    flags = ["--topology", "complete:12", "--values", tmp_path / "readings.csv", "--sync", "clock", "--period", "80ms"]
    run_on(hosts[0], start, run, *flags, "--tol", 0, "--max-rounds", 100)

    summary = assert_exact_and_replays(run, readings)
    assert evidence.unplanned(run) == []
    # A busy machine adds misses of its own: those of sensors that skipped a round, and messages that came late.
    rounds = [line for line in map(json.loads, whole_lines(run / "deliveries.jsonl")) if "skipped" not in line]
    share = sum(len(line.get("missed", ())) for line in rounds) / (132 * len(rounds))
    late_share = summary["dropped_frames"].get("stale", 0) / (132 * len(rounds))
    assert share - late_share - 0.02 <= percent / 100 <= share + 0.02
    assert "testbed" not in " ".join(summary["warnings"]) or late_share or len(rounds) < 100


@pytest.mark.namespaces
@pytest.mark.parametrize("sync", ["barrier", "neighbor"])
def test_rounds_that_wait_give_the_simulated_trace_though_packets_are_dropped_and_repeated(
    hosts, cluster, tmp_path, sync
):
    flags = ["--topology", "rgg:9", "--repair", "--loss", 0.1, "--fault", "crash:4@5..12", "--sync", sync, *UDP]
    for host in hosts:
        host.drop_datagrams(20)
        cluster.node(host, "--count", 3)
    hosts[1].repeat_datagrams(hosts[2])
    cluster.orchestrator(*flags, "--tol", 0, "--max-rounds", 40)
    cluster.finish()

    assert all(host.packets_counted() for host in hosts)
    dropped = evidence.summary_of(cluster.run)["dropped_frames"]
    assert dropped.get("duplicate", 0) + dropped.get("stale", 0) > 0
    evidence.assert_same_as_simulation(cluster.run, tmp_path, *flags, "--tol", 0, "--max-rounds", 40)


@pytest.mark.namespaces
def test_a_hub_whose_buffer_overflows_gets_every_message(hosts, start, tmp_path):
    """While the hub sleeps it is sent 12 MB, and its buffer holds 8 MiB at most."""
    (tmp_path / "bulky.py").write_text(
        """
import time
from polyconsensus import UpdateRule

class Bulky(UpdateRule):
    name = "bulky"
    def message(self, neighbour):
        if len(self.weights) == 1:
            return self.estimate, bytes(60_000)
        time.sleep(1 / len(self.weights))
        return self.estimate, b""
    def update(self, inbox):
        self.estimate += sum(self.weights[name] * (heard[0] - self.estimate) for name, heard in inbox.items())
"""
    )
    flags = ["--topology", "star:200", "--plugin", tmp_path / "bulky.py", "--method", "bulky", "--round-timeout", 60]
    flags += ["--tol", 0, "--max-rounds", 2]
    run_on(hosts[0], start, tmp_path / "run", *flags)

    counters = subprocess.check_output([*hosts[0].prefix, "cat", "/proc/net/snmp"], text=True).splitlines()
    names, counts = (line.split() for line in counters if line.startswith("Udp:"))
    assert int(counts[names.index("RcvbufErrors")]) > 0
    evidence.assert_same_as_simulation(tmp_path / "run", tmp_path, *flags)


@pytest.mark.namespaces
@pytest.mark.parametrize("sync", ["barrier", "neighbor", "clock"])
def test_a_black_holed_link_is_cut_and_heals_while_rounds_run_at_full_speed(hosts, cluster, tmp_path, sync):
    readings = evidence.write_readings(tmp_path / "readings.csv", 3)
    flags = ["--topology", "complete:3", "--values", tmp_path / "readings.csv", "--round-timeout", 3, "--sync", sync]
    for host in hosts:
        cluster.node(host)
    cluster.orchestrator(*flags, *UDP, *ENDLESS, "--repair", *["--period", "50ms"] * (sync == "clock"))
    wait_for_event(cluster.run, "start")
    wait_for_rounds(cluster.run, 2)
    hosts[1].filter_packets(hosts[2], "drop")
    link = wait_for_event(cluster.run, "link_cut")["link"]
    hosts[1].filter_packets(hosts[2], "accept")
    wait_for_event(cluster.run, "link_healed")
    wait_until_settled(cluster.run, 3)
    cluster.interrupt()

    assert {cluster.host_of(sensor) for sensor in link} == set(hosts[1:])
    assert evidence.unplanned(cluster.run) == [("link_cut", link), ("link_healed", link)]
    assert_exact_and_replays(cluster.run, readings)


@pytest.mark.containers
@pytest.mark.xdist_group("containers")
@pytest.mark.timeout(BUILD_DEADLINE_S)
def test_containers_give_the_simulated_trace(project, tmp_path):
    earlier, flags = project.runs(), ["--topology", "ring:4", "--repair", "--fault", "crash:2@5..15", *UDP]
    project.compose("up", SENSORS=4, FLAGS=flags)

    [run] = project.runs() - earlier
    assert len({seat["host"] for seat in evidence.seats(run).values()}) == 4
    evidence.assert_same_as_simulation(run, tmp_path, *flags)
