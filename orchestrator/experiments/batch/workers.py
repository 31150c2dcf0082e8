"""Spreads jobs over processes that cannot outlive us, however we end.

The standard pools fall short here. One hangs when a worker is killed, the other cannot stop a job that has begun, and
both run the user's script again in every worker.
"""

from __future__ import annotations

import contextlib
import os
import signal
import subprocess
import sys
import threading
import traceback
from collections.abc import Callable, Iterable, Iterator
from multiprocessing.connection import Connection, Pipe, wait
from typing import Any, Generic, TypeVar

from polyconsensus.node.errors import SetupError
from polyconsensus.orchestrator import interrupts
from polyconsensus.orchestrator.errors import RunFailed
from polyconsensus.topology.errors import InputError

Job = TypeVar("Job")
Answer = TypeVar("Answer")

_START = f"import sys; sys.path[:] = sys.argv[2:]; from {__name__} import _serve; _serve(int(sys.argv[1]))"


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


class Workers(Generic[Job, Answer]):
    """Each worker gets its own copy of `work`, and keeps it between jobs. A single worker is this process itself."""

    def __init__(self, work: Callable[[Job], Answer], count: int) -> None:
        self._work = work
        self._count = count
        self._processes: dict[Connection, subprocess.Popen[bytes]] = {}

    def in_order(self, jobs: Iterable[Job]) -> Iterator[Answer]:
        """Yields each job's answer, in the jobs' order. Take them all before you call it again."""
        return map(self._work, jobs) if self._count == 1 else self._collect(enumerate(jobs))

    @interrupts.deferred()
    def close(self) -> None:
        for process in self._processes.values():
            process.kill()
        for pipe, process in self._processes.items():
            with process:
                pipe.close()

    @interrupts.deferred()  # an interrupt while a worker is started would leave it behind
    def _start_worker(self) -> Connection:
        home = os.path.dirname(sys.modules["polyconsensus"].__path__[0])
        # Workers inherit the mask, so the terminal's Ctrl-C reaches us alone.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
        try:
            ours, theirs = Pipe()
            with theirs:
                command = [sys.executable, "-P", "-c", _START, str(theirs.fileno()), *map(os.path.abspath, sys.path)]
                # What a plug-in prints goes to standard error, so that it cannot spoil --json.
                self._processes[ours] = subprocess.Popen(
                    [*command, home], stdin=subprocess.PIPE, stdout=2, pass_fds=[theirs.fileno()]
                )
            return ours
        except OSError as error:
            raise RunFailed(f"cannot start a worker process: {error.strerror}. Try fewer --workers") from None
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)

    def _collect(self, jobs: Iterator[tuple[int, Job]]) -> Iterator[Answer]:
        busy: dict[Connection, int] = {}  # the number of each worker's job
        early: dict[int, Any] = {}  # answers that wait for those of earlier jobs
        due = 0
        while True:
            while len(busy) < self._count and (job := next(jobs, None)) is not None:
                idle = next((pipe for pipe in self._processes if pipe not in busy), None)
                pipe = idle or self._start_worker()
                busy[pipe] = job[0]
                with self._talking_to(pipe):
                    pipe.send((None if idle else self._work, job[1]))
            if not busy:
                return
            ready = wait(list(busy))
            for pipe in self._processes:
                if pipe in ready:
                    with self._talking_to(pipe):
                        early[busy.pop(pipe)] = pipe.recv()
            while due in early:
                answer, error = early.pop(due)
                if error is not None:
                    raise error
                yield answer
                due += 1

    @contextlib.contextmanager
    def _talking_to(self, pipe: Connection) -> Iterator[None]:
        try:
            yield
        except (EOFError, OSError):
            with contextlib.suppress(subprocess.TimeoutExpired):
                self._processes[pipe].wait(1)
            raise RunFailed(
                f"a worker process ended with code {self._processes[pipe].returncode}. If memory ran out, try fewer "
                "--workers"
            ) from None


def reply_to(work: Callable[[Job], Answer], job: Job) -> tuple[Answer | None, Exception | None]:
    """Returns a job's answer, or else its error in a form that another process can raise."""
    try:
        return work(job), None
    except (InputError, SetupError, RunFailed, MemoryError) as error:
        return None, error
    except Exception:
        return None, RuntimeError(f"in a worker:\n{traceback.format_exc()}")


def _serve(descriptor: int) -> None:
    os.set_inheritable(descriptor, False)
    pipe, work = Connection(descriptor), None
    threading.Thread(target=_end_with_parent, args=(os.dup(0),), daemon=True).start()
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    with contextlib.suppress(EOFError, OSError):
        while True:
            given, job = pipe.recv()  # from our parent, over a pipe that only it holds
            work = work or given
            pipe.send(reply_to(work, job))


def _end_with_parent(lifeline: int) -> None:
    """Ends this process when its parent has gone. Nothing is written to the pipe, so the read returns only then."""
    os.read(lifeline, 1)
    os._exit(1)
