"""Spreads jobs over processes that cannot outlive us, however we end.

The standard pools fall short here: one hangs when a worker is killed, and the other cannot stop a job that has begun.
"""

from __future__ import annotations

import contextlib
import multiprocessing
import os
import signal
import sys
import threading
import traceback
from collections.abc import Callable, Generator, Iterable, Iterator
from multiprocessing import resource_tracker
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from typing import Any, TypeVar

from polyconsensus.node.errors import SetupError
from polyconsensus.orchestrator.errors import RunFailed
from polyconsensus.topology.errors import InputError

Job = TypeVar("Job")
Answer = TypeVar("Answer")


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


def in_order(work: Callable[[Job], Answer], jobs: Iterable[Job], workers: int) -> Generator[Answer, None, None]:
    """Yields each job's answer, in the jobs' order. Closing the generator ends the workers. One worker is ourselves."""
    if workers == 1:
        yield from map(work, jobs)
        return
    team: dict[Connection, BaseProcess] = {}
    try:
        _hire(team, work, workers)
        yield from _collect(team, enumerate(jobs))
    finally:
        for process in team.values():
            process.kill()
        for pipe, process in team.items():
            process.join()
            pipe.close()


def _hire(team: dict[Connection, BaseProcess], work: Callable[[Any], Any], workers: int) -> None:
    context = multiprocessing.get_context("spawn")
    resource_tracker.ensure_running()  # now, because starting it would lift the mask
    # Workers inherit the mask, so the terminal's Ctrl-C reaches us alone.
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        for _ in range(workers):
            ours, theirs = context.Pipe()
            process = context.Process(target=_serve, args=(work, theirs), daemon=True)
            process.start()
            team[ours] = process
            theirs.close()
    except OSError as error:
        raise RunFailed(f"cannot start a worker process: {error.strerror}. Try fewer --workers") from None
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)


def _collect(team: dict[Connection, BaseProcess], jobs: Iterator[tuple[int, Any]]) -> Iterator[Any]:
    busy: dict[Connection, int] = {}
    early: dict[int, Any] = {}
    due = 0
    while True:
        try:
            for pipe in team:
                if pipe not in busy and (job := next(jobs, None)) is not None:
                    busy[pipe] = job[0]
                    pipe.send(job[1])
            if not busy:
                return
            ready = wait(list(busy))
            for pipe in team:
                if pipe in ready:
                    early[busy.pop(pipe)] = pipe.recv()
        except (EOFError, OSError):
            team[pipe].join(1)
            raise RunFailed(
                f"a worker process ended with code {team[pipe].exitcode}. If memory ran out, try fewer --workers"
            ) from None
        while due in early:
            answer, error = early.pop(due)
            if error is not None:
                raise error
            yield answer
            due += 1


def _serve(work: Callable[[Any], Any], pipe: Connection) -> None:
    os.dup2(2, 1)  # what a plug-in prints must not spoil --json
    threading.Thread(target=_end_with_parent, daemon=True).start()
    with contextlib.suppress(EOFError, OSError):
        while True:
            job = pipe.recv()
            try:
                reply: tuple[Any, Exception | None] = work(job), None
            except (InputError, SetupError, RunFailed, MemoryError) as error:
                reply = None, error
            except Exception:
                reply = None, RuntimeError(f"in a worker:\n{traceback.format_exc()}")
            pipe.send(reply)


def _end_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)
