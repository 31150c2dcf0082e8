"""`polyconsensus.Agent`, and the checks that it shares with the `agent` command. Nothing here imports NumPy."""

from __future__ import annotations

import json
import math
import os
import re
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from numbers import Integral, Real
from pathlib import Path
from typing import Any, Self

from polyconsensus.node.agent import readings
from polyconsensus.node.agent.frames import TEXT_LIMIT, is_plain_text
from polyconsensus.node.agent.member import Round, Settings
from polyconsensus.node.agent.place import Place
from polyconsensus.node.agent.recipe import Recipe, without_design
from polyconsensus.node.agent.service import Listener, Service
from polyconsensus.node.agent.tally import Audit
from polyconsensus.node.errors import RuleError, SetupError
from polyconsensus.node.methods import AGENTS_METHOD
from polyconsensus.node.packages import advice_for
from polyconsensus.node.plugins import Plugins, PluginSource, UpdateRule, check_name, load_plugins, program_source
from polyconsensus.orchestrator.errors import RunFailed
from polyconsensus.orchestrator.scenario.settings import rule_options
from polyconsensus.topology.errors import InputError, no_effect

FileName = str | os.PathLike[str]

_UNIT_S = {"s": 1, "m": 60, "h": 3600}
_READ_DESIGN = (
    "import json, sys; sys.path[:] = json.loads(sys.argv[1]); "
    "from polyconsensus.orchestrator.experiments.deployment import main; main(*sys.argv[2:])"
)


class Agent:
    """Keeps the live mean of all agents' readings, in a thread of this program. It joins with its first reading.

    The arguments are the flags of `polyconsensus agent`: see docs/agent.md. A time may also be given in seconds.
    Warnings go to the logger "polyconsensus". If the agent has had to leave, using it raises the error that says why.
    """

    def __init__(  # noqa: PLR0913
        self,
        id: str,
        listen: str,
        peers: str | Sequence[str] = (),
        *,
        reading: float | Sequence[float] | None = None,
        period: str | float = "200ms",
        key: FileName | Sequence[FileName] | None = None,
        insecure: bool = False,
        method: str | type[UpdateRule] | None = None,
        plugins: Sequence[FileName | type[UpdateRule]] = (),
        exec: str | Sequence[FileName] | None = None,
        rule_option: str | Sequence[str] = (),
        design: FileName | None = None,
        patience: int | None = None,
        join: str | Sequence[str] = (),
        range: str | tuple[float, float] | None = None,
        max_age: str | float | None = None,
        status: str | None = None,
    ) -> None:
        import logging

        def log(remark: str) -> None:
            level, _, text = remark.partition(": ")
            levels = {"error": logging.ERROR, "warning": logging.WARNING}
            logging.getLogger("polyconsensus").log(levels.get(level, logging.INFO), text if level in levels else remark)

        self._is_closed = False
        with public_errors():
            first = None if reading is None else readings.from_value(reading)
            sources: list[PluginSource] = [each if isinstance(each, type) else os.fspath(each) for each in plugins]
            if isinstance(method, type):
                sources, method = [*sources, method], check_name(method)
            loaded = load_plugins([*sources, *program_source(exec)])
            settings, remarks = checked_settings(id, period, patience, method, loaded, _listed(rule_option), design)
            keys = [Path(each) for each in ([key] if isinstance(key, str | os.PathLike) else key or ())]
            place = Place(listen, _listed(peers), _listed(join), keys, insecure, status)
            gate = checked_gate(range, max_age)
            if first is not None:
                gate.admit(first, time.monotonic())  # a refusal must come before there is a socket to close
            self._service = Service(settings, place, gate, Listener(log))
        for remark in remarks:
            log(remark)

    @property
    def address(self) -> str:
        """Where it listens, as HOST:PORT. With port 0 the system has chosen one."""
        return self._service.address

    @property
    def status_address(self) -> str | None:
        """Where it serves /healthz and /metrics, as HOST:PORT, if it does."""
        return None if self._service.status is None else self._service.status.address

    @property
    def estimate(self) -> Any:
        """A number, or a list for several columns. It is None before the first round, and without a fresh reading."""
        return self._checked_latest().estimate

    @property
    def audit(self) -> Audit | None:
        """The group's `count`, `sum`, `mean`, `lowest`, `highest` and `error`, and their `age` now, or None."""
        self._checked_latest()
        return self._service.audit

    @property
    def neighbours(self) -> tuple[str, ...]:
        """The ids of the peers that count in the estimate."""
        return self._checked_latest().neighbours

    @property
    def round(self) -> int:
        return self._checked_latest().round

    def set_reading(self, reading: float | Sequence[float]) -> None:
        """Sets the reading from the next round on. One that is refused raises InputError, and changes nothing."""
        self._checked_latest()
        if self._is_closed:
            raise InputError("this agent is closed. Make a new one")
        with public_errors():
            self._service.set_reading(readings.from_value(reading))

    def reload_keys(self) -> None:
        """Reads the key files again. If one cannot be read it raises InputError, and the keys stay as they are."""
        with public_errors():
            self._service.reload_keys()

    def close(self) -> None:
        """Says goodbye to the peers and frees the port. The last estimate can still be read."""
        self._is_closed = True
        self._service.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _checked_latest(self) -> Round:
        """Returns the last round, or raises the error that made the agent leave."""
        if self._service.failure is not None:
            with public_errors():
                raise self._service.failure
        return self._service.latest


@contextmanager
def public_errors() -> Iterator[None]:
    """Raises the sensor's private exceptions as the public ones."""
    try:
        yield
    except SetupError as error:
        raise InputError(str(error)) from None
    except RuleError as error:
        raise RunFailed(f"the update rule failed: {error}") from None


def checked_settings(
    name: str,
    period: str | float,
    patience: int | None,
    method: str | None,
    plugins: Plugins,
    option_texts: Sequence[str],
    design: FileName | None,
) -> tuple[Settings, list[str]]:
    """Returns the agent's settings and the warnings to show, or refuses the arguments."""
    if not isinstance(name, str) or not is_plain_text(name):
        raise SetupError(f"--id must be from 1 to {TEXT_LIMIT} printable characters, not {repr(name)[:80]}")
    if patience is not None and not (isinstance(patience, Integral) and 1 <= patience <= 10**9):
        raise SetupError(f"--patience must be a whole number of rounds, from 1 to 1e9, not {patience!r}")
    period_s = _seconds("--period", period, 3600)
    remarks: list[str]
    if design is None:
        if method is None and len(plugins) > 1:
            raise SetupError(f"the plug-ins are {', '.join(plugins)}. Choose one with --method")
        chosen = next(iter(plugins), AGENTS_METHOD.name) if method is None else method
        recipe, remarks = without_design(chosen, rule_options(option_texts), plugins), []
    elif method is not None or option_texts:
        raise SetupError(no_effect("--rule-option" if method is None else "--method", "with --design, which sets it"))
    else:
        recipe, remarks = _from_run(Path(design), name, plugins)
    if plugins and recipe.rule not in plugins:
        raise SetupError(no_effect("--plugin or --exec", f"with the method {recipe.description}"))
    if not is_plain_text(recipe.description):
        raise SetupError(f"the method's name and options must be at most {TEXT_LIMIT} printable characters")
    settings = Settings(name, recipe, period_s, int(patience or recipe.default_patience(period_s)))
    return settings, [*remarks, *recipe.remarks()]


def checked_gate(bounds: str | tuple[float, float] | None, max_age: str | float | None) -> readings.Gate:
    text = ":".join(map(str, bounds)) if isinstance(bounds, tuple | list) else bounds
    ranges = () if text is None else readings.ranges_from(text)
    return readings.Gate(ranges, math.inf if max_age is None else _seconds("--max-age", max_age, 366 * 86400))


def _listed(texts: str | Sequence[str]) -> list[str]:
    return [texts] if isinstance(texts, str) else list(texts)


def _seconds(flag: str, given: str | float, longest_s: int) -> float:
    seconds = math.nan
    if isinstance(given, Real):
        seconds = float(given)
    elif found := re.fullmatch(r"(\d+\.?\d*|\.\d+)\s*(ms|s|m|h)", str(given).strip().lower()):
        seconds = float(found[1]) / 1000 if found[2] == "ms" else float(found[1]) * _UNIT_S[found[2]]
    if not 0.001 <= seconds <= longest_s:
        raise SetupError(f"{flag} must be from 1ms to {longest_s}s, with its unit, such as 200ms or 5s, not {given!r}")
    return seconds


def _from_run(directory: Path, name: str, plugins: Plugins) -> tuple[Recipe, list[str]]:
    """Returns this agent's recipe from a run directory, and warnings.

    Opening a run takes NumPy and SciPy, so a short-lived process does it, and the agent stays small.
    """
    import subprocess

    command = [sys.executable, "-P", "-c", _READ_DESIGN, json.dumps(list(map(str, sys.path))), str(directory), name]
    done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, text=True, errors="replace")
    if done.returncode:
        if (absent := re.search(r"No module named '(\w+)'", done.stderr)) and (advice := advice_for(absent[1])):
            raise SetupError(f"--design: {advice}")
        raise RunFailed(f"cannot read the design in {directory}:\n{done.stderr.strip()}")
    found = json.loads(done.stdout)
    if "error" in found:
        raise SetupError(found["error"])
    return Recipe(**found["recipe"], plugins=plugins), [f"warning: {text}" for text in found["warnings"]]
