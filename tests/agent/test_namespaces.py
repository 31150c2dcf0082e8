"""Twelve agents, each in a network namespace of its own that drops a fifth of the packets that reach it."""

import os
import random
import shutil
import subprocess
from contextlib import ExitStack

import pytest

from tests.agent.running import wait_for_mean
from tests.deploy.namespaces import Host, ip
from tests.support import cli

pytestmark = [pytest.mark.namespaces, pytest.mark.slow]
SIZE, SPARE = 12, 2


@pytest.fixture
def hosts():
    if os.geteuid() != 0 or not shutil.which("ip") or not shutil.which("nft"):
        pytest.skip("network namespaces need root, iproute2 and nftables")
    switch = f"polyconsensus-{os.urandom(4).hex()}"
    if (tried := subprocess.run(["ip", "netns", "add", switch], capture_output=True, text=True)).returncode:
        pytest.skip(f"cannot make a network namespace: {tried.stderr}")
    with ExitStack() as stack:
        stack.callback(ip, f"netns delete {switch}")
        ip(f"-n {switch} link add name lan up type bridge")
        made = [Host(f"{switch}-{number}", f"10.77.0.{number + 1}") for number in range(SIZE + SPARE)]
        for port, host in enumerate(made):
            ip(f"netns add {host.name}")
            stack.callback(ip, f"netns delete {host.name}")
            ip(f"-n {switch} link add port{port} up master lan type veth peer name eth0 netns {host.name}")
            ip(f"-n {host.name} address add {host.address}/24 dev eth0")
            ip(f"-n {host.name} link set eth0 up")
            host.nft(
                "table ip test { set far { type ipv4_addr; }; chain incoming { type filter hook input priority 0; "
                "ip saddr @far drop; numgen random mod 5 == 0 counter drop; }; }"
            )
        yield made


def test_the_mean_is_exact_after_kills_restarts_a_newcomer_and_a_partition(hosts, agent, tmp_path):
    key = tmp_path / "key"
    assert cli("keygen", key).returncode == 0
    rng = random.Random(0)

    def start(name, place, *peers):
        host, named = hosts[place], (f"{hosts[peer % SIZE].address}:7400" for peer in peers)
        where = {"address": f"{host.address}:7400", "prefix": host.prefix}
        return agent(name, rng.uniform(0, 100), *named, flags=["--key", key], period="25ms", **where)

    # A ring with chords stays connected without any two of its agents, and so does each half.
    live = {place: start(f"s{place}", place, place + 1, place + 2) for place in rng.sample(range(SIZE), SIZE)}
    wait_for_mean(live.values())

    for place in 2, 7:
        live.pop(place).process.kill()
    wait_for_mean(live.values())

    live[2] = start("s2", 2, 3)
    live.pop(9).process.kill()
    live[SIZE] = start("s9", SIZE, 8, 10)  # at a new address, before anyone has missed it
    live[7] = start("s7", 7, 8)
    wait_for_mean(live.values())

    live[SIZE + 1] = start("newcomer", SIZE + 1, 11)
    wait_for_mean(live.values())

    parts = [place for place in live if place < 6], [place for place in live if place >= 6]
    for near, far in parts, parts[::-1]:
        for place in near:
            hosts[place].nft(f"add element ip test far {{ {', '.join(hosts[other].address for other in far)} }}")
    for part in parts:
        wait_for_mean([live[place] for place in part])
    for host in hosts:
        host.nft("flush set ip test far")
    wait_for_mean(live.values())

    assert all(hosts[place].packets_counted() > 0 for place in live)
    for each in live.values():
        each.process.terminate()
    assert [each.exit_code() for each in live.values()] == [0] * (SIZE + 1)
    assert not [text for each in live.values() for text in each.remarks if text.startswith("error")]
