"""The command that runs one agent, with readings on standard input and estimates on standard output.

Its flags are read by argparse, because typer loads pydantic for that, and an agent would hold those 12 MiB for life.
"""

from __future__ import annotations

import argparse
import json
import os
import re
import shutil
import signal
import socket
import sys
import threading
import time
from collections.abc import Sequence
from pathlib import Path

from polyconsensus._agent import checked_gate, checked_settings, public_errors
from polyconsensus._cli.output import harmless
from polyconsensus.node.agent.member import Round, Settings
from polyconsensus.node.agent.place import Place
from polyconsensus.node.agent.readings import Gate
from polyconsensus.node.agent.service import Listener, Service
from polyconsensus.node.agent.streams import Feed, LineWriter, take_readings
from polyconsensus.node.errors import SetupError
from polyconsensus.node.methods import AGENTS_METHOD
from polyconsensus.node.plugins import command_words, load_plugins, program_source

_EXAMPLES = (
    "--id kitchen --listen 127.0.0.1:7001 --peer 127.0.0.1:7002",
    "--id attic --listen 0.0.0.0:7000 --peer kitchen.local:7000 --key polyconsensus.key",
)
_FLUSH_S = 0.5  # how long leaving waits for a reader that has fallen behind
_SWITCH = {"1": True, "true": True, "yes": True, "0": False, "false": False, "no": False}
# Each flag's value, and its help. One whose help ends so may be given several times.
_REPEATABLE = "Repeatable."
_FLAGS = {
    "id": ("NAME", "This agent's name, which no other may have. [default: the host's name]"),
    "listen": ("HOST:PORT", "The UDP address to listen on."),
    "join": ("HOST:PORT", "Enter the group through this agent, and then choose peers. Repeatable."),
    "peer": ("HOST:PORT", "Keep a fixed link to this agent. One end names the other. Repeatable."),
    "read": ("COMMAND", "Take the readings from this program, and start it again if it ends. No shell is run."),
    "range": ("LO:HI", "Ignore a reading outside this range. Commas separate one range for each column."),
    "max-age": ("TIME", "Leave the group while the last reading is older than this."),
    "status": ("HOST:PORT", "Serve /healthz, and /metrics for Prometheus."),
    "period": ("TIME", "How long a round lasts, for all agents. It must exceed a round trip. [default: 200ms]"),
    "patience": ("N", "Write a peer off after so many silent rounds; 40, or 2 s if longer."),
    "method": ("NAME", f"{AGENTS_METHOD.name}, unless there is a plug-in."),
    "design": ("RUN", "Take the method and this id's link weights from this run."),
    "plugin": ("FILE.py|MODULE", "Load update rules from here. Repeatable."),
    "exec": ("COMMAND", "Run this program as the rule. It reads and writes lines of JSON."),
    "rule-option": ("NAME=NUMBER", "A number for a plug-in. Repeatable."),
    "key": ("FILE", "A key that `keygen` made. All are accepted, the last signs, and SIGHUP rereads them. Repeatable."),
    "insecure": ("", "Leave loopback with no key: anyone who can reach it is let in."),
}


def main(words: Sequence[str]) -> None:
    # argparse would take a range such as -20:60 for a flag.
    words = "\0".join(words).replace("--range\0", "--range=").split("\0") if words else []
    variables = _variables_besides(flag_parser().parse_args(words))
    flags = flag_parser().parse_args([*(word for each in variables.values() for word in each), *words])
    with public_errors():
        try:
            _run(flags)
        except SetupError as error:
            blamed = [_variable(flag) for flag in variables if re.search(rf"--{flag}\b", str(error))]
            raise SetupError(f"{error} (set by {', '.join(blamed)})" if blamed else str(error)) from None


def flag_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        "polyconsensus agent",
        usage="%(prog)s --listen HOST:PORT [OPTIONS]",
        description="Keep the live mean and total of all agents' readings, with no orchestrator.\n"
        "It reads one reading a line, and writes one line of JSON a round.\n"
        "Each flag is also a variable, such as POLYCONSENSUS_MAX_AGE, with commas between repeated values.",
        epilog="Examples:" + "".join(f"\n  polyconsensus agent {example}" for example in _EXAMPLES),
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    for flag, (value, text) in _FLAGS.items():
        if value:
            action, kind = "append" if text.endswith(_REPEATABLE) else "store", int if value == "N" else str
            parser.add_argument(f"--{flag}", metavar=value, action=action, type=kind, help=text)
        else:
            parser.add_argument(f"--{flag}", action="store_true", default=None, help=text)
    return parser


def _variable(flag: str) -> str:
    return f"POLYCONSENSUS_{flag.upper().replace('-', '_')}"


def _variables_besides(given: argparse.Namespace) -> dict[str, list[str]]:
    """Returns the words that the environment stands for, by flag. A flag that is given hides its variable."""
    found = {}
    for flag, (value, text) in _FLAGS.items():
        setting = os.environ.get(_variable(flag), "").strip()
        if not setting or getattr(given, flag.replace("-", "_")) is not None:
            continue
        if value:
            parts = setting.split(",") if text.endswith(_REPEATABLE) else [setting]
            found[flag] = [f"--{flag}={part.strip()}" for part in parts if part.strip()]
        elif setting.lower() not in _SWITCH:
            raise SetupError(f"{_variable(flag)} must be one of {', '.join(_SWITCH)}, not {setting!r}")
        elif _SWITCH[setting.lower()]:
            found[flag] = [f"--{flag}"]
    return found


def _run(flags: argparse.Namespace) -> None:
    if flags.listen is None:
        raise SetupError("an agent needs --listen HOST:PORT, such as --listen 127.0.0.1:7400")
    program = () if flags.read is None else command_words("--read", flags.read)
    if program and shutil.which(program[0]) is None:
        raise SetupError(f"--read names {program[0]!r}, which is no program that can be run. Give its whole path")
    name = socket.gethostname() if flags.id is None else flags.id
    period = "200ms" if flags.period is None else flags.period
    plugins = load_plugins([*(flags.plugin or ()), *program_source(flags.exec)])
    settings, remarks = checked_settings(
        name, period, flags.patience, flags.method, plugins, flags.rule_option or (), flags.design
    )
    keys = [Path(each) for each in flags.key or ()]
    place = Place(flags.listen, flags.peer or (), flags.join or (), keys, bool(flags.insecure), flags.status)
    _serve(settings, place, checked_gate(flags.range, flags.max_age), program, remarks)


def _serve(settings: Settings, place: Place, gate: Gate, program: Sequence[str], remarks: list[str]) -> None:
    def write_round(each: Round) -> None:
        fields = {**each._asdict(), "audit": each.audit and each.audit._asdict(), "time": round(time.time(), 3)}
        results.write(json.dumps({"id": settings.name, **fields}))

    def remark(text: str) -> None:
        messages.write(harmless(text))

    def tell_of_lost_output() -> None:
        service.log.remind("warning: standard output is closed or full, so its lines are lost. The agent goes on")

    _fill_closed_streams()
    results = LineWriter(os.dup(1), is_live=True, on_broken=tell_of_lost_output)
    messages = LineWriter(2, is_live=False)
    ended = threading.Event()
    os.dup2(2, 1)  # what a plug-in prints must not get into the JSON
    service, feed = Service(settings, place, gate, Listener(remark, write_round, ended.set)), None
    try:
        for text in remarks:
            remark(text)
        if sys.stdout is None:
            tell_of_lost_output()
        if program:
            feed = Feed(program, service)
        else:
            threading.Thread(target=_read_input, args=(service, ended), name="polyconsensus input", daemon=True).start()
        _wait(service, ended, place.keys)
    finally:
        for number in signal.SIGINT, signal.SIGTERM:
            signal.signal(number, signal.SIG_IGN)
        service.close()
        if feed is not None:
            feed.close()
        results.close(_FLUSH_S)
        messages.close(_FLUSH_S)
    if service.failure is not None:
        raise service.failure


def _fill_closed_streams() -> None:
    """Opens /dev/null for each standard stream that is closed. Otherwise the socket would take its number."""
    for number, stream in enumerate((sys.stdin, sys.stdout, sys.stderr)):
        if stream is None:
            os.dup2(os.open(os.devnull, os.O_RDWR), number)


def _read_input(service: Service, ended: threading.Event) -> None:
    take_readings(0, service)
    if service.gate.reading:
        service.log.tell("freshness", "note: the input has ended, so no new reading will come")
    else:
        service.failure = SetupError("the input ended before the first reading. Pipe readings in, or give --read")
        ended.set()


def _wait(service: Service, ended: threading.Event, keys: Sequence[Path]) -> None:
    """Waits for the agent to end, and reads the keys again after each SIGHUP."""
    hang_ups: list[int] = []  # not an Event, since a signal's handler must take no lock
    if keys:
        signal.signal(signal.SIGHUP, lambda number, _: hang_ups.append(number))
    # A signal may reach any thread, and then does not interrupt a wait in this one.
    while not ended.wait(0.1):
        if hang_ups:
            hang_ups.clear()
            try:
                service.reload_keys()
                service.log.tell("keys", f"note: the keys have been read again, and {keys[-1]} signs")
            except SetupError as error:
                service.log.tell("keys", f"error: the keys stay as they were: {error}")
