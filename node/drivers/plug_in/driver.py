"""Runs a plug-in for one sensor: its links, its messages, and the way back to an earlier round.

A round changes the rule in place. To go back, the driver takes the rule's last copy, or starts it anew if it cannot be
copied, and runs the rounds since then again.
"""

from __future__ import annotations

import os
import weakref
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain, compress, islice, repeat, zip_longest
from operator import add
from typing import IO, Any

import msgpack

from polyconsensus.node.drivers.base import Driver, Inbox
from polyconsensus.node.drivers.plug_in import link_ends, payloads
from polyconsensus.node.drivers.plug_in.inspection import NEIGHBOUR_LOST, has_hook
from polyconsensus.node.drivers.plug_in.instance import Host, Instance
from polyconsensus.node.drivers.plug_in.link_ends import LinkEnd, Outcome
from polyconsensus.node.drivers.plug_in.python_rule import PythonRule
from polyconsensus.node.errors import RuleError
from polyconsensus.node.plugins import Plugin, Program
from polyconsensus.node.protocol.encoding import unpack_floats
from polyconsensus.node.protocol.messages import OUT_OF_RANGE, Plan, SensorSetup
from polyconsensus.node.rules.health import LIVE, STATUS

_NO_PLAN = Plan()
_HISTORY_BYTES = 1 << 15  # once it has heard this much, copying a rule costs less than keeping the messages
_ROUNDS_IN_MEMORY = 256
_NOT_REPEATABLE = (
    "a round was abandoned, so the rule was started again and given the same input, but its estimate in round {} was "
    "another. Take all randomness from the seed that it is given, and use no clock"
)

_Said = tuple[Sequence[str], Sequence[bytes]]  # the receivers, and a payload for each


class _History:
    """Keeps what a rule was given in each round since its last copy.

    A rule that cannot be copied needs all its rounds, so the older ones go to a temporary file.
    """

    def __init__(self) -> None:
        self._recent: list[Any] = []
        self._file: IO[bytes] | None = None

    def add(self, record: Any) -> None:
        self._recent.append(record)
        if len(self._recent) == _ROUNDS_IN_MEMORY:
            if self._file is None:
                import tempfile

                self._file = tempfile.TemporaryFile()  # noqa: SIM115
                weakref.finalize(self, self._file.close)
            self._file.seek(0, os.SEEK_END)
            self._file.writelines(map(msgpack.packb, self._recent))
            self._recent.clear()

    def first(self, count: int) -> Iterator[Any]:
        if self._file is None:
            return islice(self._recent, count)
        self._file.seek(0)
        return islice(chain(msgpack.Unpacker(self._file, use_list=False), self._recent), count)


@dataclass(slots=True)
class _State:
    instance: Instance | None  # None once a later round has taken it over
    round: int
    reading: bytes
    ends: Sequence[LinkEnd]  # by slot, for a rule that is told of lost neighbours
    said: _Said = ((), ())  # what it sent when it last had a receiver. A stuck sensor sends that again
    copy: _State | None = None  # the latest copy, or None if the only way back is to start anew
    history: _History = field(default_factory=_History)  # of the rounds since then
    history_bytes: int = 0


class PluginDriver(Driver):
    copies_every = 1  # the rounds from one copy of the rule to the next
    goes_on_from_copies = False  # for formats 1 and 2, where a closure over `self` kept seeing the first instance

    def __init__(self, plugin: Plugin, setup: SensorSetup, host: Host = Host()) -> None:  # noqa: B008
        self._plugin, self._host = plugin, host
        self._columns = len(setup.reading) // 8
        can_repair = setup.repair and has_hook(plugin, NEIGHBOUR_LOST)
        self._patience = int(setup.repair["patience"]) if can_repair else 0
        self._started: Instance | None = None
        self._can_copy = host.goes_back
        self._set_links(setup)

    def start(self, rounds_done: int) -> _State:
        setup = self._setup
        if self._started is not None:
            self._started.close()
        if isinstance(self._plugin, Program):
            from polyconsensus.node.drivers.plug_in.program import ProgramRule

            self._started = ProgramRule(self._plugin, setup, self._weights, self._receivers, self._host)
        else:
            self._started = PythonRule(self._plugin, setup, self._weights, self._receivers)
        ends = [LinkEnd(setup.first_round)] * len(setup.neighbours) if self._patience else []
        return self._copied(_State(self._started, setup.first_round - 1, setup.reading, ends))

    def open_round(self, state: _State, plan: Plan | None) -> tuple[Any, Sequence[bytes]]:
        plan = plan or _NO_PLAN
        instance, state.instance = state.instance or self._instance_at(state), None
        reading, weights = None, self._weights
        if plan.reading and unpack_floats(plan.reading) != unpack_floats(state.reading):
            reading = plan.reading
        if plan.weights:
            weights = dict(zip(weights, unpack_floats(plan.weights), strict=True))
        in_use, receivers = weights, self._receivers
        if state.ends or plan.absent:
            in_use = dict(compress(weights.items(), self._in_use(state.ends, plan)))
            receivers = tuple(name for name in receivers if name in in_use)
        sent = instance.open(state.round + 1, in_use, receivers, reading)
        said = (receivers, sent) if receivers else state.said
        if plan.stuck and state.said[0]:
            said, sent = state.said, _said_again(state.said, receivers)
        if len(sent) < len(weights):  # the other slots get an empty payload
            sent = list(map(dict(zip(receivers, sent, strict=True)).get, weights, repeat(b"")))
        frames = list(map(add, map(link_ends.header, state.ends), sent)) if state.ends else sent
        return (state, instance, reading or state.reading, weights, sent, said), frames

    def close_round(self, opened: Any, inbox: Inbox, plan: Plan | None) -> tuple[_State, bytes]:
        before, instance, reading, weights, sent, said = opened
        plan = plan or _NO_PLAN
        round_number = before.round + 1
        ends, arrived, changes = before.ends, inbox, None
        if ends:
            outcomes = self._link_outcomes(ends, inbox, plan, round_number)
            ends, arrived = [each.end for each in outcomes], [each.payload for each in outcomes]
            changes = {name: each for name, each in zip(weights, outcomes, strict=True) if each.is_lost or each.is_back}
            if instance.hears_of_links_first:
                _tell_of_links(instance, changes, weights)
                changes = None
            elif changes:
                arrived = [None if name in changes else each for name, each in zip(weights, arrived, strict=True)]
        try:
            heard, heard_bits = payloads.decode_all(weights, arrived)
        except payloads.BadMessage as error:
            raise instance.message_error(str(error)) from None
        if plan.noise or plan.quantum or plan.lies:
            self._distort(instance, heard, plan)
        receivers = len(self._receivers)
        if plan.absent:
            sent = [b"" if code else payload for payload, code in zip(sent, plan.absent, strict=True)]
            receivers = plan.absent.count(0)
        traffic = payloads.traffic_report(len(heard), heard_bits, sent, receivers, self._setup.largest_degree)
        instance.update(heard)
        if changes:
            _tell_of_links(instance, changes, weights)
        estimate = instance.estimate()
        state = _State(instance, round_number, reading, ends, said, before.copy, before.history)
        if self._host.goes_back:
            state.history.add((plan, tuple(inbox), estimate))
            state.history_bytes = before.history_bytes + len(b"".join(filter(None, inbox)))
            if round_number % self.copies_every == 0 or state.history_bytes > _HISTORY_BYTES:
                self._copied(state)
        return state, estimate + traffic

    def go_back(self, state: _State) -> None:
        if state.instance is not None:
            return
        if (copy := state.copy) is not None and copy.instance is not None:
            again = replace(copy, instance=copy.instance.copy(), copy=copy, history=_History())
        else:
            again = self.start(0)
        for fields, inbox, estimate in state.history.first(state.round - again.round):
            plan = Plan(*fields)
            again, numbers = self.close_round(self.open_round(again, plan)[0], inbox, plan)
            if not self._can_copy and not numbers.startswith(estimate):
                raise RuleError(_NOT_REPEATABLE.format(again.round))
        state.instance, state.copy, state.history = again.instance, again.copy, again.history

    def resume(self, state: _State, setup: SensorSetup, former_slots: Sequence[int | None]) -> _State:
        instance, former_neighbours = self._instance_at(state), self._setup.neighbours
        self._set_links(setup)
        ends = []
        if self._patience:
            for slot, neighbour in enumerate(former_neighbours):
                if slot not in former_slots and state.ends[slot].is_open:
                    instance.lose(neighbour)
            ends = [link_ends.unheard(setup.first_round) if slot is None else state.ends[slot] for slot in former_slots]
        return self._copied(_State(instance, setup.first_round - 1, state.reading, ends))

    def link_health(self, state: _State) -> Sequence[float]:
        return [end.health[STATUS] for end in state.ends] or [LIVE] * len(self._weights)

    def close(self, waits: bool = True) -> None:
        if self._started is not None:
            self._started.close(waits)

    def _set_links(self, setup: SensorSetup) -> None:
        self._setup = setup
        self._weights = dict(zip(setup.neighbours, unpack_floats(setup.weights), strict=True))
        self._receivers = tuple(name for slot, name in enumerate(setup.neighbours) if slot not in setup.unreachable)

    def _in_use(self, ends: Sequence[LinkEnd], plan: Plan) -> list[bool]:
        """Returns, for each slot, whether the neighbour is in range and not written off."""
        return [code != OUT_OF_RANGE and (end is None or end.is_open) for end, code in zip_longest(ends, plan.absent)]

    def _link_outcomes(self, ends: Sequence[LinkEnd], inbox: Inbox, plan: Plan, round_number: int) -> list[Outcome]:
        """Returns what the round does to each link. Silence does not count against a neighbour that is out of range."""
        return [
            Outcome(end) if code == OUT_OF_RANGE else link_ends.after_round(end, frame, round_number, self._patience)
            for end, frame, code in zip_longest(ends, inbox, plan.absent)
        ]

    def _instance_at(self, state: _State) -> Instance:
        if state.instance is None:
            self.go_back(state)
        assert state.instance is not None
        return state.instance

    def _copied(self, state: _State) -> _State:
        """Gives the state a copy of its rule to go back to, if the rule can be copied, and returns it."""
        if self._can_copy and (copy := self._instance_at(state).copy()) is not None:
            state.history, state.history_bytes = _History(), 0
            state.copy = _State(copy, state.round, state.reading, state.ends, state.said)
            state.instance = None if self.goes_on_from_copies else state.instance
        else:
            self._can_copy = False
        return state

    def _distort(self, instance: Instance, heard: dict[str, Any], plan: Plan) -> None:
        """Applies noise, quantisation and lies to the messages that were heard."""
        size = 8 * self._columns
        for slot, neighbour in enumerate(self._weights):
            if neighbour in heard:
                noise, lie = (each[slot * size : (slot + 1) * size] for each in (plan.noise, plan.lies))
                try:
                    message = instance.with_floats(heard[neighbour])
                    heard[neighbour] = payloads.distorted(message, noise, plan.quantum, lie)
                except payloads.BadMessage as error:
                    raise instance.message_error(f"the message from {neighbour} is refused: {error}") from None


def _said_again(said: _Said, receivers: Sequence[str]) -> list[bytes]:
    """Returns a stuck sensor's payloads. A new receiver gets what all former ones got, or none if theirs differed."""
    former = dict(zip(*said, strict=True))
    to_new = said[1][0] if len(set(said[1])) == 1 else b""
    return [former.get(name, to_new) for name in receivers]


def _tell_of_links(instance: Instance, changes: dict[str, Outcome], weights: dict[str, float]) -> None:
    for neighbour, outcome in changes.items():
        if outcome.is_lost:
            instance.lose(neighbour)
        if outcome.is_back:
            instance.regain(neighbour, weights[neighbour])
