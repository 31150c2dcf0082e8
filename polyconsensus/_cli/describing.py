"""The commands that show one part of an experiment without running it."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from polyconsensus._cli.options import Flags, Given, Json, ScenarioFile
from polyconsensus._cli.output import harmless, print_fields, print_json, tell
from polyconsensus.node.methods import baseline_words
from polyconsensus.topology.number_text import counted, in_a_row

if TYPE_CHECKING:
    from polyconsensus.orchestrator.design.problem.facts import Facts, Stability

_MOST_NUMBERS = 13  # the coefficients of a filter of degree 12


def topology(
    flags: Flags,
    scenario_file: ScenarioFile = None,
    export: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the network, in the format that the extension names.")
    ] = None,
    draw: Annotated[Path | None, typer.Option(metavar="FILE", help="Draw the network, as .png or .svg.")] = None,
    json: Json = False,
) -> None:
    """Describe, draw or export a network."""
    from polyconsensus.orchestrator.experiments.descriptions import describe_inputs
    from polyconsensus.orchestrator.scenario.inputs import load_inputs

    scenario = Given(flags, scenario_file).scenario()
    inputs = load_inputs(scenario)
    network = inputs.network
    if draw is not None:
        from polyconsensus.orchestrator.report.reports import draw_network

        draw_network(network, Path(scenario.topology).name, draw)
    if export is not None:
        from polyconsensus.topology.formats.export import export_network

        export_network(network, export)
    facts = describe_inputs(inputs)
    for warning in facts["warnings"]:
        tell(f"warning: {warning}")
    if json:
        print_json(facts)
        return
    in_round_1, through_time = (" in round 1", " through time") if facts["moves"] else ("", "")
    links = counted(facts["links"], "link") + in_round_1
    print(harmless(f"{scenario.topology}: {counted(facts['nodes'], 'sensor')}, {links}"))
    sizes = facts["component_sizes"]
    delivery = facts["up_probability"] or facts["delivery"]
    spread = "{min:.3g} to {max:.3g}, {mean:.3g} on average"
    parts = f"{len(sizes):,}, of {in_a_row(sizes)} sensors"
    print_fields(
        [
            *(("" if place else "understood", line) for place, line in enumerate(facts["understood"])),
            ("parts", f"1 (connected{through_time})" if len(sizes) == 1 else parts + through_time),
            ("pairs that meet", "" if facts["pairs_that_meet"] is None else f"{facts['pairs_that_meet']:,}"),
            ("one-way links", f"{facts['one_way_links']:,}" if facts["one_way_links"] else ""),
            ("neighbours", "{min} to {max}, {mean:.3g} on average".format_map(facts["degree"]) + in_round_1),
            ("radius", network.radius_text),
            ("delivery", "" if delivery is None else spread.format_map(delivery)),
            *(("note", note) for note in facts["notes"]),
            ("drawn", str(draw or "")),
            ("exported", str(export or "")),
        ]
    )


def design(given: Given, json: Json = False) -> None:
    """Show coefficients, stability and predicted rounds."""
    from polyconsensus.orchestrator.experiments.descriptions import describe_design
    from polyconsensus.orchestrator.scenario.experiment import prepare, with_plugin
    from polyconsensus.orchestrator.verdict.goals import goal_of

    scenario = given.scenario()
    described = describe_design(with_plugin(prepare(scenario), given.plugins()))
    for warning in described.warnings:
        tell(f"warning: {warning}")
    if json:
        print_json(described.to_json())
        return
    facts = described.facts
    krylov_bound = described.inspection["krylov_bound"]
    radius = "" if facts.spectral_radius is None else f"; spectral radius {facts.spectral_radius:.6f}"
    print(harmless(f"{described.label}; {facts.weights} weights"))
    print_fields(
        [
            ("why", facts.reason or ""),
            ("coefficients", _listed(facts.coefficients or [])),
            ("parameters", ", ".join(f"{name} {_listed(value)}" for name, value in facts.parameters.items())),
            ("eigenvalues", f"from {facts.lambda_min:.6f} to {facts.lambda_2:.6f} besides 1{radius}"),
            ("filtered radius", "" if facts.filtered_radius is None else f"{facts.filtered_radius:.6g}"),
            ("stability", _stability(facts.stability)),
            ("repair", _repair(facts)),
            _prediction(facts, goal_of(scenario).has_fixed_answer),
            ("Krylov bound", "" if krylov_bound is None else f"{krylov_bound:,} rounds"),
            *(("note", note) for note in described.notes if note != facts.reason),
        ]
    )


def _listed(value: Any) -> str:
    numbers = value if isinstance(value, list | tuple) else [value]
    shown = " ".join(f"{number:.8g}" for number in numbers[:_MOST_NUMBERS])
    return f"{shown} ... ({len(numbers)} in all)" if len(numbers) > _MOST_NUMBERS else shown


def _stability(stability: Stability) -> str:
    if stability.stable is None:
        return "unknown"
    how = "by certificate" if stability.kind == "certificate" else "by estimate, from a rehearsal"
    if not stability.stable:
        return "does not converge: the radius is 1, to within rounding" if stability.radius == 1 else f"unstable, {how}"
    if stability.radius is None:
        return f"stable, {how}"
    return f"stable, {how}; the mean square shrinks by a factor {stability.radius:.6g} a round"


def _repair(facts: Facts) -> str:
    if not facts.repair:
        return ""
    form = "" if facts.kappa is None else f"kappa {facts.kappa:g}; "
    if facts.step_scale is not None:
        form = f"running totals, step scale {facts.step_scale:g}; "
    if facts.patience is None:
        return f"{form}no link is written off, since the sensors move"
    return f"{form}a link is written off after {counted(facts.patience, 'silent round')}"


def _prediction(facts: Facts, has_fixed_answer: bool) -> tuple[str, str]:
    """Returns the name and the text of what the design predicts: its rounds, or its error on changing readings."""
    figures: tuple[float | None, float | None]
    if has_fixed_answer:
        name, style = "predicted rounds", ","
        figures = facts.predicted_rounds, facts.standard_predicted_rounds
    else:
        name, style = "predicted error", ".3g"
        figures = facts.predicted_tracking_error, facts.standard_predicted_tracking_error
    own, standard = ("none" if figure is None else f"{figure:{style}}" for figure in figures)
    return name, own if facts.method == "standard" else f"{own}; for the {baseline_words(facts.repair)}, {standard}"
