from polyconsensus._api.calls import design, load_run, run, simulate
from polyconsensus._api.result import Result

__all__ = ["Result", "design", "load_run", "run", "simulate"]
