"""Runs jobs on a user's `concurrent.futures.Executor`, or on a Dask scheduler, in place of our own workers."""

from __future__ import annotations

import os
import pickle
import threading
import uuid
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future
from contextlib import contextmanager
from typing import Any, Generic
from weakref import WeakValueDictionary

from polyconsensus.node import __version__
from polyconsensus.orchestrator import interrupts
from polyconsensus.orchestrator.errors import RunFailed
from polyconsensus.orchestrator.experiments.batch.users_files import Unpacked, UsersCode, unpack_reply
from polyconsensus.orchestrator.experiments.batch.workers import Answer, Job, reply_to
from polyconsensus.topology.errors import InputError, no_effect

_MOST_SUBMITTED = 256  # jobs that the executor holds at once
_ATTEMPTS = 3  # for a job that the executor loses
_SCHEDULER_WAIT_S = 30

# A trial loads modules and redirects the output, which threads share. So a process runs one trial at a time.
_one_at_a_time = threading.Lock()
# The work of each parcel that was packed here, by process id and token. Threads of this process need no copies.
_made_here: WeakValueDictionary[tuple[int, str], Callable[[Any], Any]] = WeakValueDictionary()
_opened: dict[str, Unpacked] = {}  # at most one parcel, by its token, which a worker keeps between jobs


class OnExecutor(Generic[Job, Answer]):
    """Does what `Workers` does. The executor is the user's, so it is never shut down."""

    def __init__(self, work: Callable[[Job], Answer], executor: Executor, code: UsersCode) -> None:
        self._executor = executor
        self._token = uuid.uuid4().hex  # tells this work from all others
        self._waiting: deque[tuple[bytes, Future[bytes]]] = deque()
        # Only plain types go through the executor, which may look inside others, and may lack our version of them.
        self._packed_parcel = pickle.dumps(code.pack(work))
        _made_here[os.getpid(), self._token] = work

    def in_order(self, jobs: Iterable[Job]) -> Iterator[Answer]:
        """Yields each job's answer, in the jobs' order. Take them all before you call it again."""
        for job in map(pickle.dumps, jobs):
            self._waiting.append((job, self._submit(job)))
            if len(self._waiting) == _MOST_SUBMITTED:
                yield self._next_answer()
        while self._waiting:
            yield self._next_answer()

    @interrupts.deferred()
    def close(self) -> None:
        for _, future in self._waiting:
            future.cancel()

    def _submit(self, job: bytes) -> Future[bytes]:
        try:
            return self._executor.submit(_run, __version__, self._token, self._packed_parcel, job)
        except Exception as error:
            raise _executor_failed(error) from None

    def _next_answer(self) -> Answer:
        for attempt in range(1, _ATTEMPTS + 1):
            job, future = self._waiting[0]
            try:
                with interrupts.immediate():
                    reply = future.result()
                break
            except Exception as error:  # the executor's own, since a job's error comes in its reply
                if attempt == _ATTEMPTS or isinstance(error, BrokenExecutor):
                    raise _executor_failed(error) from None
                self._waiting[0] = job, self._submit(job)
        self._waiting.popleft()
        answer: Answer
        answer, failure = unpack_reply(reply)
        if failure is not None:
            raise failure
        return answer


def workers_or(executor: Executor | None, workers: int | None) -> int | Executor | None:
    """Returns whichever of the two was given."""
    if executor is not None and not isinstance(executor, Executor):
        raise InputError(
            f"executor must be a concurrent.futures.Executor, not {type(executor).__name__}. A Dask client gives one "
            "with get_executor()"
        )
    if executor is not None and workers is not None:
        raise InputError(no_effect("--workers", "with an executor or --scheduler, which has workers of its own"))
    return executor or workers


@contextmanager
def dask_executor(address: str | None) -> Iterator[Executor | None]:
    """Connects to the Dask scheduler at this address, if there is one, and waits for its first worker."""
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs Dask. Install it with: pip install 'polyconsensus[dask]'") from None
    try:
        with interrupts.immediate():
            client = Client(address, timeout=_SCHEDULER_WAIT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"cannot reach a Dask scheduler at {address}: {error}. Give the address that `dask scheduler` prints"
        ) from None
    with client:
        try:
            with interrupts.immediate():
                client.wait_for_workers(1, timeout=_SCHEDULER_WAIT_S)
        except TimeoutError:
            raise InputError(f"the Dask scheduler has no worker. Start one with `dask worker {address}`") from None
        yield client.get_executor(pure=False)


def _executor_failed(error: Exception) -> RunFailed:
    return RunFailed(
        f"the executor could not run a trial: {type(error).__name__}: {error}. Its workers must be running, and have "
        f"polyconsensus {__version__}. A comparison goes on from here if you repeat it with the same --out"
    )


def _run(version: str, token: str, parcel: bytes, job: bytes) -> bytes:
    """Runs one job on a worker, and returns the reply."""
    if version != __version__:
        raise RuntimeError(f"a worker has polyconsensus {__version__}")
    with _one_at_a_time:
        if (work := _made_here.get((os.getpid(), token))) is not None:
            return pickle.dumps(reply_to(work, pickle.loads(job)))
        if token not in _opened:
            if _opened:
                _opened.popitem()[1].close()
            _opened[token] = Unpacked(pickle.loads(parcel))
        return _opened[token].pack_reply(reply_to(_opened[token].work, pickle.loads(job)))
