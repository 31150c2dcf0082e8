"""Designs that many trials share. A design follows from its request alone, so equal requests need only one."""

from __future__ import annotations

import hashlib
import pickle
from collections.abc import Iterator, Mapping
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from polyconsensus.orchestrator.design import Design, Request, request_for
from polyconsensus.orchestrator.errors import RunFailed
from polyconsensus.orchestrator.run.design_cache import design_interruptibly
from polyconsensus.orchestrator.run.membership import Designer
from polyconsensus.orchestrator.scenario.experiment import Experiment
from polyconsensus.topology.errors import InputError
from polyconsensus.topology.network import Indices

# A refusal can cost as much as a design, so it is shared too.
Outcome = Design | InputError | RunFailed
_MOST_KEPT = 256


class SharedDesigns:
    """Keeps the designs that were used last."""

    def __init__(self) -> None:
        self._kept: dict[bytes, Outcome] = {}

    def keep(self, key: bytes, outcome: Outcome) -> None:
        self._kept.pop(key, None)
        self._kept[key] = outcome
        if len(self._kept) > _MOST_KEPT:
            del self._kept[next(iter(self._kept))]

    def designer(self, experiment: Experiment) -> Designer:
        def design_for(sensors: Indices | None, first_round: int) -> Design:
            request = trial_request(experiment, sensors, first_round)
            key = key_of(request)
            self.keep(key, outcome := self._kept.get(key) or outcome_of(request))
            if isinstance(outcome, Exception):
                raise type(outcome)(str(outcome))
            return outcome

        return design_for


def trial_request(experiment: Experiment, sensors: Indices | None = None, first_round: int = 1) -> Request:
    """Returns the request for a trial's design. Nobody reads a trial's forecast, unless a requirement names it."""
    is_required = any("design." in text for text in experiment.scenario.require)
    return request_for(experiment, sensors, first_round, shows_forecast=is_required)


def outcome_of(request: Request) -> Outcome:
    try:
        return design_interruptibly(request)
    except (InputError, RunFailed) as error:
        return error.with_traceback(None)


def key_of(request: Request) -> bytes:
    return hashlib.sha256(b"".join(_parts(request))).digest()


def _parts(value: Any) -> Iterator[bytes]:
    """Yields bytes that identify a value. A pickle of the whole would include whatever its objects have cached."""
    if is_dataclass(value):
        yield from _parts([type(value).__name__, *(getattr(value, field.name) for field in fields(value))])
    elif isinstance(value, Mapping | list | tuple):
        yield pickle.dumps((type(value).__name__, len(value)))
        for item in value.items() if isinstance(value, Mapping) else value:
            yield from _parts(item)
    elif isinstance(value, np.ndarray):
        yield pickle.dumps((value.dtype.str, value.shape)) + value.tobytes()
    else:
        yield pickle.dumps(value)
