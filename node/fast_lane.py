"""The commonest round, written out in one loop: a linear rule on one float, with no fault planned.

Sensors that share a core find its caches cold in every round, and then each function called costs microseconds.
This loop does what `Session`, `Rounds` and `LinearDriver` do together, on the same state, and leaves every other
frame and round to them. tests/node/test_fast_lane.py checks it against them.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import zmq

from polyconsensus.node.drivers import LinearDriver
from polyconsensus.node.protocol.encoding import (
    CODES,
    FLOAT,
    FLOAT64,
    RUN_AHEAD_ROUNDS,
    float_estimate_layout,
    pack,
    plain_release,
)
from polyconsensus.node.protocol.messages import HEARS_NOTHING, Release, Report
from polyconsensus.node.rounds import Rounds
from polyconsensus.node.transport.router import FIRST_PART, LAST_PART

_ONE_PLAIN_ROUND = (None,)


class FastLane:
    def __init__(
        self, rounds: Rounds, driver: LinearDriver, run: int, attempt: int, control: bytes, headers: Sequence[bytes]
    ) -> None:
        self._rounds, self._driver, self._run, self._attempt, self._control = rounds, driver, run, attempt, control
        self._headers, self._slot_of_header = headers, {header: slot for slot, header in enumerate(headers)}
        self._layout = float_estimate_layout(run, attempt)

    def run(
        self, receive: Callable[[], bytes], send: Callable[[bytes, int], object], routes: Sequence[bytes]
    ) -> tuple[bytes, bytes] | None:
        """Returns a route and frame that it cannot handle. Returns None for such a round, or after a silence."""
        rounds, control, slot_of_header = self._rounds, self._control, self._slot_of_header
        outlets = list(zip(routes, self._headers, strict=True))
        states, inboxes, releases, estimates = rounds.states, rounds.inboxes, rounds.releases, rounds.estimates
        message, update, weights = self._driver.rule.message, self._driver.rule.update, self._driver.weights
        size, pack_estimate, unpack_estimate = self._layout.size, self._layout.pack, self._layout.unpack
        run, attempt, slots = self._run, self._attempt, len(weights)
        release_code, report_code = CODES[Release], CODES[Report]
        every_slot = tuple(range(slots))
        while True:
            current = rounds.finished + 1
            if not rounds.is_open and releases:
                if releases[0][1][len(estimates)] is not None:
                    return None
                sent = message(states[rounds.finished])
                for route, header in outlets:
                    send(route, FIRST_PART)
                    send(pack_estimate(header, current, FLOAT64, sent), LAST_PART)
                if current not in inboxes:
                    inboxes[current] = [None] * slots
                rounds.opened, rounds.plan, rounds.silent = (states[rounds.finished], sent), None, b""
                rounds.is_open, rounds.missing = True, inboxes[current].count(None)
                rounds.frames_sent += slots

            if rounds.is_open and not rounds.missing:
                if rounds.plan is not None:
                    return None
                (state, sent), pull, inbox = rounds.opened, 0.0, inboxes.pop(current)
                for slot in every_slot:
                    pull = pull + weights[slot] * (inbox[slot] - sent)
                state = states[current] = update(state, pull)
                rounds.finished, rounds.is_open = current, False
                estimates.append(FLOAT.pack(state[0]))
                if len(estimates) == len(releases[0][1]):
                    send(control, FIRST_PART)
                    send(pack((report_code, run, attempt, releases.pop(0)[0], b"".join(estimates))), LAST_PART)
                    estimates.clear()
                continue

            try:
                route, frame = receive(), receive()
            except zmq.Again:
                return None
            if route == control:
                if rounds.committed + 1 == rounds.released == rounds.finished and frame == pack(
                    (release_code, run, attempt, rounds.finished, current, _ONE_PLAIN_ROUND)
                ):  # the barrier's usual release, which is cheaper to write than to read
                    del states[rounds.committed]
                    rounds.committed, rounds.released = rounds.finished, current
                    releases.append((current, _ONE_PLAIN_ROUND))
                    continue
                if (release := plain_release(frame, run, attempt)) is None or not rounds.release(*release):
                    return route, frame
                continue
            if len(frame) != size:
                return route, frame
            header, round_number, mark, value = unpack_estimate(frame)
            if mark != FLOAT64 or header not in slot_of_header or not 0 <= round_number - current < RUN_AHEAD_ROUNDS:
                return route, frame
            if round_number not in inboxes:
                inboxes[round_number] = [None] * slots
            inbox, slot = inboxes[round_number], slot_of_header[header]
            is_awaited = rounds.is_open and round_number == current
            if inbox[slot] is not None or (is_awaited and rounds.silent and rounds.silent[slot] & HEARS_NOTHING):
                return route, frame
            inbox[slot] = value
            rounds.missing -= is_awaited
