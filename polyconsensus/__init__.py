"""A testbed for distributed averaging. The names in `__all__` are the whole public API; docs/python.md describes it."""

from typing import TYPE_CHECKING, Any

from node import __version__
from node.plugins import UpdateRule
from orchestrator.errors import RunFailed
from topology.errors import InputError

if TYPE_CHECKING:
    from polyconsensus._api import Result, design, load_run, run, simulate

__all__ = ["InputError", "Result", "RunFailed", "UpdateRule", "__version__", "design", "load_run", "run", "simulate"]


def __getattr__(name: str) -> Any:
    # A sensor imports this module for its plug-in, and must not pay for SciPy.
    if name not in __all__:
        raise AttributeError(f"module 'polyconsensus' has no attribute {name!r}")
    from polyconsensus import _api

    return getattr(_api, name)


def __dir__() -> list[str]:
    return __all__
