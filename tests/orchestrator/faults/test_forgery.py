"""Sensors that are stuck or lie, and noise on named messages."""

import numpy as np
import pytest

import polyconsensus
from polyconsensus.orchestrator.experiments.replay import replay
from tests.support import trace

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

READINGS = np.array([0.0, 10, 20, 70])


def by_hand(rounds, forge):
    """The standard method on a ring of four. `forge` takes the round, the arc and all that the sender meant to send."""
    history = [READINGS]
    for number in range(1, rounds + 1):
        own = history[-1]
        heard = [[forge(number, j, i, [x[j] for x in history]) for j in ((i - 1) % 4, (i + 1) % 4)] for i in range(4)]
        history.append((own + np.sum(heard, axis=1)) / 3)
    return history[-1]


@pytest.mark.parametrize(
    ("fault", "forge"),
    [
        ("stuck:1@3..6", lambda t, j, i, meant: meant[1] if j == 1 and 3 <= t < 6 else meant[-1]),
        ("stuck:1", lambda t, j, i, meant: meant[0] if j == 1 else meant[-1]),
        ("lie:1:1000@2", lambda t, j, i, meant: 1000 if j == 1 and t >= 2 else meant[-1]),
        ("lie:1:-5", lambda t, j, i, meant: -5 if j == 1 else meant[-1]),
        ("lie:1:+-5", lambda t, j, i, meant: meant[-1] - 5 * (j == 1)),
        (
            ["lie:1>0:0", "lie:1>2:+10"],
            lambda t, j, i, meant: {(1, 0): 0, (1, 2): meant[-1] + 10}.get((j, i), meant[-1]),
        ),
        (["stuck:1@2", "lie:1>0:7@4..5"], lambda t, j, i, meant: 7 if (t, j, i) == (4, 1, 0) else meant[-(j != 1)]),
    ],
)
def test_exactly_these_messages_are_forged(fault, forge):
    result = polyconsensus.simulate("ring:4", READINGS, method="standard", fault=fault, tol=0, max_rounds=8)
    assert result.estimates == pytest.approx(by_hand(8, forge))


def test_a_lie_gives_one_number_for_all_columns_or_one_for_each():
    def heard(lie):
        settings = {"method": "standard", "fault": lie, "tol": 0, "max_rounds": 1}
        return (2 * polyconsensus.simulate("path:2", [[0, 0], [1, 2]], **settings).estimates[0]).tolist()

    assert [heard(lie) for lie in ("lie:1:6", "lie:1:6,8", "lie:1:+6,+8")] == [[6, 6], [6, 8], [7, 10]]


def test_noise_on_one_sensor_reaches_only_its_neighbours():
    result = polyconsensus.simulate("ring:5", [1] * 5, method="standard", fault="noise:2:0.1", tol=0, max_rounds=1)
    assert (result.estimates != 1).tolist() == [False, True, False, True, False]


@pytest.mark.parametrize(
    ("settings", "columns"),
    [
        ({"method": "sdp"}, 2),
        ({"method": "push-sum"}, 1),
        ({"method": "admm", "repair": True, "sync": "neighbor"}, 2),
        ({"method": "adaptive"}, 1),
        ({"method": "w-msr"}, 1),
    ],
)
def test_real_sensors_forge_the_same_bits(tmp_path, settings, columns):
    faults = [
        "stuck:1@3..6/8",
        "lie:2>3:5@2..9",
        "lie:4:+1@5..12",
        "crash:1@12..13",
        "loss:1:0.5",
        "quantise:0.01@4..7",
    ]
    readings = np.random.default_rng(0).uniform(0, 9, (6, columns))
    for engine in (polyconsensus.run, polyconsensus.simulate):
        engine("complete:6", readings, fault=faults, tol=0, max_rounds=24, out=tmp_path / engine.__name__, **settings)
    assert trace(tmp_path / "run") == trace(tmp_path / "simulate")
    assert replay(tmp_path / "run", {}).identical
