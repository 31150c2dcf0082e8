"""The traits that the table of methods declares, against what the rules really do."""

import numpy as np
import pytest

from polyconsensus.node.methods import METHODS, Traits, traits_of
from polyconsensus.node.rules import RULES, LinearRule, make_rule
from polyconsensus.node.rules.base import Newcomer
from polyconsensus.node.rules.totals import Totals

PARAMETERS = {
    "history": {"alpha": [0.2, 0.8]},
    "recurrence": {"low": -0.3, "high": 0.8, "shares": [0.0, 1.0]},
    "chebyshev": {"low": -0.3, "high": 0.8},
    "finite-time": {"steps": [1.0], "low": -0.3, "high": 0.8},
    "two-tap": {"step": 1.0, "momentum": 0.2},
    "admm": {"penalty": 1.0, "relaxation": 0.9},
    "w-msr": {"trim": 1},
}
LEDGER, TOTALS, OWN_REPAIR = {"patience": 5, "kappa": 0.2}, {"patience": 5, "step_scale": 0.5}, {"patience": 5}
FORMS = [
    *((name, {}) for name in RULES),
    *((name, form) for name in ("standard", "history", "recurrence", "two-tap") for form in (LEDGER, TOTALS)),
    *((name, OWN_REPAIR) for name in ("push-sum", "admm", "adaptive")),
]


@pytest.mark.parametrize(("name", "repair"), FORMS)
def test_a_rule_has_the_traits_that_its_method_declares(name, repair):
    parameters, traits = PARAMETERS.get(name, {}), traits_of(name, repair)
    rule = make_rule(name, parameters, repair)
    assert traits.is_linear == isinstance(make_rule(name, parameters, {}), LinearRule)
    assert traits.holds_whole_sum == isinstance(rule, LinearRule)
    assert traits.catches_up == isinstance(rule, Totals)
    if isinstance(rule, LinearRule):
        assert (traits.keeps_link_state, traits.sends_same_to_all) == (False, True)
        return
    shared = rule.shared(rule.start(Newcomer(1.0, 2.0, 7.0, 0)))
    links = []
    for heard in 2.0, 5.0:  # two neighbours that say different things
        message = (heard,) * len(rule.payload_widths(1))
        links.append(rule.receive(shared, rule.start_link(shared), message, 0.3)[0])
    assert traits.keeps_link_state == (links[0] != links[1])
    assert traits.sends_same_to_all == np.array_equal(*(rule.message(shared, link) for link in links))


def test_methods_that_share_a_rule_declare_the_same_traits():
    for method in METHODS.values():
        assert all(traits_of(rule, {}) == method.traits for rule in method.rules)


@pytest.mark.parametrize("repair", [{}, OWN_REPAIR])
def test_a_plug_in_guarantees_nothing(repair):
    assert traits_of("my-rule", repair) == Traits()
