"""Real agents whose addresses change, are several, or are of IPv6. Each host is a network namespace."""

import pytest

from tests.agent.running import wait_for_mean
from tests.deploy.namespaces import hosts, ip  # noqa: F401

pytestmark = pytest.mark.namespaces
# No link is written off within a test, so a mean that is right again has come over the same link.
FLAGS = ["--insecure", "--patience", 10**6]


@pytest.fixture
def on(hosts, agent):  # noqa: F811
    def start(place, reading, *peers, listen="0.0.0.0:7400", prefix=()):
        where = {"address": listen, "prefix": [*hosts[place].prefix, *prefix]}
        return agent("abc"[place], reading, *peers, flags=FLAGS, period="50ms", **where)

    start.hosts = hosts
    return start


@pytest.mark.parametrize("mover", [0, 1], ids=["the named end", "the naming end"])
def test_a_link_follows_a_host_to_its_new_address(on, mover):
    pair = on(0, 1.0), on(1, 3.0, "10.77.0.1:7400")
    wait_for_mean(pair)
    host = on.hosts[mover]
    ip(f"-n {host.name} address delete {host.address}/24 dev eth0")
    ip(f"-n {host.name} address add 10.77.0.99/24 dev eth0")
    pair[1 - mover].wait_for_remark(f"{pair[mover].name} at 10.77.0.99:7400 has moved from {host.address}:7400")
    pair[0].read(50.0)
    wait_for_mean(pair)


def test_a_link_follows_a_nat_to_its_new_port(on):
    def translate(port):
        on.hosts[1].nft(
            "flush ruleset; table ip nat { "
            f"chain out {{ type filter hook output priority 0; udp sport 7400 udp sport set {port}; }}; "
            "chain in { type filter hook prerouting priority 0; "
            f"udp dport {port} udp dport set 7400 accept; meta l4proto udp drop; }}; }}"
        )

    translate(40001)
    pair = on(0, 1.0), on(1, 3.0, "10.77.0.1:7400")
    wait_for_mean(pair)
    translate(40002)
    pair[0].wait_for_remark("b at 10.77.0.2:40002 has moved from 10.77.0.2:40001")
    pair[0].read(50.0)
    wait_for_mean(pair)


@pytest.mark.parametrize("listen", ["0.0.0.0:7400", "[::]:7400"])
def test_a_host_with_two_addresses_answers_from_the_one_that_was_dialled(on, listen):
    ip(f"-n {on.hosts[0].name} address add 10.77.0.50/24 dev eth0")
    on.hosts[1].filter_packets(on.hosts[0], "drop")  # as a NAT would, since that address was never dialled
    wait_for_mean([on(0, 1.0, listen=listen), on(1, 3.0, "10.77.0.50:7400")])


def test_listening_on_both_families_finds_an_ipv4_peer_whose_name_has_both(on, tmp_path):
    (names := tmp_path / "hosts").write_text("10.77.0.1 both\nfd77::1 both\n")
    # `ip netns exec` gives each command mounts of its own.
    with_names = ["sh", "-c", 'mount --bind "$0" /etc/hosts && exec "$@"', str(names)]
    wait_for_mean([on(0, 1.0), on(1, 3.0, "both:7400", listen="[::]:7400", prefix=with_names)])


def test_link_local_addresses_name_their_interface(on):
    for number, host in enumerate(on.hosts, 1):
        ip(f"-n {host.name} address add fe80::{number}/64 dev eth0 nodad")
    first = on(0, 1.0, listen="[fe80::1%eth0]:7400")
    second = on(1, 3.0, "[fe80::1%eth0]:7400", listen="[::]:7400")
    wait_for_mean([first, second])
    second.wait_for_remark("a at [fe80::1%eth0]:7400 is now a peer")


def test_an_agent_that_cannot_join_says_why_for_each_address(on):
    lone = on(0, 1.0, "10.78.0.1:7400", "10.77.0.2:7400", "10.77.0.1:7400", "nowhere.invalid:7400")
    lone.wait_for_remark("--peer 10.78.0.1:7400 cannot be reached at 10.78.0.1:7400: Network is unreachable")
    lone.wait_for_remark("--peer 10.77.0.2:7400 gives no link")
    lone.wait_for_remark("--peer 10.77.0.1:7400 is this agent itself")
    lone.wait_for_remark("--peer nowhere.invalid:7400 has no address yet")
    lone.wait_for_rounds(20)
    assert len(lone.remarks) == 4
