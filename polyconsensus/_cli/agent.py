"""The command that runs one agent, with readings on standard input and estimates on standard output."""

from __future__ import annotations

import contextlib
import json
import os
import signal
import sys
import threading
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from polyconsensus._cli.options import ExecCommand, Insecure, KeyFile, PluginSources, plugins_from
from polyconsensus._cli.output import harmless
from polyconsensus.node.errors import SetupError
from polyconsensus.node.methods import AGENTS_METHOD

if TYPE_CHECKING:
    from collections.abc import Callable

    from polyconsensus.node.agent.member import Round, Settings
    from polyconsensus.node.agent.service import Place, Service

_FLUSH_S = 0.5  # how long leaving waits for a reader that has fallen behind


def agent(
    id: Annotated[str, typer.Option("--id", metavar="NAME", help="This agent's name, which no other may have.")],
    listen: Annotated[str, typer.Option(metavar="HOST:PORT", help="The UDP address to listen on.")],
    peer: Annotated[
        list[str] | None,
        typer.Option(metavar="HOST:PORT", help="Another agent. One end of a link names the other. Repeatable."),
    ] = None,
    period: Annotated[
        str, typer.Option(metavar="TIME", help="How long a round lasts. It is the same for all agents.")
    ] = "200ms",
    patience: Annotated[
        int | None,
        typer.Option(metavar="N", help="The silent rounds after which a peer is written off; 40, or 2 s if longer."),
    ] = None,
    method: Annotated[
        str | None, typer.Option(metavar="NAME", help=f"{AGENTS_METHOD.name}, unless there is a plug-in.")
    ] = None,
    design: Annotated[
        Path | None, typer.Option(metavar="RUN", help="Take the method and this id's link weights from this run.")
    ] = None,
    plugin: PluginSources = None,
    exec: ExecCommand = None,
    rule_option: Annotated[
        list[str] | None, typer.Option(metavar="NAME=NUMBER", help="A number for a plug-in. Repeatable.")
    ] = None,
    key: KeyFile = None,
    insecure: Insecure = False,
) -> None:
    """Keep the live mean of all agents' readings, with no orchestrator."""
    with contextlib.suppress(KeyboardInterrupt):  # which SIGTERM raises too
        from polyconsensus._agent import checked_settings, public_errors
        from polyconsensus.node.agent.service import Place

        with public_errors():
            plugins = plugins_from(plugin, exec)
            settings, remarks = checked_settings(id, period, patience, method, plugins, rule_option or (), design)
            _serve(settings, Place(listen, peer or (), key, insecure), remarks)


def _serve(settings: Settings, place: Place, remarks: list[str]) -> None:
    from polyconsensus.node.agent.service import Listener, Service
    from polyconsensus.node.agent.streams import LineWriter

    _fill_closed_streams()
    results, messages, ended = LineWriter(os.dup(1)), LineWriter(2), threading.Event()
    os.dup2(2, 1)  # what a plug-in prints must not get into the JSON

    def write_round(each: Round) -> None:
        results.write(json.dumps({"id": settings.name, **each._asdict()}))

    def remark(text: str) -> None:
        messages.write(harmless(text))

    def read_input() -> None:
        if not _take_readings(service, remark):
            service.failure = SetupError("the input ended before the first reading. Pipe readings in, one a line")
            ended.set()

    service = Service(settings, place, Listener(write_round, remark, ended.set))
    try:
        for text in remarks:
            remark(text)
        threading.Thread(target=read_input, name="polyconsensus input", daemon=True).start()
        # A signal may reach any thread, and then does not interrupt a wait in this one.
        while not ended.wait(0.1):
            pass
    finally:
        for number in signal.SIGINT, signal.SIGTERM:
            signal.signal(number, signal.SIG_IGN)
        service.close()
        results.close(_FLUSH_S)
        messages.close(_FLUSH_S)
    if service.failure is not None:
        raise service.failure


def _fill_closed_streams() -> None:
    """Otherwise the socket would take the number of a standard stream that we were started without."""
    for number, stream in enumerate((sys.stdin, sys.stdout, sys.stderr)):
        if stream is None:
            os.dup2(os.open(os.devnull, os.O_RDWR), number)


def _take_readings(service: Service, remark: Callable[[str], None]) -> bool:
    """Returns when the input ends, and says whether it held a reading."""
    from polyconsensus.node.agent.readings import from_line
    from polyconsensus.node.agent.streams import LINE_LIMIT_BYTES, lines_of

    has_read = False
    for number, line in enumerate(lines_of(0), 1):
        try:
            if line is None:
                raise SetupError(f"it is longer than {LINE_LIMIT_BYTES:,} bytes")
            service.set_reading(from_line(line))
            has_read = True
        except SetupError as error:
            shown = "" if line is None else f" ({line[:40].decode(errors='replace').strip()!r})"
            remark(f"warning: line {number:,}{shown} is ignored: {error}")
    return has_read
