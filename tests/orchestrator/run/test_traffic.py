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
