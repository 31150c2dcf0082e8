import builtins
import random
import sys

import numpy as np

from polyconsensus.orchestrator.scenario.plug_in.python_sum import compensated_sum, other_pythons_sum, plain_sum


def test_the_example_in_python_s_release_notes():
    assert (plain_sum([0.1] * 10), compensated_sum([0.1] * 10)) == (0.9999999999999999, 1.0)


def test_one_of_the_two_is_this_python_s_own():
    own, rng = compensated_sum if sys.version_info >= (3, 12) else plain_sum, random.Random(0)
    for _ in range(2000):
        terms = [rng.uniform(-1, 1) * 10 ** rng.randint(-8, 8) for _ in range(rng.randint(0, 9))]
        terms.insert(rng.randint(0, len(terms)), rng.choice([0.0, 0.0, np.float64(0.3), float("inf")]))
        start = rng.choice([0, 0.1])
        assert repr(own(iter(terms), start)) == repr(sum(terms, start))


def test_other_terms_are_added_as_ever_and_the_built_in_comes_back():
    own = builtins.sum
    with other_pythons_sum():
        assert sum([0.1] * 10) != own([0.1] * 10)
        assert (sum([(1,), (2,)], ()), sum(range(5)), sum([])) == ((1, 2), 10, 0)
        assert sum([np.ones(2), np.ones(2)]).tolist() == [2, 2]
    assert builtins.sum is own
