"""Whatever arrives, in whatever order, a sensor sends and counts the same with its fast lane as without."""

import random
from collections import Counter, deque

import pytest
import zmq

from polyconsensus.node import session
from polyconsensus.node.protocol import messages as m
from polyconsensus.node.protocol.encoding import ROUND, decode, encode, estimate_header, pack, pack_floats

RUN, ATTEMPT, KEYS, ROUNDS = 77, 3, (11, 2**62, 5), 24


class Script:
    """Stands in for the socket: plays frames, and keeps what is sent."""

    def __init__(self, frames):
        self.parts, self.sent, self.dropped = deque(part for pair in frames for part in pair), [], Counter()
        self.through_the_lane = 0

    def dial(self, endpoint, heartbeat=False):
        return b"control"

    def send(self, route, frame):
        self.sent += [route, frame]

    def receive(self, _timeout_ms):
        return self.parts.popleft(), self.parts.popleft()

    def whole(self, frame):
        return frame

    def events(self):
        return []

    def bare_calls(self, _timeout_ms):
        def receive():
            if not self.parts:
                raise zmq.Again
            return self.parts.popleft()

        def send(part, _flags):
            self.through_the_lane += 1
            self.sent.append(part)

        return receive, send


def estimate(slot, round_number, payload, attempt=ATTEMPT):
    return b"peer", estimate_header(RUN, attempt, KEYS[slot]) + ROUND.pack(round_number) + pack(payload)


def traffic(seed):
    draw = random.Random(seed)
    neighbours = tuple(m.Neighbour(str(key), key, "", draw.random() / 3, False) for key in KEYS)
    assign = m.Assign(
        RUN, ATTEMPT, 0, True, "me", pack_floats([10.0]), "history", {"alpha": (0.5, -1.0, 1.5)}, neighbours
    )
    opening = [(b"control", encode(assign)), *((b"to %d" % key, encode(m.Hello(RUN, key, 1))) for key in KEYS)]
    one_down = m.Plan(bytes([0, m.HEARS_NOTHING | m.SENDS_NOTHING, 0]), b"", b"", 0.0, b"")
    timed, batch = [], draw.choice([1, 4])
    for first in range(1, ROUNDS + 1, batch):
        plans = tuple(one_down if draw.random() < 0.2 else None for _ in range(batch))
        release = m.Release(RUN, ATTEMPT, max(first - batch, 0), first, plans)
        for copy in [release, *draw.sample([release, release._replace(attempt=2), release._replace(run=1)], 1)]:
            timed.append((first, (b"control", encode(copy))))
    for number in range(1, ROUNDS + 1):
        frames = [estimate(slot, number, draw.random()) for slot in range(len(KEYS))]
        strays = [
            estimate(0, number, 1e9),
            estimate(1, number + 40, 1e9),
            estimate(2, number, 1e9, attempt=2),
            estimate(0, number, 2**60),
            estimate(0, number, bytes(7)),
            (b"peer", frames[0][1][:-1]),
            (b"control", b"\xc1"),
        ]
        timed += [(number + draw.uniform(-2, 2), frame) for frame in frames + draw.sample(strays, 2)]
    ordered = [frame for _, frame in sorted(timed, key=lambda entry: entry[0])]
    return [*opening, *ordered, (b"control", encode(m.Stop(RUN)))]


def served(frames):
    script = Script(frames)
    assert session.Session(script, "tcp://127.0.0.1:1", "", {}).serve(lambda: False) == m.Stop(RUN)
    sent = [(route, decode(frame)) for route, frame in zip(script.sent[::2], script.sent[1::2], strict=True)]
    return [pair for pair in sent if not isinstance(pair[1], m.Register)], script.through_the_lane


@pytest.mark.parametrize("seed", range(40))
def test_the_lane_changes_nothing(seed, monkeypatch):
    fast, through_the_lane = served(traffic(seed))
    monkeypatch.setattr(session, "FastLane", lambda *_: None)
    slow, none = served(traffic(seed))
    assert fast == slow
    assert through_the_lane > none == 0
    assert sum(len(message.estimates) for _, message in fast if isinstance(message, m.Report)) == 8 * ROUNDS
    assert fast[-1][1].dropped["unexpected"]
