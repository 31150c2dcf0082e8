"""The grid example, against the eigenvalues of its closed loop."""

import numpy as np
import pytest

import polyconsensus
from tests.support import ROOT

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

PLANT = ROOT / "examples/plants/grid.py"
SIZE, ROUND_S, DAMPING, STIFFNESS, GAIN = 6, 0.1, 0.6, 5.0, 1.5
RING = np.roll(np.eye(SIZE), 1, 0) + np.roll(np.eye(SIZE), -1, 0)
ROUNDS = 1600


def simulate(monkeypatch, **settings):
    monkeypatch.chdir(ROOT)
    return polyconsensus.simulate(scenario="examples/grid.toml", plant=PLANT, **settings)


def growth_factor(lag, kappa):
    """Returns the largest eigenvalue in size of one round: the standard method with its ledger, and then the grid.

    The state is the angles, the frequencies, and the estimates and ledgers of the last `lag` + 1 rounds.
    """
    receivers, senders = RING.nonzero()
    reverse = np.lexsort((receivers, senders))
    sizes = [SIZE, SIZE, *[SIZE] * (lag + 1), *[len(senders)] * (lag + 1)]
    angle, frequency, *past = np.split(np.eye(sum(sizes)), np.cumsum(sizes)[:-1])
    estimates, ledgers = past[: lag + 1], past[lag + 1 :]

    pulls = (estimates[lag][senders] - estimates[0][receivers]) / 3
    ledger = ledgers[0] + pulls - kappa * (ledgers[0] + ledgers[lag][reverse])
    estimate = -GAIN * angle + np.eye(SIZE)[:, receivers] @ ledger
    frequency = frequency + ROUND_S * (estimate - STIFFNESS * (2 * angle - RING @ angle) - DAMPING * frequency)
    matrix = np.vstack([angle + ROUND_S * frequency, frequency, estimate, *estimates[:-1], ledger, *ledgers[:-1]])

    eigenvalues = np.linalg.eigvals(matrix)
    is_neutral = abs(eigenvalues - 1) < 1e-9  # a flow round the ring, which changes no estimate
    assert is_neutral.sum() == 1
    return abs(eigenvalues[~is_neutral]).max()


def test_the_frequency_returns_to_nominal_and_the_generators_share_the_load(monkeypatch):
    summary = simulate(monkeypatch, lag=1).summary
    assert summary["status"] == "converged" and summary["peak_error"] > 0.2
    np.testing.assert_allclose(summary["logged"]["frequency"], 0, atol=1e-3)
    np.testing.assert_allclose(summary["logged"]["power"], 1 / SIZE, atol=2e-3)
    assert len(PLANT.read_text().splitlines()) < 60


@pytest.mark.parametrize(("lag", "is_stable"), [(4, True), (5, False)])
def test_the_loop_goes_unstable_at_the_lag_that_its_eigenvalues_give(monkeypatch, lag, is_stable):
    result = simulate(monkeypatch, lag=lag, max_rounds=ROUNDS)
    factor = growth_factor(lag, result.summary["design"]["kappa"])
    assert (factor < 1) == is_stable == (result.status != "diverged")

    earlier, later = np.reshape(result.trace["plant_error"][-ROUNDS // 2 :], (2, -1)).max(axis=1)
    assert np.log(later / earlier) / (ROUNDS // 4) == pytest.approx(np.log(factor), rel=0.15)
