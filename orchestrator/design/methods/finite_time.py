"""Finite-time consensus. The round x ← x + (Wx − x)/(1 − λ) removes the eigenvalue λ, so one round for each distinct
eigenvalue leaves the mean.

The order is Leja's: start from λ_min, then always remove the mode of which most is left. What is left includes each
round's rounding, amplified by the rounds since, so a mode that has grown back from rounding is removed again. The
steps end once only rounding is left, usually long before every eigenvalue has had its turn.
"""

from __future__ import annotations

import math
import sys
from dataclasses import replace

import numpy as np

from polyconsensus.node.rules.steps import Chebyshev
from polyconsensus.orchestrator.arrays.algorithm import Algorithm
from polyconsensus.orchestrator.arrays.exchange import start_exchange
from polyconsensus.orchestrator.design.problem.statement import Problem, Proposal
from polyconsensus.orchestrator.design.stability.divergence import BLOW_UP
from polyconsensus.orchestrator.design.stability.forecast import forecast
from polyconsensus.orchestrator.design.stability.modes import gain_after
from polyconsensus.orchestrator.faults.round_faults import NO_FAULTS
from polyconsensus.orchestrator.random_streams import stream
from polyconsensus.topology.errors import InputError
from polyconsensus.topology.network import Floats, Network
from polyconsensus.topology.spectrum import DENSE_LIMIT

_EPSILON = sys.float_info.epsilon
_ASSUMED_ROUNDING = 1e-13  # a round, relative to the spread. It suits readings up to some 500 times their spread
_PROBES = 4
_WAY_OUT = "Use --method chebyshev, which is safe on any fixed network"


def propose(problem: Problem) -> Proposal:
    spectrum, tol = problem.spectrum, problem.request.tol
    if spectrum.eigenvalues is None:
        raise InputError(
            f"finite-time needs every eigenvalue, which limits it to {DENSE_LIMIT} sensors, and this network has "
            f"{problem.network.size}. {_WAY_OUT}"
        )
    rounding = float(np.clip(tol / 1000, _EPSILON, _ASSUMED_ROUNDING))
    steps = _leja_steps(spectrum.distinct, rounding)
    rule = Chebyshev(spectrum.low, spectrum.high, steps)
    algorithm = problem.algorithm("finite-time", steps=steps, low=spectrum.low, high=spectrum.high)
    _refuse_if_unsafe(problem.network, replace(algorithm, weights=problem.expected_weights), rounding / _EPSILON, tol)
    return Proposal(
        "finite-time",
        algorithm,
        f"finite-time, {len(steps)} {'steps' if len(steps) > 1 else 'step'}",
        forecast(problem, algorithm),
        parameters=algorithm.parameters,
        filtered_radius=float(np.abs(gain_after(rule, spectrum.points, len(steps))).max()),
    )


def _leja_steps(eigenvalues: Floats, rounding: float) -> list[float]:
    """Returns the steps in Leja's order. `left` is what remains of each mode, and `regrown` what rounding adds."""
    gaps, steps, next_mode = 1 - eigenvalues, [], 0
    left, regrown = np.ones_like(gaps), np.zeros_like(gaps)
    for _ in range(3 * len(gaps)):
        steps.append(float(1 / gaps[next_mode]))
        factors = np.abs(1 - gaps / gaps[next_mode])
        left *= factors
        regrown = np.hypot(regrown * factors, rounding + _EPSILON * (left + regrown).max())
        next_mode = int(np.argmax(left + regrown))
        if not 30 * rounding < left[next_mode] + regrown[next_mode] < math.inf:
            break
    return steps


def _refuse_if_unsafe(network: Network, algorithm: Algorithm, offset: float, tol: float) -> None:
    """Rehearses the steps in floating point, on probes that lie `offset` times their spread from zero."""
    if network.size == 1:
        return
    spread = stream(0, "finite-time probes").standard_normal((network.size, _PROBES))
    spread -= spread.mean(axis=0)
    spread /= spread.std(axis=0)
    exchange, peak = start_exchange(network, algorithm, spread + offset), 1.0
    for _ in algorithm.parameters["steps"]:
        error = float(np.sqrt(np.mean((exchange.step(NO_FAULTS) - offset) ** 2, axis=0)).max())
        peak = max(error, peak)
    if not peak < BLOW_UP:
        finding = f"the error grew to {peak:.0e} times its start"
    elif not error <= tol:
        finding = f"rounding left an error of {error:.0e}, above the tolerance {tol:g}"
    else:
        return
    raise InputError(f"finite-time is numerically unsafe on this network: in rehearsal {finding}. {_WAY_OUT}")
