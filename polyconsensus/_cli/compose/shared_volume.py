"""What the containers of one launch share: the key, and how many sensors each of them starts.

The volume outlives a launch, so a file's presence proves nothing. The orchestrator holds a lock for as long as it
lives, and that tells a sensor container both when to begin and when there is nothing left to wait for.
"""

import fcntl
import os
import socket
import time
from pathlib import Path

FOLDER = Path("/shared")
KEY = FOLDER / "polyconsensus.key"
_LAUNCH, _ARRIVALS, _ENDING = FOLDER / "launch", FOLDER / "arrivals", FOLDER / "ending"


class Launch:
    """The orchestrator's side of the volume. It opens its files at once, before it becomes a user who could not."""

    def __init__(self) -> None:
        _ARRIVALS.write_text("")
        self._launch = os.open(_LAUNCH, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o600)
        self._ending = os.open(_ENDING, os.O_WRONLY | os.O_CREAT, 0o600)

    def begin(self, sensors: int, containers: int) -> None:
        os.write(self._launch, f"{sensors} {containers}".encode())
        fcntl.flock(self._launch, fcntl.LOCK_EX)

    def end(self) -> None:
        """Marks the launch as ended, for containers that never saw the lock held, as after bad input."""
        os.write(self._ending, b"ended")


def has_ended_since(moment: float) -> bool:
    return _ENDING.exists() and (ending := _ENDING.stat()).st_size > 0 and moment < ending.st_mtime <= time.time()


def orchestrator_is_alive() -> bool:
    with _LAUNCH.open("a") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except BlockingIOError:
            return True
    return False


def claim_sensors() -> int:
    """Returns how many sensors this container starts. Replicas have no index, so their order of arrival is used."""
    sensors, containers = map(int, _LAUNCH.read_text().split())
    with _ARRIVALS.open("a") as arrivals:
        arrivals.write(socket.gethostname() + "\n")
    place = _ARRIVALS.read_text().split().index(socket.gethostname()) % containers
    return max(1, len(range(place, sensors, containers)))
