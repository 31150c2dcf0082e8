"""Endpoints. Sensors hand each other IP addresses, because one slow name look-up stalls every ZeroMQ socket."""

from __future__ import annotations

import ipaddress
import re
import socket
from contextlib import suppress

from polyconsensus.node.errors import SetupError

_TCP = re.compile(r"tcp://(?:\[([0-9A-Fa-f:.]+)\]|([\w.*-]+)):(\d{1,5})", re.ASCII)


def split_endpoint(endpoint: str) -> tuple[str, int]:
    match = _TCP.fullmatch(endpoint)
    if match is None or int(match[3]) > 65535:
        raise SetupError(f"{endpoint!r} is not an address. Write it as tcp://HOST:PORT, such as tcp://127.0.0.1:5555")
    return match[1] or match[2], int(match[3])


def join_endpoint(host: str, port: int) -> str:
    return f"tcp://[{host}]:{port}" if ":" in host else f"tcp://{host}:{port}"


def is_ipc(endpoint: str) -> bool:
    return endpoint.startswith("ipc://")


def unix_address(endpoint: str) -> str:
    """Returns an ipc:// endpoint as the system takes it. ZeroMQ writes Linux's abstract names with an @."""
    path = endpoint.removeprefix("ipc://")
    return f"\0{path[1:]}" if path.startswith("@") else path


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def stays_on_machine(endpoint: str) -> bool:
    return is_ipc(endpoint) or is_loopback(split_endpoint(endpoint)[0])


def is_dialable(endpoint: str) -> bool:
    if is_ipc(endpoint):
        return len(endpoint.encode()) < 110 and endpoint.isprintable()  # a socket's path holds about 100 bytes
    try:
        host, port = split_endpoint(endpoint)
        return port > 0 and not ipaddress.ip_address(host).is_unspecified
    except ValueError:
        return False


def resolve(host: str) -> str:
    """Returns the host's IP address, IPv4 where it has both. Raises OSError while the name is unknown."""
    with suppress(ValueError):
        return str(ipaddress.ip_address(host))
    try:
        found = socket.getaddrinfo(host, None, type=socket.SOCK_STREAM)
    except UnicodeError as error:
        raise OSError(f"{host!r} is not a host name") from error
    return str(min(found, key=lambda entry: entry[0] != socket.AF_INET)[4][0])


def address_facing(peer_ip: str) -> str:
    """Returns this machine's address on the route to the peer. Connecting a UDP socket sends nothing."""
    with socket.socket(socket.AF_INET6 if ":" in peer_ip else socket.AF_INET, socket.SOCK_DGRAM) as probe:
        probe.connect((peer_ip, 9))
        return str(probe.getsockname()[0])


def bindable(endpoint: str) -> str:
    """Returns the endpoint with its host as an IP address, which is all that ZeroMQ will listen on."""
    if is_ipc(endpoint):
        return endpoint
    host, port = split_endpoint(endpoint)
    try:
        return join_endpoint("0.0.0.0" if host == "*" else resolve(host), port)
    except OSError as error:
        raise SetupError(f"cannot listen on {endpoint}: {error}. Give one of this host's addresses") from None


def advertisable(host: str) -> str:
    with suppress(OSError):
        if not ipaddress.ip_address(address := resolve(host)).is_unspecified:
            return address
    raise SetupError(
        f"--advertise {host} is no address that a neighbour could dial. Give a host name or IP, with no port"
    )
