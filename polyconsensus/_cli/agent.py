"""The command that runs one agent, with readings on standard input and estimates on standard output.

Its flags are read by argparse, because typer loads pydantic for that, and an agent would hold those 12 MiB for life.
"""

from __future__ import annotations

import argparse
import contextlib
import json
import os
import signal
import sys
import threading
from pathlib import Path
from typing import TYPE_CHECKING

import typer

from polyconsensus._cli.help_pages import EXAMPLES
from polyconsensus._cli.options import plugins_from
from polyconsensus._cli.output import harmless
from polyconsensus.node.errors import SetupError
from polyconsensus.node.methods import AGENTS_METHOD

if TYPE_CHECKING:
    from collections.abc import Callable, Sequence

    from polyconsensus.node.agent.member import Round, Settings
    from polyconsensus.node.agent.service import Place, Service

_FLUSH_S = 0.5  # how long leaving waits for a reader that has fallen behind


def agent(context: typer.Context) -> None:
    """Keep the live mean of all agents' readings, with no orchestrator."""
    run_agent(context.args)


def run_agent(words: Sequence[str]) -> None:
    with contextlib.suppress(KeyboardInterrupt):  # which SIGTERM raises too
        flags = flag_parser().parse_args(words)
        from polyconsensus._agent import checked_settings, public_errors
        from polyconsensus.node.agent.service import Place

        with public_errors():
            plugins = plugins_from(flags.plugin, flags.exec)
            settings, remarks = checked_settings(
                flags.id, flags.period, flags.patience, flags.method, plugins, flags.rule_option or (), flags.design
            )
            _serve(settings, Place(flags.listen, flags.peer or (), flags.key, flags.insecure), remarks)


def flag_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        "polyconsensus agent",
        usage="%(prog)s --id NAME --listen HOST:PORT [OPTIONS]",
        description=f"{agent.__doc__}\nIt reads one reading a line, and writes one line of JSON a round.",
        epilog="Examples:" + "".join(f"\n  polyconsensus agent {example}" for example in EXAMPLES["agent"]),
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    add = parser.add_argument
    add("--id", metavar="NAME", required=True, help="This agent's name, which no other may have.")
    add("--listen", metavar="HOST:PORT", required=True, help="The UDP address to listen on.")
    add("--peer", metavar="HOST:PORT", action="append", help="Another agent. One end names the other. Repeatable.")
    add("--period", metavar="TIME", default="200ms", help="How long a round lasts, for all agents. [default: 200ms]")
    add("--patience", metavar="N", type=int, help="Write a peer off after so many silent rounds; 40, or 2 s if longer.")
    add("--method", metavar="NAME", help=f"{AGENTS_METHOD.name}, unless there is a plug-in.")
    add("--design", metavar="RUN", type=Path, help="Take the method and this id's link weights from this run.")
    add("--plugin", metavar="FILE.py|MODULE", action="append", help="Load update rules from here. Repeatable.")
    add("--exec", metavar="COMMAND", help="Run this program as the rule. It reads and writes lines of JSON.")
    add("--rule-option", metavar="NAME=NUMBER", action="append", help="A number for a plug-in. Repeatable.")
    add("--key", metavar="FILE", type=Path, help="The key file that `keygen` made.")
    add("--insecure", action="store_true", help="Leave loopback with no key: anyone who can reach it is let in.")
    return parser


def _serve(settings: Settings, place: Place, remarks: list[str]) -> None:
    from polyconsensus.node.agent.service import Listener, Service
    from polyconsensus.node.agent.streams import LineWriter

    _fill_closed_streams()
    results = LineWriter(os.dup(1))
    messages = LineWriter(2)
    ended = threading.Event()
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
    """Opens /dev/null for each standard stream that is closed. Otherwise the socket would take its number."""
    for number, stream in enumerate((sys.stdin, sys.stdout, sys.stderr)):
        if stream is None:
            os.dup2(os.open(os.devnull, os.O_RDWR), number)


def _take_readings(service: Service, remark: Callable[[str], None]) -> bool:
    """Passes readings from standard input to the agent until the input ends. Returns whether there was one."""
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
