"""Faults whose window repeats, against sets of rounds that are written out here."""

import random
from itertools import takewhile

import numpy as np
import pytest

from polyconsensus import simulate
from polyconsensus.orchestrator.faults.kinds import Effect
from polyconsensus.orchestrator.faults.model import FaultModel
from polyconsensus.orchestrator.faults.notation import parse_fault, with_rounds
from polyconsensus.topology.network import Network
from tests.support import events

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

PATH, LAST = Network(("0", "1"), np.array([[0, 1]])), 200


def random_crash(rng):
    """Its text, and the rounds up to LAST in which it acts."""
    start, length, gap = rng.randint(0, 20), rng.randint(1, 4), rng.randint(1, 9)
    every, until = length + gap, rng.choice([None, rng.randint(35, 80)])
    rounds = {start + cycle * every + step for cycle in range(LAST) for step in range(length)}
    text = f"crash:0@{start}..{start + length}/{every}" + (f"..{until}" if until else "")
    return text, {number for number in rounds if 0 < number < (until or LAST)}


@pytest.mark.parametrize("seed", range(40))
def test_every_question_about_rounds_agrees_with_the_rounds_written_out(seed):
    rng = random.Random(seed)
    texts, acting = zip(random_crash(rng), random_crash(rng), strict=True)
    model = FaultModel(PATH, faults=tuple(parse_fault(text, PATH) for text in texts))
    fault, crashed = model.faults[0], acting[0] | acting[1]
    windows = takewhile(lambda window: window[0] < LAST, fault.windows())
    assert {number for first, end in windows for number in range(first, min(end, LAST))} == acting[0]
    ended = parse_fault(with_rounds(fault.text, fault.first, 34), PATH)
    assert {number for number in range(LAST) if ended.acts_in(number)} == {each for each in acting[0] if each < 34}
    for number in range(1, 100):
        assert model.crashed_in(number)[0] == (number in crashed)
        assert min(model.next_present(0, number), LAST) == min(set(range(number, LAST + 1)) - crashed)
        change = model.next_change(number, (Effect.MEMBERSHIP,))
        assert change > number
        assert all(len({each in own for each in range(number, min(change, LAST))}) == 1 for own in acting)


@pytest.mark.parametrize("repair", [False, True])
@pytest.mark.parametrize("fault", ["crash:2", "reading:2:50", "cut:1>2", "stuck:2", "lie:2:+3"])
def test_a_window_that_repeats_is_the_same_as_its_windows_one_by_one(fault, repair):
    settings = {"method": "standard", "repair": repair, "tol": 0, "max_rounds": 30} | (
        {"patience": 2} if repair else {}
    )
    repeating = simulate("ring:5", fault=f"{fault}@3..7/9", unforeseen=1, **settings)
    listed = simulate(
        "ring:5", fault=[f"{fault}@{first}..{first + 4}" for first in (3, 12, 21, 30)], unforeseen=4, **settings
    )
    assert repeating.trace["checksum"].tolist() == listed.trace["checksum"].tolist()


def test_a_schedule_that_never_has_the_network_whole_still_converges_and_is_logged_once(tmp_path):
    faults = ["cut:0-1@1..3/3", "cut:1-2@2..4/3", "cut:2-3@3..5/3"]
    result = simulate("path:4", [0, 0, 0, 8], method="standard", fault=faults, out=tmp_path)
    assert (result.status, result.estimates) == ("converged", pytest.approx([2] * 4))
    assert [event["round"] for event in events(tmp_path) if event["kind"].startswith("fault")] == [1, 2, 3]
