"""Several hosts, played by network namespaces on one switch."""

import json
import os
import shutil
import signal
import subprocess
from contextlib import ExitStack
from typing import NamedTuple

import pytest

from tests.deploy import evidence
from tests.support import DEADLINE_S, cli


class Host(NamedTuple):
    name: str
    address: str

    @property
    def prefix(self):
        return ["ip", "netns", "exec", self.name]

    def nft(self, *arguments):
        return subprocess.run([*self.prefix, "nft", *arguments], check=True, capture_output=True, text=True).stdout

    def filter_packets(self, other, action):
        self.nft(
            "flush ruleset; table ip test { chain incoming { type filter hook input priority 0; "
            f"ip saddr {other.address} counter {action}; }}; chain outgoing {{ type filter hook output priority 0; "
            f"ip daddr {other.address} {action}; }}; }}"
        )

    def drop_datagrams(self, percent):
        self.nft(
            "table ip test { chain incoming { type filter hook input priority 0; "
            f"meta l4proto udp numgen random mod 100 < {percent} counter drop; }}; }}"
        )

    def repeat_datagrams(self, other):
        self.nft(
            "table ip repeat { chain outgoing { type filter hook output priority 0; "
            f"meta l4proto udp ip daddr {other.address} dup to {other.address}; }}; }}"
        )

    def packets_counted(self):
        entries = json.loads(self.nft("--json", "list chain ip test incoming"))["nftables"]
        return next(step["counter"]["packets"] for step in entries[-1]["rule"]["expr"] if "counter" in step)


def ip(command):
    subprocess.run(["ip", *command.split()], check=True)


@pytest.fixture
def hosts():
    if os.geteuid() != 0 or not shutil.which("ip") or not shutil.which("nft"):
        pytest.skip("network namespaces need root, iproute2 and nftables")
    # The switch has a namespace too, so that the machine's own network and firewall play no part.
    switch = f"polyconsensus-{os.urandom(4).hex()}"
    if (tried := subprocess.run(["ip", "netns", "add", switch], capture_output=True, text=True)).returncode:
        pytest.skip(f"cannot make a network namespace: {tried.stderr}")
    with ExitStack() as stack:
        stack.callback(ip, f"netns delete {switch}")
        ip(f"-n {switch} link add name lan up type bridge")
        made = [Host(f"{switch}-{number}", f"10.77.0.{number}") for number in (1, 2, 3)]
        for port, host in enumerate(made):
            ip(f"netns add {host.name}")
            stack.callback(ip, f"netns delete {host.name}")
            ip(f"-n {switch} link add port{port} type veth peer name eth0 netns {host.name}")
            ip(f"-n {switch} link set port{port} master lan up")
            ip(f"-n {host.name} address add {host.address}/24 dev eth0")
            ip(f"-n {host.name} link set eth0 up")
            ip(f"-n {host.name} link set lo up")
        yield made


class Cluster:
    """The orchestrator is on the first host."""

    def __init__(self, hosts, start, folder):
        self.run, self._hosts, self._start = folder / "run", hosts, start
        self._key, self._nodes = folder / "the $key", []
        assert cli("keygen", self._key).returncode == 0

    def node(self, host, *flags):
        common = ["--orchestrator", f"tcp://{self._hosts[0].address}:5555", "--key", self._key]
        self._nodes.append(self._start("node", *common, *flags, prefix=host.prefix))

    def orchestrator(self, *flags):
        common = ["--bind", "tcp://*:5555", "--key", self._key, "--out", self.run]
        self._orchestrator = self._start("orchestrator", *common, *flags, prefix=self._hosts[0].prefix)

    def interrupt(self):
        self._orchestrator.send_signal(signal.SIGINT)
        self.finish(130)

    def finish(self, code=0):
        for process in (self._orchestrator, *self._nodes):
            output = process.communicate(timeout=DEADLINE_S)
            assert process.returncode == (code if process is self._orchestrator else 0), output

    def host_of(self, sensor):
        address = evidence.seats(self.run)[sensor]["address"]
        return next(host for host in self._hosts if f"//{host.address}:" in address)


@pytest.fixture
def cluster(hosts, start, tmp_path):
    return Cluster(hosts, start, tmp_path)
