"""The requests that a method cannot serve. Each refusal follows from the method's record, and gives the way out."""

from __future__ import annotations

from collections.abc import Iterator

from polyconsensus.node.methods import method_named, methods_that
from polyconsensus.orchestrator.design.problem.request import Request


def refusal_of(request: Request) -> str | None:
    """Returns the first reason to refuse this request, or None if the method can serve it."""
    return next((f"{request.method} {reason}" for applies, reason in _refusals(request) if applies), None)


def _refusals(request: Request) -> Iterator[tuple[bool | None, str]]:
    """Yields, for each refusal, whether it applies and the words that follow the method's name."""
    method = method_named(request.method)
    tracks = method.tracks_without_repair or method.tunes_itself or (method.can_repair and request.repair)
    must_track = request.signal is not None and not tracks
    trackers = " or ".join(methods_that(lambda other: other.tracks_without_repair))
    yield (
        method.tunes_itself and request.repair is False,
        "always repairs, so --no-repair cannot apply to it. Leave it out",
    )
    yield (
        method.target == "range" and request.repair,
        "keeps no sum, so there is nothing to repair. Leave out --repair and --patience",
    )
    yield (
        must_track and method.can_repair,
        "cannot follow readings that change without repair: it takes each reading once, at the start. Leave out "
        f"--no-repair, or use --method {trackers}",
    )
    yield (
        must_track,
        f"cannot follow readings that change: it takes each reading once, at the start. Use --method {trackers}",
    )
    yield (
        method.extrapolates and request.repair,
        "cannot be repaired: its estimate is no linear function of the messages, so no ledger can keep its sum. Use "
        "--method auto, or pass --no-repair",
    )
    yield (
        method.suits_one_network and request.repair,
        "cannot be repaired: its steps suit one network's eigenvalues alone, and can diverge once a link is written "
        "off. Use --method auto or chebyshev, or pass --no-repair",
    )
    yield (
        method.suits_one_network and request.faults.moves,
        "suits one network's eigenvalues alone, and these sensors move. Use --method auto",
    )
