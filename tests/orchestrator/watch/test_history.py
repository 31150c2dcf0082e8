import random

from polyconsensus.orchestrator.watch.live_run import MOST_POINTS, WHOLE_POINTS, History, Point


def test_a_long_past_stays_small_and_keeps_its_start_its_spikes_and_its_latest_rounds():
    rng, history, rounds = random.Random(1), History(), 100_000
    spikes = {place + rng.randrange(1000) for place in range(0, rounds, 5000)}
    for number in range(rounds):
        history.add(Point(number, 1.0 if number in spikes else rng.random() * 1e-9, 0.0, 0.0, 0.0, []))
        assert number % 97 or len(history.after(-1)) <= MOST_POINTS
    kept = [point.round for point in history.after(-1)]
    assert kept == sorted(set(kept)) and {0, *spikes} <= set(kept)
    assert kept[-WHOLE_POINTS:] == list(range(rounds - WHOLE_POINTS, rounds))
    assert [point.round for point in history.after(rounds - 3)] == [rounds - 2, rounds - 1]
