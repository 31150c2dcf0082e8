"""Starts real sensors by the clock, and then follows them. No round waits for anything that is done here."""

from __future__ import annotations

import contextlib
import math
import time

import numpy as np

from polyconsensus.node.protocol import messages as m
from polyconsensus.node.protocol.encoding import encode
from polyconsensus.node.transport.addresses import stays_on_machine
from polyconsensus.orchestrator.engines.sockets.assignments import plan_bytes
from polyconsensus.orchestrator.engines.sockets.barrier import attempt as barrier
from polyconsensus.orchestrator.engines.sockets.barrier.batches import LOCKSTEP
from polyconsensus.orchestrator.engines.sockets.barrier.diagnosis import describe_silent
from polyconsensus.orchestrator.engines.sockets.barrier.pacing import Pacing
from polyconsensus.orchestrator.engines.sockets.clock.incarnations import Changes, Incarnation, Incarnations
from polyconsensus.orchestrator.engines.sockets.clock.timeliness import Timeliness, safe_period_s
from polyconsensus.orchestrator.engines.sockets.processes.control_socket import Answer, ControlSocket
from polyconsensus.orchestrator.engines.sockets.processes.placement import (
    NO_RETURN,
    RESTART_TIMEOUT_S,
    Placement,
    announce,
)
from polyconsensus.orchestrator.errors import RunFailed, rule_failure
from polyconsensus.orchestrator.faults.deliveries import period_text
from polyconsensus.orchestrator.faults.kinds import Effect
from polyconsensus.orchestrator.run.controls import WATCHED_PERIOD_S, Controls
from polyconsensus.orchestrator.run.state import RunState
from polyconsensus.orchestrator.scenario.experiment import Experiment
from polyconsensus.orchestrator.verdict.network_checker import SUCCESSES
from polyconsensus.topology.number_text import figure

_CHORES_S = 0.02  # of listening, between two turns of committing rounds and serving requests
_UNTIMED_ROUND_S = 0.05  # is assumed for a round that waits, if none could be timed
_LEAD_S, _LEAD_S_PER_SENSOR = 0.05, 0.001  # before round 1, so that every sensor is told of it in time
_NOTICE_S = 0.3  # how far ahead of the sensors a change is placed, so that it reaches them in time
_EXPLAIN_AFTER_S = 1.0  # of silence, after which the live page is told whom the trace waits for


class ClockSupervisor:
    def __init__(self, run: RunState, control: ControlSocket, placement: Placement, controls: Controls | None) -> None:
        control.takes_large_frames = True
        self._run, self._control, self._placement = run, control, placement
        self._scenario, self._network = run.experiment.scenario, run.experiment.network
        self._incarnations = Incarnations(run, control)
        self._changes = None if controls is None else Changes(run, self._incarnations, controls)
        self._report_bytes = 8 * run.report_width
        self._newest = 0  # the latest round that any sensor has reported
        self._committed_at = 0.0  # by `ControlSocket.listened_s`
        self._started_at = time.monotonic()
        self._explanation = ""

    @staticmethod
    def largest_frame(experiment: Experiment) -> tuple[int, str]:
        return 2 * plan_bytes(experiment, 1), "the report of what it heard"

    def run(self) -> None:
        run = self._run
        self._placement.follow_plan()
        barrier_round_s = self._time_barrier()
        self._settle_period(barrier_round_s)
        timeliness = Timeliness(run, barrier_round_s, stays_on_machine(self._control.endpoint))
        self._start()
        while run.verdict is None and not timeliness.is_hopeless:
            self._listen()
            while run.verdict is None and self._has_next_round():
                self._commit(timeliness)
            if run.verdict is None:
                self._do_chores()
        if (complaint := timeliness.complaint()) is not None:
            if run.verdict not in SUCCESSES and timeliness.is_overloaded:
                raise RunFailed(complaint)
            run.warn(complaint)

    def _settle_period(self, barrier_round_s: float | None) -> None:
        """Chooses the period if none was given, or warns of one that is shorter than a round that waits."""
        run = self._run
        measured_s = safe_period_s(barrier_round_s or _UNTIMED_ROUND_S)
        if self._scenario.period is None:
            if self._changes is not None and measured_s < WATCHED_PERIOD_S:
                run.choose_period(WATCHED_PERIOD_S, "slow enough to be watched")
            else:
                run.choose_period(measured_s, "measured on these sensors")
        # Over UDP the timed rounds may have been waiting for dropped datagrams, which the clock does not do.
        elif barrier_round_s is not None and barrier_round_s > run.period_s and self._scenario.transport != "udp":
            taken = f"a round that waits takes {figure(1e3 * barrier_round_s)} ms here"
            way_out = f"--period {period_text(measured_s)} would do"
            announce(run, f"warning: {taken}, so messages will miss this period. {way_out}")

    def _time_barrier(self) -> float | None:
        """Times a few rounds with a barrier, and returns the seconds of one, or None if a fault got in the way.

        Their results are discarded, and such a fault is handled when the real rounds meet it.
        """
        with contextlib.suppress(barrier.Disruption):
            attempt = barrier.Attempt(1, self._run, self._control, LOCKSTEP, Pacing(self._run, None))
            attempt.greet()
            return attempt.time_rounds()
        return None

    def _start(self) -> None:
        incarnations, sensors = self._incarnations, self._run.epoch().sensors.tolist()
        incarnations.begin(sensors, 1)
        allowance_s = self._scenario.round_timeout + barrier.GREETING_S_PER_LINK * len(self._network.links)
        while any(
            not (incarnation.is_ready or incarnation.end)
            and self._control.listened_s - incarnation.heard_at < allowance_s
            for incarnation in incarnations.values()
        ):
            self._listen()
        incarnations.release_more(0)
        self._started_at = time.monotonic() + _LEAD_S + _LEAD_S_PER_SENSOR * len(sensors)
        for sensor in sensors:
            incarnations.set_clocks([sensor], max(0.0, self._started_at - time.monotonic()))
            incarnations[sensor].heard_at = self._control.listened_s + self._started_at - time.monotonic()
        self._committed_at = self._control.listened_s
        self._run.start_clock()

    def _listen(self) -> None:
        until = time.monotonic() + _CHORES_S
        while time.monotonic() < until:
            if (received := self._control.receive(10)) is not None and (reason := self._take(*received)):
                self._control.dropped[reason] += 1

    def _take(self, sensor: int, message: Answer) -> str | None:
        """Takes in one message, and returns the reason if it is dropped."""
        incarnation = self._incarnations.get(sensor)
        if incarnation is None or incarnation.end:
            return None
        if isinstance(message, m.Farewell) or message.attempt != incarnation.attempt:
            return None
        if isinstance(message, m.Status):
            if message.serial == self._incarnations.hold_serial:
                incarnation.held_at = message.round
            return None
        if isinstance(message, m.Heard):
            if message.round != incarnation.reported + 1 or message.round > self._control.released:
                return "unexpected"
            if len(message.marks) != self._network.degrees[sensor] or len(message.estimate) != self._report_bytes:
                return "malformed"
            incarnation.reports[message.round] = message, time.monotonic() - self._started_at
            incarnation.reported, self._newest = message.round, max(self._newest, message.round)
        elif isinstance(message, m.Failure):
            incarnation.failure, incarnation.end = (message.round, message.text), "its rule failed"
        elif isinstance(message, m.Ready):
            incarnation.is_ready = True
        elif isinstance(message, m.Starting) and self._control.listened_s - self._committed_at > barrier.START_LIMIT_S:
            raise barrier.slow_start(self._network.ids[sensor])
        incarnation.heard_at = self._control.listened_s
        return None

    def _has_next_round(self) -> bool:
        """Settles who takes part in the next round, and returns whether all of them have reported it."""
        run, incarnations, upcoming = self._run, self._incarnations, self._run.round + 1
        for sensor in list(incarnations):
            if incarnations.last_round(sensor) < upcoming:
                self._placement.crash(sensor)
                del incarnations[sensor]
            elif run.lost[sensor] and incarnations[sensor].first_round == upcoming:
                self._placement.rejoin(sensor)
        awaited = False
        timeout_s = self._timeout_s()
        for sensor in np.flatnonzero(run.wanted()).tolist():
            if (incarnation := incarnations.get(sensor)) is not None and upcoming in incarnation.reports:
                continue
            if incarnation is not None and incarnation.failure is not None:
                raise rule_failure(self._network.ids[sensor], *incarnation.failure)
            if cause := self._absence(incarnation, timeout_s):
                incarnations.pop(sensor, None)
                self._placement.lose(sensor, cause)
            else:
                awaited = True
        return not awaited and bool(run.wanted().any())

    def _absence(self, incarnation: Incarnation | None, timeout_s: float) -> str:
        """Returns why a sensor whose report is missing counts as lost, or "" while the report may still come."""
        if incarnation is None:
            is_late = self._control.listened_s - self._committed_at > max(timeout_s, RESTART_TIMEOUT_S)
            return NO_RETURN if is_late else ""
        has_reported = incarnation.reported >= incarnation.first_round
        since = incarnation.heard_at if has_reported else max(incarnation.heard_at, self._committed_at)
        is_silent = self._control.listened_s - since > timeout_s
        return incarnation.end or (f"it has been silent for {timeout_s:.3g} s" if is_silent else "")

    def _timeout_s(self) -> float:
        """Returns how long a sensor may be silent: the run's timeout, and four periods of the slowest clock."""
        rates = [fault.clock_rate or 1.0 for fault in self._run.experiment.faults.with_effect(Effect.TIMING)]
        return self._scenario.round_timeout + 4 * self._run.period_s / min([1.0, *rates])

    def _commit(self, timeliness: Timeliness) -> None:
        run = self._run
        numbers, deliveries, late = self._incarnations.take_round()
        timeliness.observe(deliveries, late)
        for change in timeliness.link_changes():
            run.apply(change)
        run.commit(numbers, deliveries)
        self._committed_at, self._explanation = self._control.listened_s, ""

    def _do_chores(self) -> None:
        """Serves requests, releases more rounds, brings sensors back, and probes those whose reports are missing."""
        run, incarnations, control = self._run, self._incarnations, self._control
        soon = max(self._newest, run.round) + 2 + math.ceil(_NOTICE_S / run.period_s)
        period_s = run.period_s
        is_held = self._changes is not None and self._changes.serve(soon, control.listened_s)
        if run.period_s != period_s:
            incarnations.set_clocks(list(incarnations), math.inf)
        if not is_held:
            incarnations.release_more(max(self._newest, run.round))
            if control.registry.spares:
                self._bring_back(soon)
        awaited = [sensor for sensor, incarnation in incarnations.items() if incarnation.reported <= run.round]
        if control.listened_s - control.last_disconnect_s < barrier.SUSPICION_S:
            for sensor in awaited:
                incarnations.send(sensor, encode(m.Probe(control.run, 0, 0)))
        if awaited and self._changes and not is_held:
            self._explain(awaited)
        is_empty = not incarnations and not control.registry.spares and not run.wanted().any()
        if is_empty and self._control.listened_s - self._committed_at > self._scenario.heal_timeout + self._timeout_s():
            raise RunFailed(f"every sensor is gone in round {run.round + 1}")

    def _explain(self, awaited: list[int]) -> None:
        """Tells those who watch whose reports the trace is waiting for, unless they know."""
        if self._control.listened_s - self._committed_at > _EXPLAIN_AFTER_S + 2 * self._run.period_s:
            text = f"round {self._run.round + 1:,} is waiting for {describe_silent(self._network, awaited)}"
            if text != self._explanation:
                self._explanation = text
                announce(self._run, text)

    def _bring_back(self, soon: int) -> None:
        """Gives spare processes to the sensors whose planned return is near, and then to those that were lost."""
        run, model = self._run, self._run.experiment.faults
        for sensor in range(self._network.size):
            if sensor not in self._incarnations and not run.lost[sensor]:
                first_round = model.next_present(sensor, run.round + 1)
                if first_round <= soon + math.ceil(1 / run.period_s) and self._placement.fill([sensor]) is not None:
                    self._begin(sensor, int(first_round))
        if not self._incarnations and self._placement.awaits_stragglers():
            return
        first_round = soon if run.wanted().any() else run.round + 1
        for sensor in self._placement.place_lost(first_round):
            self._begin(sensor, first_round)

    def _begin(self, sensor: int, first_round: int) -> None:
        """Starts a sensor that returns. Its neighbours' messages set its clock, so its own timer is set late."""
        self._incarnations.begin([sensor], first_round)
        self._incarnations.set_clocks([sensor], max(0, first_round - self._newest + 1) * self._run.period_s)
