"""A testbed for distributed averaging. The names in `__all__` are the whole public API; docs/python.md describes it."""

import os
from importlib import import_module
from typing import TYPE_CHECKING, Any

# In a clone the inner packages stand beside this folder, and once installed inside it.
if not os.path.isdir(os.path.join(__path__[0], "node")):
    __path__.append(os.path.dirname(__path__[0]))

from polyconsensus.node import __version__
from polyconsensus.node.plugins import Plant, UpdateRule
from polyconsensus.orchestrator.errors import RunFailed
from polyconsensus.topology.errors import InputError

if TYPE_CHECKING:
    from polyconsensus._agent import Agent
    from polyconsensus._api import Result, compare, design, falsify, figures, load_run, run, simulate

__all__ = [
    "Agent",
    "InputError",
    "Plant",
    "Result",
    "RunFailed",
    "UpdateRule",
    "__version__",
    "compare",
    "design",
    "falsify",
    "figures",
    "load_run",
    "run",
    "simulate",
]


def __getattr__(name: str) -> Any:
    # A sensor imports this module for its plug-in, and a device for its agent. Neither must pay for SciPy.
    if name not in __all__:
        raise AttributeError(f"module 'polyconsensus' has no attribute {name!r}")
    return getattr(import_module("polyconsensus._agent" if name == "Agent" else "polyconsensus._api"), name)


def __dir__() -> list[str]:
    return __all__
