"""Gives a command a process of its own, forked from one that has done the imports already.

Importing takes most of a short command's time, and the tests give hundreds of commands. Fresh interpreters still run
every kind of command: in the docs, in installed copies, in terminals, in namespaces and in containers.
"""

import atexit
import contextlib
import functools
import gc
import importlib
import os
import pkgutil
import runpy
import selectors
import signal
import subprocess
import sys
import time
from multiprocessing.connection import Connection, Pipe
from multiprocessing.reduction import recv_handle, send_handle

PACKAGES = ["polyconsensus._cli", "polyconsensus.orchestrator", "polyconsensus.topology"]
LIBRARIES = ["cvxpy", "scipy.optimize", *(f"matplotlib.backends.backend_{kind}" for kind in ("agg", "pdf", "svg"))]
READY = "ready\n"


class Forked:
    """`python -P -m polyconsensus`, with the methods of a `subprocess.Popen` whose output goes to pipes, as text."""

    def __init__(self, arguments, cwd=None):
        self.args, self.returncode = arguments, None
        launcher, line = _launcher()
        readers, writers = zip(os.pipe(), os.pipe(), os.pipe(), strict=True)
        self.stdout, self.stderr = (open(reader) for reader in readers[:2])  # noqa: SIM115
        self._ending = Connection(readers[2], writable=False)
        self._output = {self.stdout: bytearray(), self.stderr: bytearray()}
        line.send((arguments, os.path.abspath(cwd or "."), dict(os.environ)))
        for writer in writers:
            send_handle(line, writer, launcher.pid)
            os.close(writer)
        self.pid = self._ending.recv()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.stdout.close()
        self.stderr.close()
        self.wait()

    def poll(self, timeout=0):
        if self.returncode is None and self._ending.poll(timeout):
            self.returncode = self._ending.recv()
            self._ending.close()
        return self.returncode

    def wait(self, timeout=None):
        if self.poll(timeout) is None:
            raise subprocess.TimeoutExpired(self.args, timeout)
        return self.returncode

    def communicate(self, timeout=None):
        began = time.monotonic()
        with selectors.DefaultSelector() as selector:
            for stream in self._output:
                if not stream.closed:
                    selector.register(stream, selectors.EVENT_READ)
            while selector.get_map():
                if timeout is not None and time.monotonic() > began + timeout:
                    raise subprocess.TimeoutExpired(self.args, timeout)
                for key, _ in selector.select(0.1):
                    self._output[key.fileobj] += (chunk := os.read(key.fd, 1 << 16))
                    if not chunk:
                        selector.unregister(key.fileobj).fileobj.close()
        self.wait(timeout)
        return tuple(text.decode() for text in self._output.values())

    def send_signal(self, number):
        if self.poll() is None:
            with contextlib.suppress(ProcessLookupError):
                os.kill(self.pid, number)

    def terminate(self):
        self.send_signal(signal.SIGTERM)

    def kill(self):
        self.send_signal(signal.SIGKILL)


@functools.cache
def _launcher():
    """Returns the process that forks, and the line to it. It ends when the line closes."""
    ours, theirs = Pipe()
    with theirs:
        command = [sys.executable, "-P", __file__, str(theirs.fileno())]
        # Python sets its streams up for what they are at its start, and a command's will be pipes.
        pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
        launcher = subprocess.Popen(command, text=True, pass_fds=[theirs.fileno()], **pipes)
    atexit.register(launcher.wait)
    atexit.register(launcher.kill)
    with launcher.stdout:
        if (first := launcher.stdout.readline()) != READY:
            ours.close()
            raise RuntimeError(f"the imports printed this:\n{first}{launcher.stdout.read()}")
    return launcher, ours


def _import_everything():
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # threads and fork do not mix
    gc.disable()
    for package in map(importlib.import_module, PACKAGES):
        for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
            importlib.import_module(module.name)
    for name in LIBRARIES:
        importlib.import_module(name)
    from typer.main import get_command

    from polyconsensus._cli.commands import app

    get_command(app).make_context("polyconsensus", ["run"])  # typer imports more when it first parses
    gc.freeze()  # or each command's collector would touch, and so copy, every inherited page
    gc.enable()


def _serve(line):
    """Forks for each request, and reports the child's pid and later its exit code. Only a child returns from here."""
    endings = {}  # by pid
    while True:
        while not line.poll(0.01 if endings else None):
            pid, status = os.waitpid(-1, os.WNOHANG)
            if pid:
                with endings.pop(pid) as ending, contextlib.suppress(BrokenPipeError):
                    ending.send(os.waitstatus_to_exitcode(status))
        try:
            arguments, folder, environment = line.recv()
        except EOFError:
            sys.exit()
        writers = [recv_handle(line), recv_handle(line)]
        ending = Connection(recv_handle(line), readable=False)
        if (pid := os.fork()) == 0:
            break
        endings[pid] = ending
        ending.send(pid)
        for writer in writers:
            os.close(writer)
    for connection in (line, ending, *endings.values()):
        connection.close()
    for stream, writer in enumerate(writers, 1):
        os.dup2(writer, stream)
        os.close(writer)
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    sys.argv[1:] = arguments
    importlib.import_module("numpy.random").seed()  # or all commands would draw the same unseeded numbers


def _main():
    code = 1

    @atexit.register
    def leave():
        """Runs after every other exit handler. Taking the modules apart would cost more than most commands do."""
        sys.stdout.flush()
        sys.stderr.flush()
        os._exit(code)

    _import_everything()
    print(READY, end="", flush=True)
    _serve(Connection(int(sys.argv[1])))
    try:
        runpy.run_module("polyconsensus", run_name="__main__", alter_sys=True)
        code = 0
    except SystemExit as leaving:
        code = leaving.code or 0


if __name__ == "__main__":
    _main()
