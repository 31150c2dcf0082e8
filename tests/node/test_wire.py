"""The decoder returns a well-typed message or raises BadFrame, whatever it is given."""

import pickle
from typing import get_args

import msgpack
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from polyconsensus.node.errors import BadFrame
from polyconsensus.node.protocol import messages as m
from polyconsensus.node.protocol.encoding import (
    FRAME_LIMIT_BYTES,
    ROUND,
    decode,
    encode,
    estimate_header,
    pack,
    plain_release,
)

whole = st.integers(-(2**63), 2**64 - 1)
real = st.floats(allow_nan=False)
value = real | st.binary(max_size=24)
plan = st.none() | st.builds(m.Plan, st.binary(), st.binary(), st.binary(), real, st.binary())
neighbour = st.builds(m.Neighbour, st.text(), whole, st.text(), real, st.booleans())


def tuples(of):
    return st.lists(of, max_size=4).map(tuple)


FIELDS = {
    "payload": value | tuples(value),
    "plans": tuples(plan),
    "neighbours": tuples(neighbour),
    "parameters": st.dictionaries(st.text(), real | tuples(real), max_size=3),
    "dropped": st.dictionaries(st.text(), whole, max_size=3),
    "waiting_for": tuples(whole),
}
PLAIN = {int: whole, str: st.text(), bytes: st.binary(), bool: st.booleans()}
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
    fields = msgpack.unpackb(encode(message))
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
        encode(m.Estimate(1, 1, 1, 1, 2.0))[:-1],
        encode(m.Estimate(1, 1, True, 1, 2.0)),
        encode(m.Estimate(1, 1, 1, 1, "2.0")),
        encode(m.Estimate(1, 1, 1, 1, msgpack.ExtType(1, b"x"))),
    ],
    ids=range(9),
)
def test_what_is_no_message_is_malformed(frame):
    with pytest.raises(BadFrame, match="malformed"):
        decode(frame)


def test_a_frame_over_the_limit_is_not_parsed():
    with pytest.raises(BadFrame, match="oversized"):
        decode(encode(m.Report(1, 1, 1, bytes(FRAME_LIMIT_BYTES))))


def test_another_release_s_registration_still_gives_its_version():
    assert decode(msgpack.packb([0, "9.0.0", {"new": "field"}])).version == "9.0.0"


@given(
    st.integers(1, 2**32 - 1), st.integers(1, 10**6), st.integers(0, 2**63), st.integers(0, 10**9), FIELDS["payload"]
)
def test_an_estimate_built_from_its_header_is_ordinary_msgpack(run, attempt, key, round_number, payload):
    frame = estimate_header(run, attempt, key) + ROUND.pack(round_number) + pack(payload)
    assert decode(frame) == m.Estimate(run, attempt, key, round_number, payload)


@settings(max_examples=300)
@given(st.builds(m.Release, st.just(1), st.just(2), whole, whole, FIELDS["plans"]), st.data())
def test_a_plain_release_is_one_that_the_decoder_reads_alike(release, data):
    fields = msgpack.unpackb(encode(release))
    if data.draw(st.booleans()):
        fields[data.draw(st.integers(3, 5))] = data.draw(anything)
    elif not any(release.plans):
        assert plain_release(encode(release), 1, 2) is not None
    if (found := plain_release(frame := msgpack.packb(fields), 1, 2)) is not None:
        assert decode(frame) == m.Release(1, 2, *found[:2], (None,) * len(found[2]))
