"""The decoder returns a well-typed message or raises BadFrame, whatever it is given."""

import os
import pickle
import re
import struct
import subprocess
import sys
from typing import get_args

import msgpack
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from polyconsensus.node.errors import BadFrame
from polyconsensus.node.protocol import messages as m
from polyconsensus.node.protocol.encoding import (
    FRAME_LIMIT_BYTES,
    decode,
    decode_plans,
    encode,
    estimate_header,
    estimate_splitter,
    pack,
    with_length,
)
from tests.support import ROOT

whole = st.integers(-(2**63), 2**64 - 1)
real = st.floats(allow_nan=False)
plan = st.none() | st.builds(
    m.Plan,
    st.binary(),
    st.binary(),
    real,
    st.binary(),
    st.binary(),
    real,
    st.binary(),
    absent=st.binary(),
    lags=st.binary(),
    longest_lag=whole,
)
neighbour = st.builds(m.Neighbour, whole, st.text(), st.booleans(), whole)


def tuples(of):
    return st.lists(of, max_size=4).map(tuple)


numbers = st.dictionaries(st.text(), real | whole, max_size=3)
FIELDS = {
    "run": st.integers(0, 2**32 - 1),
    "attempt": st.integers(0, 2**16 - 1),
    "round": st.integers(0, 2**32 - 1),
    "first_round": st.integers(0, 2**32 - 1),
    **dict.fromkeys(("committed", "rounds", "silent_bytes"), st.integers(0, 2**32 - 1)),
    "datagrams": st.none() | st.builds(m.Retries, real, real),
    "key": st.integers(0, 2**63),
    "neighbours": tuples(neighbour),
    "setup": st.builds(
        m.SensorSetup,
        *(st.text(), st.binary(), tuples(st.text()), st.binary(), st.text()),
        *(st.dictionaries(st.text(), real | tuples(real), max_size=3), numbers, whole, whole, whole),
        *(st.booleans(), tuples(whole), whole, st.booleans(), tuples(whole), tuples(whole), st.booleans()),
    ),
    "dropped": st.dictionaries(st.text(), whole, max_size=3),
    "waiting_for": tuples(whole),
}
PLAIN = {int: whole, str: st.text(), bytes: st.binary(), bool: st.booleans(), float: real}
messages = st.one_of(
    st.builds(kind, *(FIELDS[name] if name in FIELDS else PLAIN[of] for name, of in kind.__annotations__.items()))
    for kind in get_args(m.Message)
)
anything = st.recursive(
    st.none() | st.booleans() | whole | real | st.text(max_size=4) | st.binary(max_size=4),
    lambda inner: st.lists(inner, max_size=5) | st.dictionaries(st.text(max_size=2) | whole, inner, max_size=2),
    max_leaves=8,
)


def assert_handled(frame):
    try:
        message = decode(frame)
    except BadFrame as error:
        assert error.args == ("malformed",)
        return
    for name, kind in type(message).__annotations__.items():
        if kind in PLAIN:
            assert type(getattr(message, name)) is kind
    assert encode(decode(encode(message))) == encode(message)


@settings(max_examples=300)
@given(messages)
def test_a_message_survives_the_wire(message):
    decoded = decode(encode(message))
    assert (type(decoded), decoded) == (type(message), message)


@settings(max_examples=500)
@given(st.binary(max_size=64))
def test_random_bytes(frame):
    assert_handled(frame)


@settings(max_examples=300)
@given(messages, st.data())
def test_a_changed_byte(message, data):
    frame = bytearray(encode(message))
    frame[data.draw(st.integers(0, len(frame) - 1))] = data.draw(st.integers(0, 255))
    assert_handled(bytes(frame))


@settings(max_examples=300)
@given(messages, st.data())
def test_a_field_of_another_type(message, data):
    fields = [m.CODES[type(message)], *message]
    fields[data.draw(st.integers(0, len(fields) - 1))] = data.draw(anything)
    assert_handled(msgpack.packb(fields))


@pytest.mark.parametrize(
    "frame",
    [
        b"",
        b"\x91" * 5000 + b"\x00",
        b"\xdd\xff\xff\xff\xff",
        pickle.dumps(m.Stop(1)),
        encode(m.Stop(1)) + b"\x00",
        encode(m.Estimate(1, 1, 1, 1, b""))[:-1],
        pack((m.CODES[m.Estimate], 1, 1, True, 1)),
        pack((m.CODES[m.Estimate], 1, 1, 1, 1, b"inside the array")),
        pack((m.CODES[m.Stop], msgpack.ExtType(1, b"x"))),
    ],
    ids=range(9),
)
def test_what_is_no_message_is_malformed(frame):
    with pytest.raises(BadFrame, match="malformed"):
        decode(frame)


def test_a_frame_over_the_limit_is_not_parsed():
    with pytest.raises(BadFrame, match="oversized"):
        decode(encode(m.Report(1, 1, 1, bytes(FRAME_LIMIT_BYTES))))


def test_a_registration_in_another_protocol_still_gives_its_versions():
    assert decode(msgpack.packb([0, "9.0.0", 7, {"new": "field"}]))[:2] == ("9.0.0", 7)
    assert decode(msgpack.packb([0, "0.2.0", bytes(16), "tcp://127.0.0.1:1", "host", 1]))[:2] == ("0.2.0", 0)


def test_the_frames_are_those_that_the_specification_shows():
    """If this fails, the wire has changed: raise PROTOCOL_VERSION, and rewrite docs/protocol.md and frames.txt."""
    text = (ROOT / "docs/protocol.md").read_text()
    assert f"This is version {m.PROTOCOL_VERSION} " in text
    kinds, examples = set(), (ROOT / "tests/node/frames.txt").read_text()
    for source, digits in re.findall(r"(?m)^([A-Z]\w+\(.*\))\n((?:    [0-9a-f ]+\n)+)", examples):
        message = eval(source, vars(m).copy())
        assert (encode(message), decode(bytes.fromhex(digits))) == (bytes.fromhex(digits), message)
        fields = ", ".join(f"`{name}`" for name in message._fields)
        assert f"| {m.CODES[type(message)]} | `{type(message).__name__}` | {fields} |" in text
        kinds.add(type(message))
    assert kinds == set(get_args(m.Message)) == set(m.CODES)


@given(tuples(plan), st.binary(max_size=16))
def test_plans_survive_the_wire_and_anything_else_is_malformed(plans, junk):
    assert tuple(decode_plans(pack(plans), len(plans))) == plans
    with pytest.raises(BadFrame, match="malformed"):
        decode_plans(pack(plans) + junk, len(plans) + (not junk))


@pytest.mark.slow
@given(messages.filter(lambda message: isinstance(message, m.Estimate)))
def test_the_core_reads_a_frame_as_the_decoder_does(message):
    frame, sized = encode(message), encode(message._replace(payload=with_length(message.payload)))
    for size, whole_frame in [(len(message.payload), frame), (None, sized)]:
        assert estimate_splitter(size)(whole_frame) == (estimate_header(*message[:3]), *message[3:])
        for wrong in (whole_frame[:-1], whole_frame + b"?"):
            with pytest.raises(struct.error):
                estimate_splitter(size)(wrong)


def test_threads_do_not_mix_their_frames_under_the_pure_python_packer():
    script = """
import sys, msgpack
from concurrent.futures import ThreadPoolExecutor
from polyconsensus.node.protocol.encoding import decode, encode
from polyconsensus.node.protocol.messages import Status
assert msgpack.Packer.__module__ == "msgpack.fallback"
sys.setswitchinterval(1e-6)
def survives(run):
    status = Status(run, 1, 1, 1, True, (run,) * 50)
    return all(decode(encode(status)) == status for _ in range(100))
print(all(ThreadPoolExecutor(4).map(survives, range(4))))
"""
    environment = os.environ | {"MSGPACK_PUREPYTHON": "1"}
    assert subprocess.check_output([sys.executable, "-c", script], env=environment, text=True).strip() == "True"
