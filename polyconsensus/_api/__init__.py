from polyconsensus._api.calls import compare, design, falsify, figures, load_run, run, simulate
from polyconsensus._api.result import Result

__all__ = ["Result", "compare", "design", "falsify", "figures", "load_run", "run", "simulate"]
