"""Says what to install where a small install, which is made with --no-deps, lacks a package."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from polyconsensus.node.errors import SetupError


def advice_for(module: str | None) -> str | None:
    """Returns what to install for this module, or None if it is not one of our missing dependencies."""
    from importlib import metadata

    try:
        requirements = metadata.requires("polyconsensus") or []
    except metadata.PackageNotFoundError:
        return None
    names = [re.split("[<=>]", line)[0] for line in requirements if ";" not in line]
    missing = [name for name in names if not any(metadata.distributions(name=name))]
    package = "pyzmq" if module == "zmq" else str(module).replace("_", "-")
    if package not in missing:
        return None
    return (
        f"this needs {package}, which a small install leaves out. Run `pip install {package}`, or for everything "
        f"`pip install {' '.join(missing)}`. In a container, use the full image; under Compose, add --build"
    )


@contextmanager
def explaining_missing_packages() -> Iterator[None]:
    try:
        yield
    except ModuleNotFoundError as error:
        if advice := advice_for(error.name):
            raise SetupError(advice) from None
        raise
