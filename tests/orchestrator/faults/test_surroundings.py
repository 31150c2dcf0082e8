"""What the engines ask of the surroundings, and when."""

import pytest

import polyconsensus
from polyconsensus.orchestrator.faults.surroundings import GivenReadings, Surroundings

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.mark.parametrize("engine", [polyconsensus.simulate, pytest.param(polyconsensus.run, marks=pytest.mark.slow)])
def test_surroundings_that_cannot_be_drawn_ahead_are_asked_for_the_next_round_only(monkeypatch, tmp_path, engine):
    """With `--sync neighbor`, sensors would otherwise be told of 32 rounds at once."""
    at, advance = Surroundings.at, Surroundings.advance
    committed, rounds_ahead = [], set()

    def counting_at(self, round_number):
        rounds_ahead.add(round_number - committed.count(self))
        return at(self, round_number)

    def counting_advance(self, *estimates):
        committed.append(self)
        return advance(self, *estimates)

    monkeypatch.setattr(GivenReadings, "can_be_drawn_ahead", False)
    monkeypatch.setattr(Surroundings, "at", counting_at)
    monkeypatch.setattr(Surroundings, "advance", counting_advance)
    settings = {"method": "standard", "sync": "neighbor", "loss": 0.1, "tol": 0, "max_rounds": 20}
    result = engine("ring:4", fault=["crash:1@5..9"], out=tmp_path / "run", **settings)
    assert result.rounds == committed.count(committed[0]) == 20
    assert rounds_ahead == {1}
