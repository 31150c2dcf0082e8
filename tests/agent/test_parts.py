"""The small parts of an agent, each by itself."""

import queue
from contextlib import closing

import pytest

from polyconsensus import UpdateRule
from polyconsensus.node.agent import frames, readings
from polyconsensus.node.agent.member import Settings
from polyconsensus.node.agent.membership import Claims
from polyconsensus.node.agent.place import Contact, Place
from polyconsensus.node.agent.recipe import without_design
from polyconsensus.node.agent.service import Listener, Service, _draw
from polyconsensus.node.agent.streams import LINE_LIMIT_BYTES, lines_of
from polyconsensus.node.errors import SetupError
from polyconsensus.node.plugins import load_plugins
from tests.support import DEADLINE_S


class KeepsItsReading(UpdateRule):
    name = "keeps-its-reading"

    def start(self, reading):
        self.estimate = reading

    def update(self, inbox):
        pass

    def on_neighbour_lost(self, neighbour):
        pass


def test_claims_come_ever_less_often_until_they_are_ten_seconds_apart():
    claims, times = Claims("me", 1, 0.0), []
    for now in (step / 4 for step in range(160)):
        if claims.is_due(3, now):
            times.append(now)
            claims.next_regular(now)
    assert times == [0, 0.5, 1.5, 3.5, 7.5, 15.5, 25.5, 35.5]


def test_a_claim_is_remembered_for_thirty_seconds():
    claims, heard = Claims("me", 1, 0.0), frames.Claim(0, 0, 2, 1, 0, 0.0, "other")
    assert claims.is_new(heard, 0.0)
    claims.next_regular(29.0)
    assert not claims.is_new(heard, 29.0)
    claims.next_regular(31.0)
    assert claims.is_new(heard, 31.0)


def test_a_plug_in_is_warned_only_of_the_hook_that_it_lacks():
    recipe = without_design(KeepsItsReading.name, {}, load_plugins([KeepsItsReading]))
    (remark,) = recipe.remarks()
    assert "has no method on_reading_changed" in remark


def test_a_reading_has_from_one_to_a_thousand_columns():
    assert [len(readings.from_value([1] * count)) for count in (1, 1000)] == [1, 1000]
    for count in 0, 1001:
        with pytest.raises(SetupError, match="from 1 to 1,000 columns"):
            readings.from_value([1] * count)


def test_a_line_that_is_too_long_is_dropped_and_those_around_it_are_kept(tmp_path):
    longest = b"2" * LINE_LIMIT_BYTES
    (tmp_path / "lines").write_bytes(b"1\n" + longest + b"\n" + longest * 2 + b"\n3")
    with open(tmp_path / "lines", "rb") as file:
        assert list(lines_of(file.fileno())) == [b"1", longest, None, b"3"]


def test_incarnations_are_drawn_from_63_bits():
    drawn = {_draw() for _ in range(64)}
    assert len(drawn) == 64 and 2**60 < max(drawn) < 2**63


@pytest.mark.parametrize(("host", "port"), [("*", 7400), ("0.0.0.0", 7400), ("127.0.0.1", 0)])
def test_a_peer_that_cannot_be_dialled_is_refused(host, port):
    with pytest.raises(SetupError, match="no address that can be dialled"):
        Contact("--peer", f"{host}:{port}", "127.0.0.1")


def test_a_peer_must_have_the_family_of_the_listening_address_unless_that_serves_both():
    Contact("--peer", "127.0.0.1:7400", "127.0.0.1")
    Contact("--peer", "127.0.0.1:7400", "::")
    with pytest.raises(SetupError, match="is an IPv6 address"):
        Contact("--peer", "[::1]:7400", "127.0.0.1")


def test_a_service_reports_its_rounds_and_each_remark_once_and_only_a_programs_errors():
    rounds, remarks = queue.SimpleQueue(), []
    settings = Settings("alone", without_design("adaptive", {}, {}), 0.01, 40)
    place = Place("127.0.0.1:0", (), (), (), False, None)
    with closing(Service(settings, place, readings.Gate(), Listener(remarks.append, rounds.put))) as service:
        service.set_reading((4.0,))
        assert rounds.get(timeout=DEADLINE_S).estimate == 4.0
        for _ in range(2):
            service.log.remind("once")
        for stream in "stdout", "stderr":
            service._pass_on_errors(stream, f"{stream}\n".encode())
    assert remarks == ["once", "stderr"]
