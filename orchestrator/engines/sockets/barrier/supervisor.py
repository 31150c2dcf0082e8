"""Takes real sensors through a run, one attempt after another."""

from __future__ import annotations

from dataclasses import replace

from polyconsensus.orchestrator.engines.sockets.assignments import plan_bytes, rounds_in_a_frame
from polyconsensus.orchestrator.engines.sockets.barrier.attempt import Attempt, Disruption
from polyconsensus.orchestrator.engines.sockets.barrier.batches import LOCKSTEP, RUNNING_AHEAD
from polyconsensus.orchestrator.engines.sockets.barrier.pacing import Pacing
from polyconsensus.orchestrator.engines.sockets.processes.control_socket import ControlSocket
from polyconsensus.orchestrator.engines.sockets.processes.placement import Placement, announce
from polyconsensus.orchestrator.errors import RunFailed, rule_failure
from polyconsensus.orchestrator.faults.kinds import Effect
from polyconsensus.orchestrator.run.controls import Controls
from polyconsensus.orchestrator.run.membership import Change
from polyconsensus.orchestrator.run.state import RunState
from polyconsensus.orchestrator.scenario.experiment import Experiment

_FRUITLESS_ATTEMPTS = 20  # in a row, before the run fails. One more is allowed for each sensor, as each may die


class Supervisor:
    def __init__(self, run: RunState, control: ControlSocket, placement: Placement, controls: Controls | None) -> None:
        self._run, self._control, self._placement = run, control, placement
        self._scenario, self._network = run.experiment.scenario, run.experiment.network
        self._pacing = Pacing(run, controls)
        batch_rounds = min(RUNNING_AHEAD.batch_rounds, rounds_in_a_frame(run.experiment))
        runs_ahead = self._scenario.sync != "barrier" and run.surroundings.can_be_drawn_ahead
        self._pace = replace(RUNNING_AHEAD, batch_rounds=batch_rounds) if runs_ahead else LOCKSTEP
        self._attempts = self._fruitless = 0
        self._attempt: Attempt | None = None

    @staticmethod
    def largest_frame(experiment: Experiment) -> tuple[int, str]:
        """Returns the bytes that one round of one sensor may need, and what needs them."""
        model = experiment.faults
        has_noise = any(fault.is_random for fault in model.with_effect(Effect.DISTORTION))
        # A lie needs an array of its own, and one that shifts a value travels as noise.
        return plan_bytes(experiment, 2 if model.with_effect(Effect.FORGERY) else int(has_noise)), "its noise"

    def run(self) -> None:
        run = self._run
        while run.verdict is None or (run.verdict == "partitioned" and self._heals()):
            self._placement.follow_plan()
            if not run.wanted().any():
                if not self._heals():
                    raise RunFailed(f"every sensor is gone in round {run.round + 1}; {self._last_change()}")
                continue
            try:
                self._run_attempt()
            except Disruption as disruption:
                self._recover(disruption)

    def _run_attempt(self) -> None:
        self._attempts += 1
        attempt = self._attempt = Attempt(self._attempts, self._run, self._control, self._pace, self._pacing)
        attempt.greet()
        self._run.start_clock()
        while attempt.run_batch():
            self._fruitless = 0
            if self._take_back():
                return
        self._fruitless = 0

    def _recover(self, disruption: Disruption) -> None:
        run = self._run
        if disruption.failure is not None:
            sensor, failure = disruption.failure
            if failure.round <= run.round + 1:
                raise rule_failure(self._network.ids[sensor], failure.round, failure.text)
            self._pace = LOCKSTEP  # the sensor had run ahead, and the run may end before that round
        run.log(run.round + 1, "round_abandoned", attempt=self._attempts)
        for sensor, cause in disruption.lost.items():
            self._placement.lose(sensor, cause)
        for link in sorted(disruption.cut):
            run.apply(Change("link_cut", link, "a message that was sent did not arrive"))
        self._fruitless += 1
        if self._fruitless > _FRUITLESS_ATTEMPTS + self._network.size:
            raise RunFailed(
                f"round {run.round + 1} was abandoned {self._fruitless} times; {self._last_change()}. "
                "If the machines are overloaded, raise --round-timeout"
            )

    def _take_back(self) -> bool:
        """Lets in the links that have healed and the sensors that have returned. Returns whether there were any."""
        greeted = set() if self._attempt is None else self._attempt.healed
        healed = [link for link in sorted(greeted) if self._run.cut[link]]
        greeted.clear()
        for link in healed:
            self._run.apply(Change("link_healed", link, "its two ends greeted each other"))
        placed = self._placement.place_lost(self._run.round + 1)
        for sensor in placed:
            self._placement.rejoin(sensor)
        return bool(placed or healed)

    def _heals(self) -> bool:
        """Waits for a split that nobody planned to heal. Returns whether anything changed before the timeout."""
        run, timeout_s = self._run, self._scenario.heal_timeout
        if run.round >= self._scenario.max_rounds or not (run.lost.any() or run.cut.any()):
            return False
        announce(run, f"the network is broken; it has {timeout_s:g} s to heal")
        deadline = self._control.listened_s + timeout_s
        while True:
            if self._attempt is not None and run.wanted().any():
                self._attempt.listen()
            else:
                self._control.receive()
            if self._pacing.serve(run.round + 1):
                return True
            is_coming_back = self._control.registry.spares or (self._attempt is not None and self._attempt.healed)
            if is_coming_back and self._placement.awaits_stragglers():
                continue
            if self._take_back():
                return True
            if self._control.listened_s >= deadline:
                return False

    def _last_change(self) -> str:
        lost = [change for _, change in self._run.changes if change.kind == "sensor_lost"]
        if not lost:
            return "every sensor still answers"
        return f"the last to be lost was sensor {self._network.ids[lost[-1].place]}: {lost[-1].cause}"
