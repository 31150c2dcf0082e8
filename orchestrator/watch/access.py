"""Who may reach a watched run: the port, the token, the private file that holds both, and `inject`'s request."""

from __future__ import annotations

import errno
import http.client
import ipaddress
import json
import os
import re
import secrets
import socket
from collections.abc import Mapping
from contextlib import closing, suppress
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from polyconsensus.orchestrator.errors import RunFailed
from polyconsensus.topology.errors import InputError

_ACCESS_FILE = "watch.json"
_TIMEOUT_S = 45.0  # longer than the server waits for the run
_ANSWER_LIMIT_BYTES = 1 << 20
_ADDRESS = re.compile(r"(?:(\[[0-9a-fA-F:.]+\]|[\w.*-]+):)?([0-9]{1,5})", re.ASCII)
# The Fetch standard's "bad ports", which belong to other protocols.
_REFUSED_BY_BROWSERS = frozenset((
    1, 7, 9, 11, 13, 15, 17, 19, 20, 21, 22, 23, 25, 37, 42, 43, 53, 69, 77, 79, 87, 95, 101, 102, 103, 104, 109, 110,
    111, 113, 115, 117, 119, 123, 135, 137, 139, 143, 161, 179, 389, 427, 465, 512, 513, 514, 515, 526, 530, 531, 532,
    540, 548, 554, 556, 563, 587, 601, 636, 989, 990, 993, 995, 1719, 1720, 1723, 2049, 3659, 4045, 4190, 5060, 5061,
    6000, 6566, 6665, 6666, 6667, 6668, 6669, 6679, 6697, 10080,
))  # fmt: skip


class Access:
    """A watched run's port and token. It takes the port at once, so that one in use is found before the run starts."""

    def __init__(self, address: str) -> None:
        found = _ADDRESS.fullmatch(address.strip())
        if found is None or int(found[2]) > 65535:
            raise InputError(
                f"--watch takes PORT or HOST:PORT, such as 8765, or 0 for any free port, not {address[:80]!r}"
            )
        self._host = (found[1] or "127.0.0.1").strip("[]").replace("*", "0.0.0.0").lower()
        self.socket = _listen(self._host, int(found[2]))
        bound, port = self.socket.getsockname()[:2]
        self.is_refused_by_browsers = port in _REFUSED_BY_BROWSERS
        own = ipaddress.ip_address(bound)
        self.is_local = own.is_loopback
        self.token = secrets.token_urlsafe(24)
        shown = ("127.0.0.1" if own.version == 4 else "::1") if own.is_unspecified else self._host
        self.origin = f"http://[{shown}]:{port}" if ":" in shown else f"http://{shown}:{port}"

    @property
    def url(self) -> str:
        return f"{self.origin}/?token={self.token}"

    def has_token(self, given: str) -> bool:
        return given.isascii() and secrets.compare_digest(given, self.token)

    def is_own_host(self, header: str) -> bool:
        """Says whether a request's Host header names us, on any port, since a tunnel or a container may change that.

        Another site can point its own name at this machine, but it cannot be served from an address of ours.
        """
        try:
            name = urlsplit(f"//{header}").hostname or ""
            if name in ("localhost", self._host) or (not self.is_local and name == socket.gethostname().lower()):
                return True
            return ipaddress.ip_address(name).is_loopback or not self.is_local
        except ValueError:
            return False

    def write(self, directory: Path) -> None:
        path = directory / _ACCESS_FILE
        try:
            with open(path, "x", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
                file.write(json.dumps({"url": self.origin, "token": self.token}) + "\n")
        except OSError as error:
            raise RunFailed(f"cannot write {path}: {error.strerror}. Name another place with --out") from None

    def remove(self, directory: Path) -> bool:
        """Removes the file if it is ours, and says whether it was. Another run may have the directory's name by now."""
        with suppress(OSError):
            if self.token.encode() in (directory / _ACCESS_FILE).read_bytes():
                (directory / _ACCESS_FILE).unlink()
                return True
        return False


def _listen(host: str, port: int) -> socket.socket:
    try:
        return socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except (OSError, TypeError, UnicodeError) as error:
        number = getattr(error, "errno", None) or 0
        if number == errno.EADDRINUSE:
            raise InputError(f"--watch: port {port} is in use on {host}. Choose another, or 0 for a free one") from None
        why = os.strerror(number) if number > 0 else "the name is not known"
        raise InputError(
            f"--watch: cannot listen on {host}, port {port}: {why}. Give an address of this machine, and a port from "
            "1024 up"
        ) from None


def ask(directory: Path, action: str, body: Mapping[str, Any]) -> dict[str, Any]:
    """Makes one request of a watched run. http.client, unlike urllib, never takes the token to a proxy."""
    host, port, token = _read_access(directory)
    headers = {"Authorization": f"Bearer {token}", "Content-Type": "application/json"}
    try:
        with closing(http.client.HTTPConnection(host, port, timeout=_TIMEOUT_S)) as connection:
            connection.request("POST", f"/api/{action}", json.dumps(body), headers)
            response = connection.getresponse()
            answer = dict(json.loads(response.read(_ANSWER_LIMIT_BYTES)))
    except ConnectionRefusedError:
        raise InputError(
            f"nothing listens on {host}, port {port}: the run in {directory} was killed, or is on another machine. "
            "Name a run that is going here"
        ) from None
    except (OSError, http.client.HTTPException, ValueError, TypeError) as error:
        raise RunFailed(
            f"the run in {directory} gave no answer ({error}). Its events.jsonl shows whether it took the fault"
        ) from None
    if response.status != 200:
        raise (InputError if response.status < 500 else RunFailed)(str(answer.get("error")))
    return answer


def _read_access(directory: Path) -> tuple[str, int, str]:
    path = directory / _ACCESS_FILE
    try:
        access = json.loads(path.read_text())
        address, token = urlsplit(access["url"]), access["token"]
        if not (address.hostname and address.port and token.isascii() and token.isprintable()):
            raise ValueError
        return address.hostname, address.port, token
    except (FileNotFoundError, NotADirectoryError):
        if (directory / "summary.json").exists():
            raise InputError(f"the run in {directory} has ended. Start another with --watch") from None
        raise InputError(
            f"{directory} is not the directory of a watched run: it has no {_ACCESS_FILE}. Start a run with --watch, "
            "and name the directory that it prints"
        ) from None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}. Only the user who started the run may") from None
    except (ValueError, LookupError, TypeError, AttributeError):
        raise InputError(f"{path} is damaged. Use the page at the address that the run printed") from None
