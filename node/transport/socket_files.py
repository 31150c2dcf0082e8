"""The files behind ipc:// addresses.

ZeroMQ would delete whatever is at the path, and leave its own file behind. So we listen, and hand it the descriptor.
"""

from __future__ import annotations

import contextlib
import errno
import os
import re
import socket
import stat
from pathlib import Path

from polyconsensus.node.transport.addresses import is_ipc, unix_address


class SocketFile:
    """Listens at a path that is free or holds a dead socket. Raises OSError, with the reason, at any other."""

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
        with contextlib.suppress(OSError):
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
    with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX) as probe:
        probe.setblocking(False)
        if probe.connect_ex(str(path)) == errno.ECONNREFUSED:
            path.unlink()


def remove_dead_sensors(orchestrator: str) -> None:
    """Removes the files of sensors that were killed together with the host that would have cleared up after them."""
    if not is_ipc(orchestrator):
        return
    folder, name = os.path.split(unix_address(orchestrator))
    with contextlib.suppress(OSError, ValueError):
        for entry in os.listdir(folder or "."):
            if found := re.fullmatch(re.escape(name) + r"-([1-9][0-9]*)", entry):
                remove_if_dead(sensor_endpoint(orchestrator, int(found[1])))


def _is_socket(path: Path) -> bool:
    try:
        return stat.S_ISSOCK(path.lstat().st_mode)
    except (OSError, ValueError):
        return False
