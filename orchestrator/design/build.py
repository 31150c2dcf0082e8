"""Runs the method's design, and turns its proposal into the facts and warnings that users see."""

from __future__ import annotations

import math
import sys
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from polyconsensus.node.methods import BASELINE, method_named
from polyconsensus.orchestrator.design.methods import auto, propose
from polyconsensus.orchestrator.design.methods import standard as standard_method
from polyconsensus.orchestrator.design.problem.facts import Facts, Stability
from polyconsensus.orchestrator.design.problem.request import Design, Request
from polyconsensus.orchestrator.design.problem.statement import Forecast, Problem, Proposal, pose
from polyconsensus.orchestrator.design.refusals import refusal_of
from polyconsensus.orchestrator.design.stability.rehearsal import forget_draws
from polyconsensus.orchestrator.design.warnings import launch_warnings, patience_notes, rounds_to_mean, tracking_error
from polyconsensus.topology.errors import InputError
from polyconsensus.topology.network import Mask

_LOOP_NOTE = (
    "The design cannot foresee the plant's loop. Its forecasts are of the averaging alone, on the network of round 1, "
    "with readings that drift at random."
)


def design(request: Request) -> Design:
    if (refusal := refusal_of(request)) is not None:
        raise InputError(refusal)
    if method_named(request.method).tunes_itself:
        request = replace(request, repair=True)
    # Overflow is how an unstable candidate shows itself. One thread is used, because the last bits of an eigenvalue
    # depend on how many there are, and a run must not depend on the machine's cores.
    with np.errstate(all="ignore"), _thread_pools(len(sys.modules)).limit(limits=1):
        try:
            kept = auto.links_to_keep(request)
            return _design(request) if kept is None else _design_on_links(request, kept)
        finally:
            forget_draws()


@lru_cache(1)
def _thread_pools(_modules_loaded: int) -> ThreadpoolController:
    """Finds the libraries that have threads. That takes as long as a small design, and only an import can add one."""
    return ThreadpoolController()


def _design_on_links(request: Request, kept: Mask) -> Design:
    """Designs a linear rule for the links that are kept, and gives the others the weight 0."""
    found = _design(replace(request, faults=auto.on_links(request.faults, kept)), linear_only=True)
    left_out = int((~kept).sum())
    reason = f"Weight 0 for the {left_out} {'links' if left_out > 1 else 'link'} cut one way. {found.facts.reason}"
    return replace(
        found,
        algorithm=auto.on_all_links(found.algorithm, kept),
        facts=replace(found.facts, reason=reason),
        notes=(reason, *found.notes[1:]),
    )


def _design(request: Request, linear_only: bool = False) -> Design:
    try:
        problem = pose(request)
    except InputError as refusal:
        return _fall_back(request, refusal, linear_only, weights="metropolis", gamma=None)
    try:
        proposal = auto.propose(problem, linear_only=True) if linear_only else propose(problem)
    except InputError as refusal:
        return _fall_back(request, refusal, linear_only, method="auto")
    problem = problem.as_met_by(proposal.algorithm)
    loop = _LOOP_NOTE if request.is_in_a_loop else None
    notes = (proposal.reason, *proposal.notes, *patience_notes(problem, proposal.algorithm), loop)
    return Design(
        proposal.method,
        proposal.algorithm,
        problem.label_of(proposal),
        _facts(problem, proposal),
        {**proposal.chosen, **problem.settings_chosen(proposal.algorithm)},
        tuple(filter(None, notes)),
        (*launch_warnings(problem, proposal), *proposal.warnings),
    )


def _fall_back(request: Request, refusal: InputError, linear_only: bool, **safer: Any) -> Design:
    """Designs again with safer settings if the run is under way, since nobody is there to correct a choice."""
    if not request.is_redesign:
        raise refusal
    fallback = _design(replace(request, **safer), linear_only)
    setting, value = next(iter(safer.items()))
    note = f"The sensors that remain use --{setting} {value}, because {str(refusal).split('. ')[0]}."
    return replace(fallback, notes=(*fallback.notes, note))


def _standard_forecast(problem: Problem, proposal: Proposal) -> Forecast:
    if proposal.method == BASELINE.name:
        return proposal.forecast
    if not problem.request.shows_forecast:
        return Forecast()
    return standard_method.propose(problem).forecast


def _facts(problem: Problem, proposal: Proposal) -> Facts:
    spectrum = (problem if proposal.algorithm.traits.catches_up else problem.unrepaired).spectrum
    expected = proposal.forecast
    standard = _standard_forecast(problem, proposal)
    repair = problem.repair_shown(proposal.algorithm)
    facts = Facts(
        method=proposal.method,
        weights=problem.standard.weight_rule,
        gamma=problem.standard.gamma,
        degree=proposal.degree,
        filter_form=proposal.filter_form,
        solver=proposal.solver,
        period=proposal.algorithm.cycle,
        repair=bool(repair),
        repair_form=problem.form_of(proposal.algorithm).name,
        kappa=repair.get("kappa"),
        step_scale=repair.get("step_scale"),
        patience=replace(proposal.algorithm, repair=repair).write_off_rounds or None,
        coefficients=proposal.coefficients,
        parameters=dict(proposal.parameters),
        spectrum="estimated" if spectrum.eigenvalues is None else "exact",
        spectral_radius=spectrum.radius,
        lambda_2=spectrum.high,
        lambda_min=spectrum.low,
        filtered_radius=proposal.filtered_radius,
        factor_per_round=None if expected.radius is None else math.sqrt(expected.radius),
        predicted_rounds=rounds_to_mean(problem, proposal.algorithm, expected),
        standard_predicted_rounds=rounds_to_mean(problem, problem.standard, standard),
        predicted_tracking_error=tracking_error(problem, proposal.algorithm, expected),
        standard_predicted_tracking_error=tracking_error(problem, problem.standard, standard),
        stability=Stability(expected.kind, expected.stable, expected.radius),
        reason=proposal.reason,
    )
    return Facts.from_json(facts.to_json())  # so that a run and its replay see the very same values
