"""The tags of datagrams, and a core that is fed damaged ones."""

import hashlib
import random
from collections import Counter
from contextlib import closing

import pytest

from polyconsensus.node.errors import BadFrame, SetupError
from polyconsensus.node.protocol import messages as m
from polyconsensus.node.protocol.encoding import encode, pack_floats
from polyconsensus.node.transport.datagrams import DatagramSocket, Seal
from polyconsensus.node.transport.keys import Key
from tests.node.core.test_waiting import KEYS, Sensor

KEY, OTHER_KEY = Key(b"s" * 40), Key(b"t" * 40)
FRAME = encode(m.Estimate(1, 1, KEYS[0], 1, pack_floats([12])))


def damaged(frame, rng):
    place = rng.randrange(len(frame))
    flipped = frame[:place] + bytes([frame[place] ^ 1 << rng.randrange(8)]) + frame[place + 1 :]
    junk = rng.randbytes(rng.randint(1, 40))
    return rng.choice([flipped, flipped, frame[:place], frame + junk, junk, frame[:1] + junk])


def test_the_tag_is_the_one_that_the_specification_gives_and_covers_every_bit():
    seal, rng = Seal(KEY), random.Random(0)
    datagram = FRAME + hashlib.blake2b(FRAME, key=b"s" * 40, digest_size=16, person=b"polyconsensus-1").digest()
    assert seal.open(datagram) == FRAME
    for wrong in [FRAME, FRAME + Seal(OTHER_KEY).tag(FRAME), *(damaged(datagram, rng) for _ in range(5000))]:
        with pytest.raises(BadFrame, match="unauthenticated"):
            seal.open(wrong)


@pytest.mark.parametrize("seed", range(3))
def test_a_damaged_frame_is_dropped_or_is_a_well_formed_message(seed):
    """With no key, a changed number cannot be noticed. So the round goes on only for a frame with its own heading."""
    rng, reasons = random.Random(seed), Counter()
    kinds = [FRAME, bytes([m.CODES[m.Resent]]) + FRAME[1:], encode(m.Resend(1, 1, KEYS[0], 1))]
    for _ in range(2000):
        sensor, frame = Sensor(), damaged(rng.choice(kinds), rng)
        sensor.release(0, 1, 1)
        sensor.take(frame)
        is_whole = len(frame) == len(FRAME) and frame[0] in (7, 23) and frame[1:25] == FRAME[1:25]
        assert sensor.core.waiting_for() == ((1,) if is_whole else (0, 1)), frame.hex()
        reasons += sensor.dropped
    assert set(reasons) == {"malformed", "unexpected", "other_run", "non_neighbour", "stale"}


@pytest.mark.parametrize("key", [None, KEY])
def test_the_largest_frame_arrives_whole_and_a_larger_one_is_refused(key):
    with closing(DatagramSocket("127.0.0.1", 0, key, Counter())) as socket:
        largest, address = random.Random(0).randbytes(65_491), ("127.0.0.1", socket.port)
        socket.send(address, largest)
        assert socket.receiver(65_491)() == largest
        with pytest.raises(SetupError, match="65,492 bytes does not fit in a UDP datagram"):
            socket.send(address, largest + b"?")
