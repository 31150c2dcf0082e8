"""Endpoints, and the files behind those that begin with ipc://.

Sensors hand each other IP addresses, because one slow name look-up stalls every ZeroMQ socket.
"""

from __future__ import annotations

import errno
import ipaddress
import os
import re
import socket
import stat
from contextlib import suppress
from pathlib import Path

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


class SocketFile:
    """Listens at a path that is free or holds a dead socket. Raises OSError, with the reason, at any other.

    ZeroMQ would delete whatever is at the path, and leave its own file behind. So we listen, and hand it the socket.
    """

    def __init__(self, endpoint: str, backlog: int) -> None:
        address = unix_address(endpoint)
        if not address:
            raise OSError(errno.EINVAL, "it names no path")
        # An abstract socket has no file. The path is absolute because a plug-in may change directory.
        self._path = None if address.startswith("\0") else Path(address).absolute()
        remove_if_dead(endpoint)
        with socket.socket(socket.AF_UNIX) as listener:
            try:
                listener.bind(address)
            except OSError as error:
                raise OSError(error.errno or errno.ENAMETOOLONG, self._obstacle(error)) from None
            listener.listen(backlog)
            listener.setblocking(False)
            self._identity = self._path.lstat() if self._path else None
            self.descriptor = listener.detach()

    def remove(self) -> None:
        """Removes our file, but leaves alone anything that has taken its place."""
        with suppress(OSError):
            if self._path and self._identity and os.path.samestat(self._path.lstat(), self._identity):
                self._path.unlink()

    def _obstacle(self, error: OSError) -> str:
        if error.errno != errno.EADDRINUSE:
            return error.strerror or "a socket's path holds only about 100 bytes"
        if self._path is None or _is_socket(self._path):
            return "another program is listening there"
        return f"{self._path} exists and is not a socket"


def sensor_endpoint(orchestrator: str, pid: int) -> str:
    return f"{orchestrator}-{pid}"


def remove_if_dead(endpoint: str) -> None:
    """Removes the file only if it is a socket on which nothing listens."""
    if not is_ipc(endpoint) or not _is_socket(path := Path(unix_address(endpoint))):
        return
    with suppress(OSError), socket.socket(socket.AF_UNIX) as probe:
        probe.setblocking(False)
        if probe.connect_ex(str(path)) == errno.ECONNREFUSED:
            path.unlink()


def remove_dead_sensors(orchestrator: str) -> None:
    """Removes the files of sensors that were killed together with the host that would have cleared up after them."""
    if not is_ipc(orchestrator):
        return
    folder, name = os.path.split(unix_address(orchestrator))
    with suppress(OSError, ValueError):
        for entry in os.listdir(folder or "."):
            if found := re.fullmatch(re.escape(name) + r"-([1-9][0-9]*)", entry):
                remove_if_dead(sensor_endpoint(orchestrator, int(found[1])))


def _is_socket(path: Path) -> bool:
    try:
        return stat.S_ISSOCK(path.lstat().st_mode)
    except (OSError, ValueError):
        return False
