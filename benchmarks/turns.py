"""Measures rates side by side: every contender runs without end, and all but one are held by SIGSTOP.

A shared machine's speed changes within seconds. Turns of one second see the same machine, and whole runs do not.
One launch of a program can also be 5 % faster than the next for as long as it runs, so each pass launches them anew.
"""

import signal
import time
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import NamedTuple

import psutil

from tests.support import wait_until

_WARM_ROUNDS, _TURNS = 20, 4
_SETTLE_S, _TURN_S = 0.15, 0.85  # nobody may be held for 10 s, or our sensors would give their orchestrator up


class Turn(NamedTuple):
    rate: float  # rounds a second
    cpu_s: float  # a round, of the contender's first process
    others_cpu_s: float  # the same, of all its other processes


def rates_in_turns(contenders, passes):
    return {name: [turn.rate for turn in own] for name, own in turns_of(contenders, passes).items()}


def turns_of(contenders, passes):
    """Each contender makes a context that gives its process and a file that grows by a line a round.

    They start in the reverse of the order given, so put those that cannot wait long first.
    """
    measured = [_one_pass(contenders) for _ in range(passes)]
    return {name: [turn for each in measured for turn in each[name]] for name in contenders}


def _one_pass(contenders):
    with ExitStack() as stack:
        running = {}
        for name in reversed(contenders):
            process, progress = stack.enter_context(contenders[name]())
            wait_until(lambda path=progress: _lines(path) > _WARM_ROUNDS, f"{name} to start")
            leader = psutil.Process(process.pid)
            family = [leader, *leader.children(recursive=True)]
            running[name] = [each for each in family if each.name() != "mpirun"], progress  # it only waits
            _signal(running[name][0], signal.SIGSTOP)
            stack.callback(_signal, running[name][0], signal.SIGCONT)
        rates = {name: [] for name in contenders}
        for _ in range(_TURNS):
            for name in contenders:
                rates[name].append(_take_turn(*running[name]))
        return rates


def _take_turn(processes, progress):
    _signal(processes, signal.SIGCONT)
    time.sleep(_SETTLE_S)
    first, started = _next_step(progress)
    before = list(map(_cpu_s, processes))
    time.sleep(_TURN_S)
    last, ended = _next_step(progress)
    own, *others = ((_cpu_s(each) - spent_s) / (last - first) for each, spent_s in zip(processes, before, strict=True))
    _signal(processes, signal.SIGSTOP)
    return Turn((last - first) / (ended - started), own, sum(others))


def _cpu_s(process):
    """Of all its threads, to the nanosecond. The usual count is in hundredths of a second."""
    return sum(int(path.read_text().split()[0]) for path in Path(f"/proc/{process.pid}/task").glob("*/schedstat")) / 1e9


def _next_step(progress):
    """The count and the time when the file next grows, since some contenders report rounds in batches."""
    size, deadline = progress.stat().st_size, time.monotonic() + 10
    while progress.stat().st_size == size:
        assert time.monotonic() < deadline, "a contender has stalled"
        time.sleep(0.002)
    time.sleep(0.005)  # for the rest of a batch
    return _lines(progress), time.perf_counter()


def _lines(path):
    return path.read_bytes().count(b"\n") if path.exists() else 0


def _signal(processes, number):
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            process.send_signal(number)
