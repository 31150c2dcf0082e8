"""Rounds by the clock, under faults of the network and of containers that the product is not told about."""

import signal

import pytest

from tests.deploy import evidence
from tests.deploy.engine import BUILD_DEADLINE_S, docker
from tests.endless_runs import ENDLESS, assert_exact_and_replays, wait_until_settled
from tests.support import events, trace, wait_for_event, wait_for_rounds, wait_until

CLOCK = ["--sync", "clock", "--period", "50ms"]


@pytest.mark.namespaces
def test_a_tenth_of_the_packets_between_sensors_is_dropped(hosts, cluster, tmp_path):
    readings = evidence.write_readings(tmp_path / "readings.csv", 6)
    for host, other in (hosts[1:], hosts[:0:-1]):
        host.nft(
            "table ip test { chain incoming { type filter hook input priority 0; "
            f"ip saddr {other.address} numgen random mod 10 == 0 counter drop; }}; }}"
        )
        cluster.node(host, "--count", 3)
    held_open = ["--fault", "slow:0:1ms@99..100"]
    cluster.orchestrator("--topology", "complete:6", "--values", tmp_path / "readings.csv", *CLOCK, *held_open)
    cluster.finish()

    summary = assert_exact_and_replays(cluster.run, readings)
    assert summary["status"] == "converged"
    assert summary["missed_messages"] > 0 < hosts[1].packets_counted()


@pytest.mark.namespaces
def test_a_link_is_black_holed_and_restored(hosts, cluster, tmp_path):
    readings = evidence.write_readings(tmp_path / "readings.csv", 3)
    for host in hosts:
        cluster.node(host)
    cluster.orchestrator("--topology", "complete:3", "--values", tmp_path / "readings.csv", *CLOCK, *ENDLESS)
    wait_for_event(cluster.run, "start")
    wait_for_rounds(cluster.run, 3)
    hosts[1].filter_packets(hosts[2], "drop")
    link = wait_for_event(cluster.run, "link_cut")["link"]
    assert {cluster.host_of(sensor) for sensor in link} == set(hosts[1:])
    wait_until_settled(cluster.run, 3)
    hosts[1].filter_packets(hosts[2], "accept")
    wait_for_event(cluster.run, "link_healed")
    wait_until(lambda: trace(cluster.run)[-1]["messages"] == 6, "every link to carry again")
    wait_until_settled(cluster.run, 3)
    cluster.interrupt()

    summary = assert_exact_and_replays(cluster.run, readings)
    assert {summary["missed_by_link"][0][end] for end in ("from", "to")} == set(link)


@pytest.mark.containers
@pytest.mark.xdist_group("containers")
@pytest.mark.timeout(BUILD_DEADLINE_S)
def test_one_container_is_paused_and_another_killed(project):
    readings, earlier = evidence.write_readings(project.folder / "four.csv", 4), project.runs()
    flags = ["--topology", "complete:4", "--values", "four.csv", *CLOCK, *ENDLESS, "--round-timeout", 3]
    project.compose("up", "--detach", SENSORS=4, FLAGS=flags)
    run = project.await_new_run(earlier)
    paused, killed = (evidence.seats(run)[sensor]["host"] for sensor in "13")
    wait_for_rounds(run, 3)
    docker("pause", paused)
    wait_for_event(run, "sensor_lost")
    docker("unpause", paused)
    wait_for_event(run, "sensor_rejoined")
    docker("kill", killed)
    wait_until(lambda: events(run, "sensor_lost")[-1]["sensor"] == "3", "the kill to be noticed")
    wait_until_settled(run, 3)
    docker("kill", f"--signal={signal.SIGINT.name}", project.containers("orchestrator")[0]["Id"])

    assert project.exit_codes("orchestrator") == [130]
    del readings["3"]
    assert_exact_and_replays(run, readings)
