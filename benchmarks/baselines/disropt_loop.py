"""DISROPT's Consensus. With `--stripped`, the solvers and algorithms that it does not use are never imported."""

import sys
from importlib import import_module
from importlib.util import find_spec, module_from_spec
from types import SimpleNamespace

import numpy as np
from ranks import READING, WEIGHTS, run_and_report

if "--stripped" in sys.argv:
    sys.modules["disropt.problems"] = SimpleNamespace(Problem=object)
    sys.modules["disropt.algorithms"] = module_from_spec(find_spec("disropt.algorithms"))

agent = import_module("disropt.agents").Agent(list(WEIGHTS), list(WEIGHTS), in_weights=WEIGHTS)
consensus = import_module("disropt.algorithms.consensus").Consensus(agent, np.array([READING]))


def run_round():
    consensus.iterate_run()
    return float(consensus.get_result()[0])


run_and_report(run_round)
