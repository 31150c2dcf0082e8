"""Starts a command, and turns its errors into exit codes. An agent starts without typer, which a device may lack."""

from __future__ import annotations

import gc
import io
import os
import signal
import sys
from contextlib import suppress

from polyconsensus._cli.output import tell
from polyconsensus.node.errors import SetupError
from polyconsensus.node.packages import explaining_missing_packages
from polyconsensus.orchestrator.errors import RunFailed
from polyconsensus.topology.errors import InputError


def main() -> None:
    # Without a handler, a container's first process ignores SIGTERM, and a script's background job ignores SIGINT.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.default_int_handler)
    # Threads only get in each other's way on arrays this small, and take 50 ms to start.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with explaining_missing_packages():
            if sys.argv[1:2] == ["agent"]:
                run_agent(sys.argv[2:])
            else:
                from polyconsensus._cli.commands import app

                app(prog_name="polyconsensus")
    except (InputError, SetupError) as error:
        _leave(2, str(error))
    except RunFailed as failure:
        _leave(3, str(failure))
    except MemoryError:
        _leave(3, "this machine ran out of memory. Use a smaller network")
    except KeyboardInterrupt:
        sys.exit(130)
    except Exception:
        # Python's own exit code, 1, would pass for a method that did not converge.
        sys.excepthook(*sys.exc_info())
        _leave(3, "this is a bug in polyconsensus. Please report it, with the lines above")
    finally:
        gc.freeze()  # without this, exiting spends most of its time collecting SciPy's and cvxpy's objects


def run_agent(words: list[str]) -> None:
    with suppress(KeyboardInterrupt):  # which SIGTERM raises too
        from polyconsensus._cli import agent

        agent.main(words)


def _leave(code: int, message: str) -> None:
    tell(f"error: {message}")
    sys.exit(code)
