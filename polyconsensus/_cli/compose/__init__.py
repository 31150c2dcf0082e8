"""The hidden commands that docker-compose.yml starts its containers with. They change with that file."""

from __future__ import annotations

from typing import Annotated

import typer


def compose_orchestrator(flags: Annotated[list[str] | None, typer.Argument()] = None) -> None:
    """Run the experiment that Compose's variables describe."""
    from polyconsensus._cli.compose.containers import start_orchestrator

    start_orchestrator(flags or [])


def compose_sensors() -> None:
    """Start this container's share of the sensors."""
    from polyconsensus._cli.compose.containers import start_sensors

    start_sensors()
