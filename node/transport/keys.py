"""The key file: one CURVE secret key, shared by the orchestrator and every sensor of a deployment.

pyzmq's certificate files would not do: they are written in place, over any older key, and readable by all. ZeroMQ is
imported only where it is needed, since an agent does without it.
"""

from __future__ import annotations

import os
import re
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from polyconsensus.node.errors import SetupError

_HEADING = b"polyconsensus-key-1 "
_Z85 = b"0123456789abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ.-:+=^!/*?&<>()[]{}@%$#"
_KEY_LINE = re.compile(re.escape(_HEADING) + b"([" + re.escape(_Z85) + rb"]{40})\s*")
_RIGHTS = (
    "Make it this user's and run `chmod 600` on it, or make it root's, with a group of this user and `chmod 640`. "
    "For a Kubernetes Secret, set defaultMode: 0440 and the pod's fsGroup"
)


@dataclass(frozen=True)
class Key:
    secret: bytes = field(repr=False)  # as 40 characters of Z85

    @cached_property
    def public(self) -> bytes:
        import zmq

        return zmq.curve_public(self.secret)


def write_key(path: Path) -> None:
    """Writes a new key. The file appears whole or not at all, so a waiting sensor never reads half of it."""
    import zmq

    draft = path.with_name(f".{path.name}.{os.urandom(4).hex()}")
    try:
        with open(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "wb") as file:
            file.write(_HEADING + zmq.curve_keypair()[1] + b"\n")
        try:
            os.link(draft, path)
        finally:
            draft.unlink()
    except FileExistsError:
        raise SetupError(f"{path} exists, and a key is never overwritten. Remove it or name another file") from None
    except OSError as error:
        raise SetupError(f"cannot write the key {path}: {error.strerror}. Name a file in a writable folder") from None


def read_key(path: Path) -> Key:
    try:
        with path.open("rb") as file:
            status, line = os.fstat(file.fileno()), _KEY_LINE.fullmatch(file.read(200))
    except OSError as error:
        way_out = _RIGHTS if isinstance(error, PermissionError) else "Make one with `polyconsensus keygen`"
        raise SetupError(f"cannot read the key {path}: {error.strerror}. {way_out}") from None
    if line is None:
        raise SetupError(f"{path} is not a polyconsensus key. Make one with `polyconsensus keygen`")
    # Kubernetes and systemd hand a secret over as root's, for a group to read.
    if status.st_mode & (0o037 if status.st_uid == 0 else 0o077):
        raise SetupError(f"other users can read or change the key {path}. {_RIGHTS}")
    # Five characters of Z85 spell four bytes, and so a number under 2³².
    digits = [_Z85.index(character) * 85 ** (4 - place % 5) for place, character in enumerate(line[1])]
    if any(sum(digits[first : first + 5]) >> 32 for first in range(0, 40, 5)):
        raise SetupError(f"the key in {path} is damaged. Copy it again, or run `polyconsensus keygen`")
    return Key(line[1])


def choose_key(key_file: Path | None, insecure: bool, exposed_as: str | None) -> Key | None:
    """Returns the key that the flags ask for. `exposed_as` is any address that leaves this machine, and needs one."""
    if key_file is not None and insecure:
        raise SetupError("--key and --insecure contradict each other. Give one of them")
    if key_file is None and exposed_as is not None and not insecure:
        raise SetupError(
            f"{exposed_as} is not a loopback address, so it needs a key. Run `polyconsensus keygen FILE`, copy the "
            "file to every host and pass --key FILE; or pass --insecure on a network that you trust"
        )
    return None if key_file is None else read_key(key_file)
