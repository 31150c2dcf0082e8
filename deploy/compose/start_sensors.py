"""A sensor container's entry point: waits for this launch's orchestrator, and runs `polyconsensus node`."""

import os
import signal
import sys
import time

import shared_volume

_POLL_S = 0.2
_GRACE_S = 1.0  # after the orchestrator's end, for the sensors to leave by themselves
_ENDED = "the orchestrator has ended, so this container leaves"


def start() -> None:
    earlier_ending = shared_volume.latest_ending()
    # Only now, or an orchestrator that ends at once could do so unnoticed.
    from polyconsensus._cli import main

    _await_orchestrator(earlier_ending, float(os.environ["WAIT"]))
    _leave_with_orchestrator()
    sys.argv[1:] = [
        "node",
        "--orchestrator=tcp://orchestrator:5555",
        f"--key={shared_volume.KEY}",
        f"--count={shared_volume.claim_sensors()}",
        f"--wait={os.environ['WAIT']}",
        *(["--plugin=/mnt/plugin.py"] if os.environ["PLUGIN"] else []),
    ]
    try:
        main()
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)  # Python drops its handlers as it exits, and the alarm would kill it


def _await_orchestrator(earlier_ending: bytes, wait_s: float) -> None:
    deadline = time.monotonic() + wait_s
    while not shared_volume.orchestrator_is_alive():
        if shared_volume.latest_ending() != earlier_ending:
            _leave(0, _ENDED)
        if time.monotonic() > deadline:
            _leave(3, f"error: no orchestrator for {wait_s:g} s. Read its log, or raise WAIT")
        time.sleep(_POLL_S)


def _leave_with_orchestrator() -> None:
    """Over the network, a container that has ended looks like one that is cut off, and would be waited for."""
    had_ended = False

    def check(*_: object) -> None:
        nonlocal had_ended
        has_ended = not shared_volume.orchestrator_is_alive()
        if had_ended and has_ended:
            _leave(0, _ENDED)
        had_ended = has_ended

    signal.signal(signal.SIGALRM, check)
    signal.setitimer(signal.ITIMER_REAL, _GRACE_S, _GRACE_S)


def _leave(code: int, reason: str) -> None:
    print(reason, file=sys.stderr, flush=True)
    os._exit(code)


if __name__ == "__main__":
    start()
