"""Twenty agents beside twenty nodes of Serf, which hold their readings in tags. Exits 1 if a target is missed.

    apt-get download serf && dpkg-deb -x serf_*.deb serf    # unpacked, so that no service starts
    python -m benchmarks.serf serf/usr/bin/serf

It needs root and nftables. Each group runs in turn on the loopback of a new network namespace, with a key, one seed and
its default settings. An agent's total is the `sum` in its latest line. A Serf node's total is the sum of the tags of
the members that it holds to be alive, and is asked for every 10 ms. Bytes are those of whole IP packets, without the
packets that do that asking. A busy node has a new reading every second.
"""

import argparse
import base64
import json
import os
import random
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, closing
from pathlib import Path
from statistics import median

import msgpack
import psutil

from benchmarks.figures import Figure, print_figures, spread
from tests.agent.running import RunningAgent
from tests.support import COMMAND, DEADLINE_S

SIZE = 20
STEPS, KILLS = 20, 3
COUNTED_S = 30  # Serf exchanges its whole state this often
FIRST_PORT, FIRST_RPC_PORT = 7400, 7500
MOST_OUT_S, MOST_MIB = 10, 30


class Ours:
    def __init__(self, number, key):
        flags = ["--join", f"127.0.0.1:{FIRST_PORT}", "--key", key]
        where = f"127.0.0.1:{FIRST_PORT + number}"
        self._agent = RunningAgent(f"node{number}", 0, flags=flags, address=where, period="200ms")
        self.process, self.read, self.close = self._agent.process, self._agent.read, self._agent.end

    def total(self):
        audit = self._agent.last and self._agent.last["audit"]
        return audit and (audit["count"], audit["sum"])


class Serf:
    def __init__(self, number, program, key):
        words = [program, "agent", f"-node=node{number}", f"-bind=127.0.0.1:{FIRST_PORT + number}", "-tag=reading=0"]
        words += [f"-rpc-addr=127.0.0.1:{FIRST_RPC_PORT + number}", f"-encrypt={key}", "-log-level=err"]
        words += [f"-retry-join=127.0.0.1:{FIRST_PORT}", "-retry-interval=1s"]
        self.process = subprocess.Popen(words, stdout=subprocess.DEVNULL)
        # A change of tags is answered only once it has been broadcast, so it has a connection of its own.
        self._asking, self._telling = Rpc(FIRST_RPC_PORT + number), Rpc(FIRST_RPC_PORT + number)

    def read(self, reading):
        self._telling.send("tags", {"Tags": {"reading": str(reading)}})

    def total(self):
        self._asking.send("members")
        _, answer = self._asking.receive(), self._asking.receive()
        alive = [int(each["Tags"]["reading"]) for each in answer["Members"] if each["Status"] == "alive"]
        return len(alive), sum(alive)

    def close(self):
        self.process.kill()
        self.process.wait()


class Rpc:
    def __init__(self, port):
        self._socket, self._unpacker = socket.socket(), msgpack.Unpacker(unicode_errors="replace")
        wait_for(lambda: not self._socket.connect_ex(("127.0.0.1", port)))
        self.send("handshake", {"Version": 1})
        self.receive()

    def send(self, command, *body):
        self._socket.sendall(b"".join(map(msgpack.packb, [{"Command": command, "Seq": 1}, *body])))

    def receive(self):
        while (message := next(self._unpacker, None)) is None:
            if not (data := self._socket.recv(1 << 16)):
                raise ConnectionError("a node of Serf has ended")
            self._unpacker.feed(data)
        return message


def wait_for(condition):
    deadline = time.monotonic() + DEADLINE_S
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError
        time.sleep(0.01)


def seconds_until_known(readings):
    """Returns how long it takes from now until every node has the true count and total."""
    began, truth = time.monotonic(), (len(readings), sum(readings.values()))
    for node in readings:
        wait_for(lambda: node.total() == truth)  # noqa: B023
    return time.monotonic() - began


def bytes_a_second(action):
    """Returns what one node sends, while the action is done for each node once a second."""
    rpc = f"{FIRST_RPC_PORT}-{FIRST_RPC_PORT + SIZE}"
    rules = f"type filter hook output priority 0; tcp sport {rpc} accept; tcp dport {rpc} accept; counter;"
    subprocess.run(["nft", f"flush ruleset; table ip bytes {{ chain sent {{ {rules} }}; }}"], check=True)
    began = time.monotonic()
    for turn in range(COUNTED_S * SIZE):
        action(turn % SIZE)
        time.sleep(max(began + (turn + 1) / SIZE - time.monotonic(), 0))
    listed = json.loads(subprocess.check_output(["nft", "--json", "list chain ip bytes sent"]))
    return listed["nftables"][-1]["rule"]["expr"][0]["counter"]["bytes"] / SIZE / (time.monotonic() - began)


def measure(make):
    rng, found = random.Random(0), {"step": [], "kill": []}
    with ExitStack() as stack:
        nodes = [stack.enter_context(closing(make(number))) for number in range(SIZE)]
        readings = dict.fromkeys(nodes, 0)

        def change(number):
            readings[nodes[number]] += rng.randrange(1, 1000)
            nodes[number].read(readings[nodes[number]])

        seconds_until_known(readings)
        time.sleep(10)  # for the traffic of joining to end
        found["idle"] = bytes_a_second(lambda _: None)
        for _ in range(STEPS):
            time.sleep(rng.uniform(0.5, 1.5))
            change(rng.randrange(SIZE))
            found["step"].append(seconds_until_known(readings))
        found["busy"] = bytes_a_second(change)
        seconds_until_known(readings)
        found["mib"] = max(psutil.Process(node.process.pid).memory_info().rss for node in nodes) / 2**20
        for victim in nodes[0], *rng.sample(nodes[1:], KILLS - 1):  # the seed goes first
            time.sleep(rng.uniform(3, 4))
            victim.process.kill()
            del readings[victim]
            found["kill"].append(seconds_until_known(readings))
    return found


def figures(program):
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run([*COMMAND, "keygen", key := Path(folder, "key")], check=True, capture_output=True)
        ours = measure(lambda number: Ours(number, key))
    secret = base64.b64encode(os.urandom(32)).decode()
    theirs = measure(lambda number: Serf(number, program, secret))
    targets = {
        "step": ("Serf's median", median(ours["step"]) <= median(theirs["step"])),
        "kill": (f"{MOST_OUT_S} s", max(ours["kill"]) <= MOST_OUT_S),
        "mib": (f"{MOST_MIB} MiB", ours["mib"] <= MOST_MIB),
    }
    for part, name, shown in (
        ("step", "seconds until a reading is in every total", spread),
        ("kill", "seconds until a killed node is out", spread),
        ("idle", "bytes a second from an idle node", "{:,.0f}".format),
        ("busy", "bytes a second from a busy node", "{:,.0f}".format),
        ("mib", "MiB resident in the largest node", "{:.1f}".format),
    ):
        yield Figure(f"agents: {name}", shown(ours[part]), *targets.get(part, ()))
        yield Figure(f"Serf: {name}", shown(theirs[part]))


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("program", help="Serf's executable")
    parser.add_argument("--outer-namespace", help=argparse.SUPPRESS)
    options, namespace = parser.parse_args(), os.readlink("/proc/self/ns/net")
    if options.outer_namespace in (None, namespace):
        again = [sys.executable, "-m", "benchmarks.serf", options.program, "--outer-namespace", namespace]
        return subprocess.run(["unshare", "--net", *again]).returncode
    subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
    return print_figures(figures(options.program))


if __name__ == "__main__":
    sys.exit(main())
