"""Writes pages and pictures, whole or not at all."""

from __future__ import annotations

import contextlib
import os
from pathlib import Path

from polyconsensus.topology.errors import InputError


def check_new(path: Path) -> None:
    if os.path.lexists(path):
        raise InputError(f"{path} exists, and is never overwritten. Choose another name")


def write_new(path: Path, data: bytes) -> None:
    check_new(path)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        file = path.open("xb")
    except OSError as error:
        raise _unwritable(path, error) from None
    try:
        with file:
            file.write(data)
    except OSError as error:
        path.unlink()
        raise _unwritable(path, error) from None


def write_again(path: Path, data: bytes) -> None:
    """Writes a file that we may replace. The old one stays until the new one is whole."""
    draft = path.with_name(f".{path.name}.{os.getpid()}.part")
    try:
        draft.write_bytes(data)
        draft.replace(path)
    except OSError as error:
        raise _unwritable(path, error) from None
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def _unwritable(path: Path, error: OSError) -> InputError:
    return InputError(f"cannot write {path}: {error.strerror}. Name another place")
