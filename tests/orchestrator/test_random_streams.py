"""The known values were drawn by the first release, under NumPy 2.2."""

import re

import numpy as np
import pytest

from polyconsensus import simulate
from polyconsensus.orchestrator import random_streams
from polyconsensus.orchestrator.random_streams import FixedGenerator, checksum_of_draws, stream
from tests.support import ROOT


@pytest.fixture(params=["as installed", "after NumPy has changed"])
def any_numpy(request, monkeypatch):
    if request.param != "as installed":
        monkeypatch.setattr(random_streams, "_numpy_draws_as_we_do", lambda: False)


def test_a_seed_gives_the_draws_that_it_always_gave(any_numpy):
    rng = stream(7, "faults", "noise", 1)
    drawn = [*rng.random(2), *rng.standard_normal(2)]
    assert drawn == [0.33348126090302455, 0.592562711982167, 0.23838194253645104, -1.0597904080448621]
    assert checksum_of_draws(type(rng)) == 2641053787


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_run_keeps_its_bits(any_numpy):
    faults = ["noise:0.1", "burst:0.1:0.3", "loss:0.1"]
    result = simulate("er:9:0.5", method="standard", seed=11, fault=faults, tol=0, max_rounds=30)
    assert result.trace["checksum"][-1] == 1006898838


def test_draws_do_not_depend_on_how_they_are_grouped():
    whole, in_pieces = (FixedGenerator(np.random.PCG64(3)) for _ in range(2))
    pieces = [in_pieces.standard_normal(size % 7) for size in range(3500)]
    assert np.concatenate(pieces).tolist() == whole.standard_normal(10_500).tolist()


def test_a_changed_method_is_noticed():
    class Changed(np.random.Generator):
        def standard_normal(self, size=None):
            return np.clip(super().standard_normal(size), -3.7, 3.7)

    assert checksum_of_draws(Changed) != checksum_of_draws(FixedGenerator)


def test_nothing_that_a_replay_draws_comes_from_another_method():
    others = {name for name in dir(np.random.Generator) if name[0] != "_"} - {"random", "standard_normal"}
    call = re.compile(rf"(rng|stream\(.*\))\.({'|'.join(others)})\(")
    sources = [path for folder in ("topology", "orchestrator") for path in (ROOT / folder).rglob("*.py")]
    # A search draws its schedules with Python's own `random`, and a replay reads them from the scenario.
    sources = [path for path in sources if path.parent.name != "falsify"]
    assert [path.name for path in sources if call.search(path.read_text())] == []
