"""The directory that a run or a comparison writes to. It belongs to one process, and is never overwritten."""

from __future__ import annotations

import contextlib
import fcntl
import os
import time
from collections.abc import Iterator
from itertools import count
from pathlib import Path

from polyconsensus.orchestrator.errors import RunFailed
from polyconsensus.topology.errors import InputError

UNFINISHED = "UNFINISHED"


def check_unused(out: Path | None) -> None:
    """Refuses an `--out` that already holds something, before any work is spent on the run."""
    with contextlib.suppress(OSError):
        if out is not None and out.exists() and (not out.is_dir() or any(out.iterdir())):
            raise _taken(out)


class Directory:
    """Holds the file UNFINISHED until `finish`. Creating that file settles a race between two runs.

    The file stays open, which lets us tell it from that of a later run that was given the same path. It is also
    locked, so that `resumes` can take over a directory only from a process that has ended.
    """

    def __init__(self, out: Path | None, unfinished_text: str, resumes: bool = False) -> None:
        if not resumes:
            check_unused(out)
        stamp = time.strftime("%Y%m%d-%H%M%S")
        fresh = (Path("runs") / (stamp if number == 1 else f"{stamp}-{number}") for number in count(1))
        self.has_failed = False
        try:
            for self.path in fresh if out is None else [out]:
                self.path.parent.mkdir(parents=True, exist_ok=True)
                with contextlib.suppress(FileExistsError):
                    self.path.mkdir(exist_ok=out is not None)
                    self._mark = (self.path / UNFINISHED).open("ab" if resumes else "xb", buffering=0)
                    self._lock()
                    self._mark.truncate(0)
                    self._mark.write(unfinished_text.encode())
                    self._place = self.path.absolute()  # a plug-in may change the working directory
                    return
        except OSError as error:
            raise InputError(
                f"cannot make the directory {out or 'runs'}: {error.strerror}. Name another with --out"
            ) from None
        raise _taken(self.path)

    def _lock(self) -> None:
        try:
            fcntl.lockf(self._mark, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except (BlockingIOError, PermissionError):
            self.close()
            raise InputError(f"another process is still writing to {self.path}. Wait for it, or stop it") from None
        except OSError:
            pass  # some network file systems have no locks

    def check(self) -> None:
        """Raises RunFailed if the directory has been removed or moved, even if another now stands in its place."""
        with contextlib.suppress(OSError):
            if os.path.samestat(os.fstat(self._mark.fileno()), (self._place / UNFINISHED).stat()):
                return
        self.has_failed = True
        raise RunFailed(
            f"the directory {self.path}, or its file {UNFINISHED}, was removed or moved while it was being written, "
            "so nothing more is written there. Run it again, and leave the directory alone until it ends"
        )

    @contextlib.contextmanager
    def writing(self, name: str) -> Iterator[Path]:
        """Gives the path of a file in the directory, and turns a failure to write it into RunFailed."""
        self.check()
        try:
            yield self._place / name
        except OSError as error:
            raise self.failure(name, error) from None

    def write(self, name: str, text: str) -> None:
        """Writes a whole file, which appears complete or not at all."""
        with self.writing(name) as path:
            draft = path.with_name(f".{path.name}.{os.getpid()}.part")
            try:
                draft.write_text(text, encoding="utf-8", errors="backslashreplace")
                self.check()
                draft.replace(path)
            finally:
                draft.unlink(missing_ok=True)

    def failure(self, name: str, error: OSError) -> RunFailed:
        self.has_failed = True
        return RunFailed(
            f"cannot write {self.path / name}: {error.strerror}. The run is unfinished; the rounds recorded so far "
            "are whole. Make room, or name another place with --out"
        )

    def finish(self) -> None:
        with self.writing(UNFINISHED) as mark:
            mark.unlink()
        self.close()

    def close(self) -> None:
        self._mark.close()


def _taken(path: Path) -> InputError:
    return InputError(f"{path} already holds something, and a run is never written over it. Name a new --out")
