"""The simulator: every sensor in this process, with no sockets and no waiting."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from node.plugins import Plugins
from orchestrator import interrupts
from orchestrator.course import Course
from orchestrator.design import Design
from orchestrator.designs import DesignBook
from orchestrator.exchange import start_exchange
from orchestrator.faults.schedule import RoundFaults
from orchestrator.membership import Change, Epoch, Part
from orchestrator.plugin_exchange import PluginExchange
from orchestrator.preparation import prepare
from orchestrator.recorder import Recorder
from orchestrator.scenario import Scenario
from topology.network import Floats

_Step = Callable[[RoundFaults], Floats]


@dataclass(frozen=True)
class Outcome:
    status: str
    rounds: int
    relative_error: float
    messages: int
    design: Design


def simulate_in_memory(
    scenario: Scenario, plugins: Plugins | None = None, recorders: Sequence[Recorder] = ()
) -> Outcome:
    experiment = prepare(scenario)
    course = Course(experiment, DesignBook(experiment), recorders)
    simulate(course, plugins or {})
    assert course.verdict is not None
    return Outcome(course.verdict, course.round, course.row.relative_error, course.tally.messages, course.design)


def simulate(
    course: Course, plugins: Plugins, changes: Iterable[tuple[int, Change]] = (), last_round: int | None = None
) -> None:
    """Runs to the verdict or to `last_round`, meeting each of a real run's unplanned `changes` in its round."""
    pending = deque(changes)
    epoch, step = None, None
    course.start_clock()
    with np.errstate(all="ignore"):  # overflow is the verdict's business
        while course.round != last_round:
            interrupts.check()
            while pending and pending[0][0] <= course.round + 1 and course.verdict in (None, "partitioned"):
                course.apply(pending.popleft()[1])
            if course.verdict is not None or (course.changes and not course.wanted().any()):
                return
            if step is None or course.epoch() is not epoch:
                epoch = course.epoch()
                step = _start(epoch, course.experiment.readings, plugins)
            course.commit(step(course.faults_in(course.round + 1)))


def _start(epoch: Epoch, readings: Floats, plugins: Plugins) -> _Step:
    steps = [_start_part(part, readings[part.sensors], epoch.first_round, plugins) for part in epoch.parts]
    if len(steps) == 1:
        return steps[0]
    order = np.argsort(np.concatenate([part.sensors for part in epoch.parts]))
    return lambda faults: np.concatenate([step(faults) for step in steps])[order]


def _start_part(part: Part, readings: Floats, first_round: int, plugins: Plugins) -> _Step:
    if part.design.program.rule is None:
        return PluginExchange(part, readings, first_round, plugins).step
    exchange = start_exchange(part.network, part.design.program, readings)
    return lambda faults: exchange.step(part.own(faults))
