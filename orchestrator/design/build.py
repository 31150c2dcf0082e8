"""Runs the method's design, and turns its proposal into the facts and warnings that users see."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from polyconsensus.node.methods import BASELINE, method_named, methods_that
from polyconsensus.orchestrator.design.methods import auto, propose
from polyconsensus.orchestrator.design.problem.facts import Facts, Stability
from polyconsensus.orchestrator.design.problem.one_way_cuts import links_to_keep, on_all_links, on_links
from polyconsensus.orchestrator.design.problem.proposal import Proposal
from polyconsensus.orchestrator.design.problem.request import Design, Request
from polyconsensus.orchestrator.design.problem.statement import Problem, pose
from polyconsensus.orchestrator.design.stability.forecast import forecast
from polyconsensus.orchestrator.design.warnings import launch_warnings, patience_notes, rounds_to_mean, tracking_error
from polyconsensus.topology.errors import InputError
from polyconsensus.topology.network import Mask


def design(request: Request) -> Design:
    request = _with_repair_settled(request)
    _refuse_if_unable_to_track(request)
    # Overflow is how an unstable candidate shows itself. One thread, because the last bits of an eigenvalue depend
    # on how many there are, and a run must not depend on the machine's cores.
    with np.errstate(all="ignore"), threadpool_limits(1):
        may_drop_links = method_named(request.method).chooses_another and not request.repair and request.signal is None
        if may_drop_links and (kept := links_to_keep(request.faults)) is not None:
            return _design_on_links(request, kept)
        return _design(request)


def _with_repair_settled(request: Request) -> Request:
    method = method_named(request.method)
    if method.tunes_itself and request.repair is False:
        raise InputError(f"{method.name} always repairs, so --no-repair cannot apply to it. Leave it out")
    if method.target == "range" and request.repair:
        raise InputError(
            f"{method.name} keeps no sum, so there is nothing to repair. Leave out --repair and --patience"
        )
    return replace(request, repair=True) if method.tunes_itself else request


def _refuse_if_unable_to_track(request: Request) -> None:
    method = method_named(request.method)
    if request.signal is None or method.tracks_without_repair or (method.can_repair and request.repair):
        return
    others = " or ".join(methods_that(lambda other: other.tracks_without_repair))
    way_out = "Leave out --no-repair, or use" if method.can_repair else "Use"
    raise InputError(
        f"{method.name} cannot follow readings that change{' without repair' * method.can_repair}: it takes each "
        f"reading once, at the start. {way_out} --method {others}"
    )


def _design_on_links(request: Request, kept: Mask) -> Design:
    found = _design(replace(request, faults=on_links(request.faults, kept)), linear_only=True)
    left_out = int((~kept).sum())
    reason = f"Weight 0 for the {left_out} link{'s' * (left_out > 1)} cut one way. {found.facts.reason}"
    return replace(
        found,
        algorithm=on_all_links(found.algorithm, kept),
        facts=replace(found.facts, reason=reason),
        notes=(reason, *found.notes[1:]),
    )


def _design(request: Request, linear_only: bool = False) -> Design:
    try:
        problem = pose(request)
    except InputError as refusal:
        return _fall_back(request, refusal, linear_only, weights="metropolis", gamma=None)
    try:
        proposal = auto.propose(problem, True) if linear_only else propose(problem)
    except InputError as refusal:
        return _fall_back(request, refusal, linear_only, method="auto")
    chosen = dict(proposal.chosen)
    if proposal.algorithm.repair:
        problem = problem.repaired
    if request.repair and request.patience is None:
        chosen["patience"] = proposal.algorithm.patience
    if request.gamma is None and problem.standard.gamma is not None:
        chosen["gamma"] = problem.standard.gamma
    facts = _facts(problem, proposal)
    return Design(
        proposal.method,
        proposal.algorithm,
        proposal.label + ", repaired" * (facts.repair and not method_named(proposal.method).tunes_itself),
        facts,
        chosen,
        (*filter(None, [proposal.reason]), *proposal.notes, *patience_notes(problem, proposal.algorithm)),
        (*launch_warnings(problem, proposal), *proposal.warnings),
    )


def _fall_back(request: Request, refusal: InputError, linear_only: bool, **safer: Any) -> Design:
    if not request.is_redesign:
        raise refusal
    fallback = _design(replace(request, **safer), linear_only)
    setting, value = next(iter(safer.items()))
    note = f"The sensors that remain use --{setting} {value}, because {str(refusal).split('. ')[0]}."
    return replace(fallback, notes=(*fallback.notes, note))


def _facts(problem: Problem, proposal: Proposal) -> Facts:
    spectrum, outlook = problem.spectrum, proposal.forecast
    standard = outlook if proposal.method == BASELINE.name else forecast(problem, problem.standard)
    repair = proposal.algorithm.repair if problem.request.writes_off else {}
    facts = Facts(
        method=proposal.method,
        weights=problem.standard.weight_rule,
        gamma=problem.standard.gamma,
        degree=proposal.degree,
        filter_form=proposal.filter_form,
        solver=proposal.solver,
        period=proposal.algorithm.cycle,
        repair=bool(repair),
        kappa=repair.get("kappa"),
        patience=proposal.algorithm.write_off_rounds or None if repair else None,
        coefficients=proposal.coefficients,
        parameters=dict(proposal.parameters),
        spectrum="estimated" if spectrum.eigenvalues is None else "exact",
        spectral_radius=spectrum.radius,
        lambda_2=spectrum.high,
        lambda_min=spectrum.low,
        filtered_radius=proposal.filtered_radius,
        factor_per_round=None if outlook.radius is None else math.sqrt(outlook.radius),
        predicted_rounds=rounds_to_mean(problem, proposal.algorithm, outlook),
        standard_predicted_rounds=rounds_to_mean(problem, problem.standard, standard),
        predicted_tracking_error=tracking_error(problem, proposal.algorithm, outlook),
        standard_predicted_tracking_error=tracking_error(problem, problem.standard, standard),
        stability=Stability(outlook.kind, outlook.stable, outlook.radius),
        reason=proposal.reason,
    )
    return Facts.from_json(facts.to_json())  # so that a run and its replay see the very same values
