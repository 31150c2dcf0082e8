"""`inject`: one request to a watched run. http.client, unlike urllib, never takes the token to a proxy."""

from __future__ import annotations

import http.client
import json
from collections.abc import Mapping
from contextlib import closing
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from polyconsensus.orchestrator.errors import RunFailed
from polyconsensus.orchestrator.watch.access import ACCESS_FILE
from polyconsensus.topology.errors import InputError

_TIMEOUT_S = 45.0  # longer than the server waits for the run
_ANSWER_LIMIT_BYTES = 1 << 20


def ask(directory: Path, action: str, body: Mapping[str, Any]) -> dict[str, Any]:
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
    path = directory / ACCESS_FILE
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
            f"{directory} is not the directory of a watched run: it has no {ACCESS_FILE}. Start a run with --watch, "
            "and name the directory that it prints"
        ) from None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}. Only the user who started the run may") from None
    except (ValueError, LookupError, TypeError, AttributeError):
        raise InputError(f"{path} is damaged. Use the page at the address that the run printed") from None
