"""Runs a program, and kills it and all its descendants when it ends or when its owner does.

It is a process of its own because a sensor that gets SIGKILL cannot clear up. It learns of that from a socket, the
lifeline, which closes however the owner ends. It is run as a script, and imports little so that it starts quickly.
"""

import _signal as signal  # type: ignore[import-not-found]  # without the enums, which take a third of the start
import errno
import os
import select
import sys

_PR_SET_CHILD_SUBREAPER = 36  # from Linux's <sys/prctl.h>
_CANNOT_START = 127  # the exit code that a shell would give
_STOPS = (signal.SIGHUP, signal.SIGINT, signal.SIGTERM)
_OFTEN_IGNORED = (signal.SIGPIPE, signal.SIGXFSZ, signal.SIGTTIN, signal.SIGTTOU)
# The program was found when it was loaded, so the system's own words for these errors would mislead.
_CAUSES: dict[int | None, str] = {
    errno.ENOENT: "its interpreter or dynamic loader is missing, or it has just been removed. Build it for this system",
    errno.ENOEXEC: "it is not built for this system, or is a script whose first line is not #! and an interpreter",
}


def keep(lifeline: int, words: list[str]) -> int:
    """Runs the program, and returns its exit code, or 128 plus the signal that killed it."""
    os.set_inheritable(lifeline, False)
    if sys.platform == "linux":
        import ctypes

        ctypes.CDLL(None).prctl(_PR_SET_CHILD_SUBREAPER, 1)  # orphans become our children, even from other sessions
    signals, notify = os.pipe()
    os.set_blocking(notify, False)
    signal.set_wakeup_fd(notify, warn_on_full_buffer=False)
    for number in (signal.SIGCHLD, *_STOPS):
        signal.signal(number, lambda *_: None)
    signal.pthread_sigmask(signal.SIG_SETMASK, ())
    try:
        program = os.posix_spawnp(words[0], words, os.environ, setpgroup=0, setsigdef=_OFTEN_IGNORED)
    except OSError as error:
        sys.stderr.write(f"cannot start {words[0]}: {_CAUSES.get(error.errno, error.strerror)}\n")
        return _CANNOT_START
    try:  # noqa: SIM105
        os.write(lifeline, b"%d" % program)  # for the owner to kill, should this process get SIGKILL itself
    except OSError:
        pass
    os.close(0)
    os.close(1)
    code = _wait(program, lifeline, signals)
    _kill(-program)
    _kill_strays()
    return 128 - code if code < 0 else code


def _wait(program: int, lifeline: int, signals: int) -> int:
    """Returns the program's exit code. Kills it first if the lifeline closes, or if we are told to stop."""
    poller = select.poll()
    for descriptor in (lifeline, signals):
        poller.register(descriptor, select.POLLIN)
    while lifeline not in dict(poller.poll()) and set(os.read(signals, 4096)).isdisjoint(_STOPS):
        while (ended := os.waitpid(-1, os.WNOHANG))[0]:
            if ended[0] == program:
                return os.waitstatus_to_exitcode(ended[1])
    _kill(program)
    return os.waitstatus_to_exitcode(os.waitpid(program, 0)[1])


def _kill_strays() -> None:
    """Kills the descendants that left the program's process group. As each dies, its own children become ours."""
    while True:
        try:
            if not os.waitpid(-1, os.WNOHANG)[0]:
                children = [int(name) for name in os.listdir("/proc") if name.isdigit() and _is_our_child(name)]
                if not [child for child in children if _kill(child)]:
                    return
                os.wait()
        except OSError:  # no child is left
            return


def _is_our_child(pid: str) -> bool:
    try:
        with open(f"/proc/{pid}/stat", "rb") as file:
            return file.read().rpartition(b")")[2].split()[1:2] == [b"%d" % os.getpid()]
    except OSError:
        return False


def _kill(target: int) -> bool:
    try:
        os.kill(target, signal.SIGKILL)
    except OSError:
        return False
    return True


if __name__ == "__main__":
    os._exit(keep(int(sys.argv[1]), sys.argv[2:]))
