from polyconsensus._api.calls import design, falsify, load_run, run, simulate
from polyconsensus._api.comparing import compare
from polyconsensus._api.result import Result

__all__ = ["Result", "compare", "design", "falsify", "load_run", "run", "simulate"]
