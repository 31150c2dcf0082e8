import pytest

import polyconsensus
from polyconsensus.orchestrator.design import design, request_for
from polyconsensus.orchestrator.engines.simulator import simulate
from polyconsensus.orchestrator.run.state import RunState
from polyconsensus.orchestrator.scenario.checks import make_scenario
from polyconsensus.orchestrator.scenario.experiment import prepare


def test_each_part_of_a_split_network_counts_the_bytes_of_its_own_method():
    def experiment(method):
        faults = ("crash:2@2", "cut:4>5@3..4")
        return prepare(make_scenario(topology="path:6", method=method, fault=faults, tol=0, max_rounds=4))

    def designer(sensors, first_round):
        method = "push-sum" if sensors is not None and 5 in sensors else "standard"
        return design(request_for(experiment(method), sensors, first_round))

    run = RunState(experiment("standard"), designer)
    simulate(run)
    single, double = 10 + 3 * 2, 3 * 4 - 1
    assert (run.round, run.counts.messages, run.counts.bytes) == (4, single + double, 8 * single + 16 * double)


@pytest.mark.parametrize(
    "faults", [{}, {"loss": 0.6}, {"link_failure": 0.6}, {"fault": ["cut:0-1@5..50", "pause:3@9..20"]}]
)
def test_what_is_sent_does_not_depend_on_what_is_delivered(faults):
    result = polyconsensus.simulate("ring:10", method="admm", tol=0, max_rounds=100, **faults)
    assert result.trace["messages_sent"].tolist() == [0] + [20] * 100
    assert result.trace["bytes_sent"].sum() == 8 * 2000
    assert (result.trace["messages"].sum() < 2000) == bool(faults)


@pytest.mark.parametrize(("repair", "sent"), [(True, 8), (False, 6)])
def test_sensors_that_carry_on_still_send_to_one_that_crashed(repair, sent):
    result = polyconsensus.simulate("ring:5", method="standard", fault="crash:0@3", repair=repair, tol=0, max_rounds=4)
    assert result.trace["messages_sent"].tolist() == [0, 10, 10, sent, sent]


def test_only_the_links_of_the_moment_carry_messages():
    result = polyconsensus.simulate("rgg:12", method="standard", redraw=True, tol=0, max_rounds=20)
    assert result.trace["messages_sent"].tolist() == result.trace["messages"].tolist()
