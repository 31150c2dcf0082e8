"""Makes the designs of one run when they are needed, keeps them, and turns them into the lines of designs.jsonl.

A replay reads those lines and calls no solver, because a solver's last bits differ between machines and releases.
"""

from __future__ import annotations

import os
import pickle
import signal
import subprocess
import sys
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from polyconsensus.orchestrator import interrupts
from polyconsensus.orchestrator.arrays.algorithm import Algorithm
from polyconsensus.orchestrator.design import Design, Facts, Request, design, request_for
from polyconsensus.orchestrator.errors import RunFailed
from polyconsensus.orchestrator.run.membership import Epoch
from polyconsensus.orchestrator.scenario.experiment import Experiment
from polyconsensus.topology.errors import InputError
from polyconsensus.topology.network import Floats, Indices, Network
from polyconsensus.topology.weights import DEGREE_RULES, degree_weights

_Key = tuple[int, bytes | None]

# For up to this many sensors, a semidefinite program is solved in less time than a process takes to start.
_QUICK_SIZE = 36
_START = f"import sys; sys.path[:] = sys.argv[2:]; from {__name__} import _serve; _serve(int(sys.argv[1]))"


class DesignCache:
    def __init__(
        self,
        experiment: Experiment,
        records: Iterable[Mapping[str, Any]] = (),
        solved_weights: Floats | None = None,
        shows_forecast: bool = True,
    ) -> None:
        """`records` are lines of designs.jsonl. `solved_weights` spare the first design from solving for them again."""
        self._solved_weights = solved_weights
        self._shows_forecast = shows_forecast
        self._experiment = experiment
        self._designs: dict[_Key, Design] = {}
        for record in records:
            sensors = None if record["sensors"] is None else np.array(record["sensors"], np.intp)
            network = experiment.network if sensors is None else experiment.network.subnetwork(sensors)
            self._designs[_key(sensors, record["round"])] = _from_record(record, network, experiment.scenario.method)

    def __call__(self, sensors: Indices | None, first_round: int) -> Design:
        key = _key(sensors, first_round)
        if key not in self._designs:
            request = request_for(self._experiment, sensors, first_round, self._shows_forecast)
            if sensors is None:
                request = replace(request, solved_weights=self._solved_weights)
            self._designs[key] = design_interruptibly(request)
        return self._designs[key]


def design_records(epoch: Epoch, is_first: bool) -> list[dict[str, Any]]:
    """Returns the lines of designs.jsonl for an epoch, one for each of its parts."""
    records = []
    for part in epoch.parts:
        algorithm = part.design.algorithm
        records.append(
            {
                "round": epoch.first_round,
                "sensors": None if is_first else part.sensors.tolist(),
                "method": part.design.method,
                "label": part.design.label,
                "rule": algorithm.rule_name,
                "parameters": dict(algorithm.parameters),
                "repair": dict(algorithm.repair),
                "weight_rule": algorithm.weight_rule,
                "gamma": algorithm.gamma,
                "weights": None if algorithm.weight_rule in DEGREE_RULES else algorithm.weights.tolist(),
                "facts": part.design.facts.to_json(),
                "notes": part.design.notes,
                "warnings": part.design.warnings,
            }
        )
    return records


def _key(sensors: Indices | None, first_round: int) -> _Key:
    return first_round, None if sensors is None else sensors.tobytes()


def _from_record(record: Mapping[str, Any], network: Network, method: str) -> Design:
    """Rebuilds a design from its line. Raises ValueError, or another of Python's errors, if the line is damaged."""
    rule, gamma = record["weight_rule"], record["gamma"]
    weights = degree_weights(rule, network, gamma) if record["weights"] is None else np.array(record["weights"], float)
    if weights.shape != (len(network.links),):
        raise ValueError("the weights do not fit the network")
    algorithm = Algorithm(record["rule"], record["parameters"], weights, rule, gamma, record.get("repair", {}))
    facts = Facts.from_json(record["facts"])
    numbers = [*algorithm.parameters.values(), *algorithm.repair.values(), facts.spectral_radius or 0.0]
    is_numeric = all(np.array(value).dtype.kind in "if" for value in numbers)
    if not is_numeric or not algorithm.cycle or (algorithm.method.is_plug_in and record["rule"] != method):
        raise ValueError("not a rule that this scenario could have")
    notes, warnings = tuple(record["notes"]), tuple(record["warnings"])
    return Design(record["method"], algorithm, record["label"], facts, notes=notes, warnings=warnings)


def design_interruptibly(request: Request) -> Design:
    """Returns the design, made in a way that Ctrl-C can end.

    Compiled solvers take no signal until they return, and Clarabel holds the interpreter's lock for seconds, so a
    thread would not do. A design that may stay long in one is made in a process that can be killed. That is a fresh
    interpreter, because a fork is unsafe beside ZeroMQ's and BLAS's threads, and `multiprocessing` would run the
    user's script again.
    """
    if _may_take_long(request) and _takes_signals():
        return _in_process(request)
    with interrupts.immediate():
        return design(request)


def _may_take_long(request: Request) -> bool:
    needs_weights = request.weights.startswith("optimal") and request.solved_weights is None
    is_semidefinite = request.solver == "lmi" or needs_weights
    return is_semidefinite and request.faults.network.size > _QUICK_SIZE


def _takes_signals() -> bool:
    """Returns whether Ctrl-C reaches this thread. A comparison's workers block it, and are killed instead."""
    return signal.SIGINT not in signal.pthread_sigmask(signal.SIG_BLOCK, ())


@interrupts.deferred()  # an interrupt while the process is started or killed would leave it behind
def _in_process(request: Request) -> Design:
    home = os.path.dirname(sys.modules["polyconsensus"].__path__[0])
    command = [sys.executable, "-P", "-c", _START, str(os.getpid()), *map(os.path.abspath, sys.path), home]
    try:
        # In a session of its own, so that the terminal's Ctrl-C reaches us alone.
        process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, start_new_session=True)
    except OSError as error:
        raise RunFailed(f"cannot start a process for the solver: {error.strerror}") from None
    with process:
        try:
            with interrupts.immediate():
                reply, _ = process.communicate(pickle.dumps(request))
        finally:
            process.kill()
            process.wait()
    interrupts.check()
    if process.returncode:
        raise RunFailed(
            f"the solver's process ended with code {process.returncode}. If memory ran out, use a smaller network, "
            "--weights best-constant or --solver spectral"
        )
    made: Design | Exception = pickle.loads(reply)  # from our own child, over a pipe that only it holds
    if isinstance(made, Exception):
        raise made
    return made


def _serve(parent: int) -> None:
    """Runs in the child process. Reads one request from standard input, and writes the answer to standard output."""
    from polyconsensus.node.host import die_with

    die_with(parent)
    with open(os.dup(1), "wb") as replies:
        os.dup2(2, 1)  # a solver may print
        try:
            made: Design | Exception = design(pickle.load(sys.stdin.buffer))
        except (InputError, MemoryError) as error:
            made = error
        pickle.dump(made, replies)
    os._exit(0)
