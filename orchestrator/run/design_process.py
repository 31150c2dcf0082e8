"""Makes a design in a way that Ctrl-C can end.

Compiled solvers take no signal until they return, and Clarabel holds the interpreter's lock for seconds, so a thread
would not do. A design that may stay long in one is made in a process that can be killed. It is a fresh interpreter,
because a fork is unsafe beside ZeroMQ's and BLAS's threads, and `multiprocessing` would run the user's script again.
"""

from __future__ import annotations

import os
import pickle
import signal
import subprocess
import sys
from collections.abc import Callable
from typing import TypeVar

from polyconsensus.orchestrator import interrupts
from polyconsensus.orchestrator.design import Request
from polyconsensus.orchestrator.errors import RunFailed
from polyconsensus.topology.errors import InputError

Made = TypeVar("Made")

# For up to this many sensors, a semidefinite program is solved in less time than a process takes to start.
_QUICK_SIZE = 36
_START = f"import sys; sys.path[:] = sys.argv[2:]; from {__name__} import _serve; _serve(int(sys.argv[1]))"


def interruptibly(make: Callable[[Request], Made], request: Request) -> Made:
    """Returns `make(request)`. `make` must stand at the top of a module, so that another process can import it."""
    if _may_take_long(request) and _takes_signals():
        return _in_process(make, request)
    with interrupts.immediate():
        return make(request)


def _may_take_long(request: Request) -> bool:
    needs_weights = request.weights.startswith("optimal") and request.solved_weights is None
    is_semidefinite = request.solver == "lmi" or needs_weights
    return is_semidefinite and request.faults.network.size > _QUICK_SIZE


def _takes_signals() -> bool:
    """Returns whether Ctrl-C reaches this thread. A comparison's workers block it, and are killed instead."""
    return signal.SIGINT not in signal.pthread_sigmask(signal.SIG_BLOCK, ())


@interrupts.deferred()  # an interrupt while the process is started or killed would leave it behind
def _in_process(make: Callable[[Request], Made], request: Request) -> Made:
    home = os.path.dirname(sys.modules["polyconsensus"].__path__[0])
    command = [sys.executable, "-P", "-c", _START, str(os.getpid()), *map(os.path.abspath, sys.path), home]
    try:
        # In a session of its own, so that the terminal's Ctrl-C reaches us alone.
        process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, start_new_session=True)
    except OSError as error:
        raise RunFailed(f"cannot start a process for the solver: {error.strerror}") from None
    with process:
        try:
            with interrupts.immediate():
                reply, _ = process.communicate(pickle.dumps((make, request)))
        finally:
            process.kill()
            process.wait()
    interrupts.check()
    if process.returncode:
        raise RunFailed(
            f"the solver's process ended with code {process.returncode}. If memory ran out, use a smaller network, "
            "--weights best-constant or --solver spectral"
        )
    made: Made | Exception = pickle.loads(reply)  # from our own child, over a pipe that only it holds
    if isinstance(made, Exception):
        raise made
    return made


def _serve(parent: int) -> None:
    """Runs in the child process. Reads one request from standard input, and writes the answer to standard output."""
    from polyconsensus.node.host import die_with

    die_with(parent)
    with open(os.dup(1), "wb") as replies:
        os.dup2(2, 1)  # a solver may print
        make, request = pickle.load(sys.stdin.buffer)
        try:
            made = make(request)
        except (InputError, MemoryError) as error:
            made = error
        pickle.dump(made, replies)
    os._exit(0)
