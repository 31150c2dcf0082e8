from polyconsensus._api.calls import design, load_run, run, simulate
from polyconsensus._api.comparing import compare
from polyconsensus._api.falsifying import falsify
from polyconsensus._api.result import Result

__all__ = ["Result", "compare", "design", "falsify", "load_run", "run", "simulate"]
