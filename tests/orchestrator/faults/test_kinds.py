"""Every kind in the table of faults, so that a new one is tested as soon as it has a record."""

from contextlib import nullcontext
from dataclasses import replace
from itertools import islice

import numpy as np
import pytest

import polyconsensus
from polyconsensus.node.methods import METHODS
from polyconsensus.orchestrator.engines.simulator import simulate
from polyconsensus.orchestrator.experiments.replay import replay
from polyconsensus.orchestrator.faults.draws import draw_faults
from polyconsensus.orchestrator.faults.kinds import KINDS, Effect
from polyconsensus.orchestrator.faults.model import FaultModel
from polyconsensus.orchestrator.faults.notation import parse_fault, with_rounds
from polyconsensus.orchestrator.run.design_cache import DesignCache
from polyconsensus.orchestrator.run.state import RunState
from polyconsensus.orchestrator.scenario.experiment import prepare
from polyconsensus.orchestrator.scenario.settings import Scenario
from polyconsensus.topology.network import Network
from tests.support import trace

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

NETWORK = Network(tuple("01234567"), np.column_stack(np.triu_indices(8, 1)))
MAY_SET = {
    Effect.SILENCE: {"down", "lost"},
    Effect.DISTORTION: {"noise", "quantum"},
    Effect.FORGERY: {"stuck", "lies", "noise"},
    Effect.LAG: {"lag", "longest_lag", "lost"},
    Effect.TIMING: {"delay_s", "slow_s", "clock_rate"},
    Effect.MEMBERSHIP: set(),
    Effect.READING: set(),
}


def example(kind, first, end):
    return with_rounds(KINDS[kind].example, first, end)


@pytest.mark.parametrize("kind", KINDS)
def test_a_kind_does_only_what_its_effect_says_and_as_often(kind):
    fault = parse_fault(example(kind, 1, None), NETWORK)
    rounds = list(islice(draw_faults(FaultModel(NETWORK, faults=(fault,)), 1), 500))
    fields = {name for name, value in vars(rounds[0]).items() if np.ndim(value) or value} - {"touched", "touched_links"}
    assert fields <= MAY_SET[fault.effect] and bool(fields) == bool(MAY_SET[fault.effect])
    assert fault.is_random == any(repr(each) != repr(rounds[0]) for each in rounds[1:10])
    if fault.effect is Effect.SILENCE:
        silent = np.array([each.silent_arcs(NETWORK) for each in rounds])
        named = np.ones(56, bool) if fault.arcs is None else fault.arcs
        assert not silent[:, ~named].any()
        assert 1 - silent[:, named].mean() == pytest.approx(fault.delivered_share, abs=0.02)
        assert fault.is_one_way(NETWORK) == (silent != silent[:, NETWORK.arcs.reverse]).any()


def test_an_unknown_effect_is_an_error():
    with pytest.raises(ValueError, match="melts"):
        replace(KINDS["cut"], effect="melts")


@pytest.mark.parametrize("sync", ["barrier", "clock"])
@pytest.mark.parametrize("method", METHODS)
def test_every_method_runs_under_every_kind_or_is_refused_for_a_known_reason(method, sync):
    """The faults are unforeseen, so runs can share their designs, which cost far more than the rounds."""
    designers = {}
    cases = [(kind, None) for kind in KINDS] + [("crash", False), ("reading", False)]
    for kind, repair in cases:
        is_repaired = repair is None and method != "w-msr" and (sync == "clock" or kind == "reading")
        is_refused = (
            (kind == "clock" and sync == "barrier")
            or (kind == "reading" and sync == "clock" and not is_repaired)
            or (method in ("sea", "finite-time") and is_repaired)
            or (method == "adaptive" and repair is False)
        )
        settings = {"method": method, "sync": sync, "repair": repair, "tol": 0, "max_rounds": 5, "unforeseen": 1}
        with pytest.raises(polyconsensus.InputError) if is_refused else nullcontext():
            experiment = prepare(Scenario(topology="complete:8", fault=(example(kind, 2, 4),), **settings))
            run = RunState(experiment, designers.setdefault(experiment.scenario.wants_repair, DesignCache(experiment)))
            simulate(run)
            assert (run.round, run.verdict) == (5, "completed"), kind


def test_w_msr_is_told_why_it_cannot_take_a_new_reading_by_the_clock():
    with pytest.raises(polyconsensus.InputError, match=r"only when all sensors start again.*--sync barrier"):
        polyconsensus.simulate("complete:4", method="w-msr", sync="clock", fault=["reading:2:5@3"])


@pytest.mark.slow
@pytest.mark.parametrize("by_clock", [False, True])
def test_every_kind_fires_on_both_engines_and_replays(tmp_path, by_clock):
    kinds = [kind for kind in KINDS if by_clock or not KINDS[kind].sets_clock]
    faults = [example(kind, 2 + 3 * place, 5 + 3 * place) for place, kind in enumerate(kinds)]
    settings = {"method": "standard", "fault": faults, "tol": 0, "max_rounds": 3 * len(kinds) + 5}
    if by_clock:
        settings |= {"sync": "clock", "period": "80ms"}
    for engine in (polyconsensus.run, polyconsensus.simulate):
        result = engine("complete:8", out=tmp_path / engine.__name__, **settings)
        assert result.status == "completed"
        assert set(result.summary["faults"]["planned"]) == set(faults)
        assert replay(tmp_path / engine.__name__, {}).identical
    if not by_clock:
        assert trace(tmp_path / "run") == trace(tmp_path / "simulate")
