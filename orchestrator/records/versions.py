"""The software that wrote a directory, for whoever has to explain a difference later."""

from __future__ import annotations

import platform
from contextlib import suppress
from functools import cache

_LIBRARIES = ("numpy", "scipy", "networkx", "cvxpy", "pyzmq", "msgpack")


@cache
def versions() -> dict[str, str]:
    from importlib import metadata

    found = {"python": platform.python_version(), "platform": f"{platform.system()} {platform.machine()}"}
    for library in _LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            found[library] = metadata.version(library)
    return found
