"""Runs on several hosts, and what befalls the network between them."""

import pytest

from tests.deploy import evidence
from tests.deploy.evidence import held_open
from tests.deploy.namespaces import ip
from tests.support import ROOT, events, trace, wait_for_event, wait_for_rounds, wait_until

pytestmark = pytest.mark.namespaces


def test_three_hosts_give_the_simulated_trace_at_their_advertised_addresses(hosts, cluster, tmp_path):
    flags = ["--topology", "rgg:9", "--link-failure", "0.2", "--seed", "3"]
    ip(f"-n {hosts[2].name} address add 10.77.0.33/24 dev eth0")
    cluster.node(hosts[1], "--count", 4)
    cluster.node(hosts[2], "--count", 3, "--advertise", "10.77.0.33", "--port", 7000)
    cluster.orchestrator(*flags)
    cluster.node(hosts[0], "--count", 2)
    cluster.finish()

    addresses = sorted(seat["address"] for seat in evidence.seats(cluster.run).values())
    by_host = [address.rpartition(":")[0] for address in addresses]
    assert (by_host.count("tcp://10.77.0.1"), by_host.count("tcp://10.77.0.2")) == (2, 4)
    assert addresses[-3:] == [f"tcp://10.77.0.33:{port}" for port in (7000, 7001, 7002)]
    evidence.assert_same_as_simulation(cluster.run, tmp_path, *flags)


def test_a_plant_that_only_the_orchestrator_has_closes_the_loop_over_two_other_hosts(hosts, cluster, tmp_path):
    plant = ROOT / "tests/orchestrator/plant/feedback.py"
    flags = ["--topology", "ring:4", "--method", "standard", "--plant", plant, "--tol", "1e-6", "--hold", "5"]
    for host in hosts[1:]:
        cluster.node(host, "--count", 2)
    cluster.orchestrator(*flags)
    cluster.finish()
    evidence.assert_same_as_simulation(cluster.run, tmp_path, *flags)


@pytest.mark.parametrize("sync", ["barrier", "neighbor"])
def test_a_link_that_a_firewall_cuts_is_used_again_once_it_heals(hosts, cluster, tmp_path, sync):
    readings = evidence.write_readings(tmp_path / "readings.csv", 3)
    flags = ["--topology", "complete:3", "--values", tmp_path / "readings.csv", "--sync", sync]
    for host in hosts:
        cluster.node(host)
    cluster.orchestrator(*flags, *held_open(150))  # the rounds also go on while the link heals
    wait_for_event(cluster.run, "start")
    wait_for_rounds(cluster.run, 2)
    hosts[1].filter_packets(hosts[2], "drop")
    link = wait_for_event(cluster.run, "link_cut")["link"]
    assert {cluster.host_of(sensor) for sensor in link} == set(hosts[1:])
    wait_for_rounds(cluster.run, 2)
    hosts[1].filter_packets(hosts[2], "accept")
    cluster.finish()

    assert evidence.unplanned(cluster.run) == [("link_cut", link), ("link_healed", link)]
    cut, healed = (wait_for_event(cluster.run, kind)["round"] for kind in ("link_cut", "link_healed"))
    rows = trace(cluster.run)
    assert [row["round"] for row in rows if row["links_down"]] == list(range(cut, healed))
    assert hosts[1].packets_counted() >= (len(rows) - healed) // 2 > 0  # a packet can hold two rounds' messages
    evidence.assert_agree_on_mean(cluster.run, readings)
    evidence.assert_replays(cluster.run)


def test_after_an_outage_of_the_orchestrators_host_the_first_sensor_back_does_not_end_the_run(hosts, cluster, tmp_path):
    readings = evidence.write_readings(tmp_path / "readings.csv", 6)
    for host in hosts[1:]:
        cluster.node(host, "--count", 3)
    # Slow, and with no fault still to come that would keep the run going.
    slow = ["--method", "standard", "--fault", "delay:20ms", "--round-timeout", 3, "--heal-timeout", 170]
    cluster.orchestrator("--topology", "path:6", "--values", tmp_path / "readings.csv", *slow)
    wait_for_event(cluster.run, "start")
    wait_for_rounds(cluster.run, 2)
    ip(f"-n {hosts[0].name} link set eth0 down")
    wait_until(lambda: len(events(cluster.run, "sensor_lost")) == 6, "every sensor to be missed")
    ip(f"-n {hosts[0].name} link set eth0 up")
    cluster.finish()

    evidence.assert_agree_on_mean(cluster.run, readings)
    evidence.assert_replays(cluster.run)


def test_sensors_whose_host_gets_a_new_address_rejoin_under_it(hosts, cluster, tmp_path):
    readings = evidence.write_readings(tmp_path / "readings.csv", 3)
    cluster.node(hosts[1], "--count", 3)
    cluster.orchestrator("--topology", "path:3", "--values", tmp_path / "readings.csv", *held_open())
    wait_for_event(cluster.run, "start")
    wait_for_rounds(cluster.run, 2)
    ip(f"-n {hosts[1].name} address flush dev eth0")
    ip(f"-n {hosts[1].name} address add 10.77.0.22/24 dev eth0")
    cluster.finish()

    assert {event["sensor"] for event in events(cluster.run, "sensor_rejoined")} == set("012")
    evidence.assert_agree_on_mean(cluster.run, readings)
    evidence.assert_replays(cluster.run)
