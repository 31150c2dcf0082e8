"""DISROPT's Consensus. With `--stripped`, the solvers and algorithms that it does not use are never imported."""

import sys
from importlib import import_module
from importlib.util import find_spec, module_from_spec
from types import SimpleNamespace

import numpy as np
from ranks import own_part, time_and_report

if "--stripped" in sys.argv:
    sys.modules["disropt.problems"] = SimpleNamespace(Problem=object)
    sys.modules["disropt.algorithms"] = module_from_spec(find_spec("disropt.algorithms"))

reading, weights, rounds = own_part()
agent = import_module("disropt.agents").Agent(list(weights), list(weights), in_weights=weights)
consensus = import_module("disropt.algorithms.consensus").Consensus(agent, np.array([reading]))


def run_rounds(count):
    consensus.run(count)
    return float(consensus.get_result()[0])


time_and_report(run_rounds, rounds)
