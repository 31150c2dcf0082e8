"""Faults that are injected and ended by hand, on a simulated run that is served between its rounds."""

import pytest

from polyconsensus import InputError
from polyconsensus.orchestrator.engines.simulator import simulate
from polyconsensus.orchestrator.run.controls import Controls
from polyconsensus.orchestrator.run.design_cache import DesignCache
from polyconsensus.orchestrator.run.membership import Change
from polyconsensus.orchestrator.run.observer import MemoryTrace
from polyconsensus.orchestrator.run.state import RunState
from polyconsensus.orchestrator.scenario.checks import make_scenario
from polyconsensus.orchestrator.scenario.experiment import prepare


class ByHand:
    def __init__(self, **settings):
        self.settings = {"topology": "ring:6", "method": "standard", "repair": True, "tol": 0} | settings
        experiment = prepare(make_scenario(**self.settings))
        self.run, self.controls = RunState(experiment, DesignCache(experiment)), Controls()

    def __call__(self, action, *arguments):
        future = getattr(self.controls, action)(*arguments)
        self.controls.serve(self.run, self.run.round + 1)
        return future.result(0)

    def skip(self, rounds):
        """Returns the messages that the last of them delivered. The estimates do not matter here."""
        for _ in range(rounds):
            self.run.commit(self.run.experiment.readings[self.run.epoch().sensors])
        return self.run.row.messages


def test_a_fault_injected_twice_acts_once_and_one_end_ends_it():
    hand = ByHand()
    first = hand("inject", "cut:0-1")
    hand.skip(3)
    second = hand("inject", "cut:1-0")
    assert (second["fault"], "note" in first) == (first["fault"], False) and "already" in second["note"]
    assert hand.skip(1) == 10
    assert hand("end", "cut:0-1") == {"fault": "cut:0-1@1..5", "round": 5}
    assert hand.skip(1) == 12


def test_an_end_takes_every_like_fault_that_acts_or_says_which_remains():
    hand = ByHand(fault=("cut:0-1@2..50", "cut:0-1@90..95"))
    assert "on top of" in hand("inject", "cut:0-1@1..60")["note"]
    hand("inject", "cut:0-1@3..70")
    hand.skip(5)
    assert "cut:0-1@2..50 does the same" in hand("end", "cut:0-1@3..70")["note"]
    assert "note" not in hand("end", "cut:0-1")
    assert (hand.skip(1), hand.skip(84)) == (12, 10)


def test_a_repeating_fault_keeps_its_phase_and_can_be_ended():
    hand = ByHand()
    hand.skip(4)
    assert hand("inject", "cut:0-1@3..6/5") == {"fault": "cut:0-1@8..11/5", "round": 8}
    assert [hand.skip(1) for _ in range(9)] == [12, 12, 12, 10, 10, 10, 12, 12, 10]
    assert hand("end", "cut:0-1")["fault"] == "cut:0-1@8..11/5..14"
    assert {hand.skip(1) for _ in range(9)} == {12}


def test_superseded_readings_expire_and_the_record_gives_the_same_readings():
    hand, in_force = ByHand(fault=("reading:0:-1@2",)), []
    for number in range(600):
        hand("inject", f"reading:{number % 4}:{number}")
        if number % 7:
            in_force.append(hand.run.surroundings.readings_in(hand.run.round + 1).tolist())
            hand.skip(1)
    assert [row[0] for row in in_force[-1][:4]] == [596, 597, 598, 599]
    assert (len(hand.run.faults), len(hand.run.experiment.faults.faults) < 10) == (601, True)
    again = ByHand(fault=tuple(fault.text for fault in hand.run.faults))
    assert [again.run.surroundings.readings_in(number + 1).tolist() for number in range(len(in_force))] == in_force


def test_changes_by_hand_meet_the_draws_that_planned_faults_would():
    hand = ByHand(max_rounds=30)
    for text, rounds in (("loss:0.5@2..4", 6), ("noise:1", 2), ("loss:0.4", 5)):
        hand("inject", text)
        hand.run.planned_in(hand.run.round + 8)  # as real sensors are told of rounds ahead
        hand.skip(rounds)
    hand("end", "loss:0.4")
    traces = []
    for faults, changes in ((), hand.run.changes), (tuple(fault.text for fault in hand.run.faults), ()):
        experiment = prepare(make_scenario(**hand.settings, fault=faults, unforeseen=len(faults)))
        run = RunState(experiment, DesignCache(experiment), [trace := MemoryTrace()])
        simulate(run, changes)
        traces.append([(row.messages, row.checksum) for row in trace.rows])
    assert traces[0] == traces[1]
    assert traces[0][13][0] == hand.run.row.messages < 12


def test_the_share_of_loss_leaves_the_losses_on_named_links_alone():
    hand = ByHand(fault=("loss:0>1:1", "loss:0.5"))
    hand.skip(2)
    hand("set_loss", 0)
    assert hand.skip(1) == 11


def test_a_lost_sensor_cannot_be_crashed():
    hand = ByHand()
    hand.run.apply(Change("sensor_lost", 3))
    with pytest.raises(InputError, match="has lost sensor 3"):
        hand("inject", "crash:3")


def test_changes_wait_in_their_order_while_other_requests_are_answered():
    hand = ByHand()
    futures = [hand.controls.inject("cut:0-1"), hand.controls.pause(), hand.controls.end("cut:0-1")]
    hand.controls.serve(hand.run, 1, may_change_faults=False)
    assert ([future.done() for future in futures], hand.controls.changes_waiting) == ([False, True, False], True)
    hand.controls.serve(hand.run, 5)
    assert futures[2].result(0)["fault"] == "cut:0-1@5..6"
