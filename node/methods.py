"""The table of methods: for each one its rule, its design, and what it can do. No other file lists them.

A method is what a user asks for with --method. Its design turns it into a rule with numbers, which sensors run.
This module imports nothing heavy, because `--help` and every sensor read it.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Literal


@dataclass(frozen=True)
class Traits:
    """What a rule guarantees. A plug-in is a rule of which nothing is known, so it guarantees none of this."""

    # The rule needs only the weighted pull of its neighbours, so it can be analysed one eigenvector at a time.
    is_linear: bool = False
    # The sensors hold the whole sum after every round. None of it waits on a link, so what is lost stays lost.
    holds_whole_sum: bool = False
    # Part of the sum waits on the links. The rule wins it back once a link delivers again, or is written off.
    keeps_link_state: bool = False
    # On a network that stands still, all neighbours get the same message, so one broadcast could carry it.
    sends_same_to_all: bool = False
    # It is a linear rule repaired by running totals, so one message makes up for all that were lost before it. Silence
    # then slows nothing on average, but any kind of it, one-way or not, ends in a long step.
    catches_up: bool = False

    @property
    def bears_lag(self) -> bool:
        """Whether a late message leaves the sum whole. A total is right only beside another of the same round."""
        return self.keeps_link_state and not self.catches_up

    def with_repair(self, repair: Mapping[str, object]) -> Traits:
        """Returns the traits of the repaired rule. Only running totals spare it a number for each neighbour."""
        totals = has_totals(repair)
        return replace(self, holds_whole_sum=False, keeps_link_state=True, sends_same_to_all=totals, catches_up=totals)


def has_totals(repair: Mapping[str, object]) -> bool:
    """Returns whether these numbers of a repair are those of running totals. A ledger has `kappa` instead."""
    return "step_scale" in repair


_LINEAR = Traits(is_linear=True, holds_whole_sum=True, sends_same_to_all=True)
_BY_LINK = Traits(keeps_link_state=True)


@dataclass(frozen=True)
class Method:
    name: str
    design: str  # the module of orchestrator/design/methods that holds its `propose(problem)`
    rules: tuple[str, ...]  # the keys of `rules.RULES` that its design chooses among
    settings: tuple[str, ...] = ("weights",)  # those that it uses, of the settings that only some methods use
    target: Literal["mean", "range", "own"] = "mean"  # "range" is agreement within the range of the readings
    traits: Traits = _LINEAR  # of its rule without repair. `traits_of` gives those of the rule as it runs
    can_repair: bool = True
    tracks_without_repair: bool = False  # with repair, every method follows readings that change
    survives_one_way_loss: bool = False  # it stays exact under random loss, with no need to ask for repair
    uses_one_way_links: bool = False  # it meets its target where a link exists in one direction only
    tunes_itself: bool = False  # it is told nothing of the faults: it always repairs, and raises its own patience
    extrapolates: bool = False  # its estimates are not the values that hold the sum
    suits_one_network: bool = False  # its steps come from every eigenvalue of one network
    only_moves_mass: bool = False  # it cannot run away, although its estimates spike while a weight is near 0
    needs_design: bool = True  # False where a sensor can run it knowing only its neighbours, as an agent does
    chooses_another: bool = False
    is_plug_in: bool = False


_CYCLIC_SETTINGS = ("weights", "repair_form")
_FILTER_RULES, _FILTER_SETTINGS = ("history", "recurrence"), (*_CYCLIC_SETTINGS, "degree", "filter_form")

METHODS = {
    method.name: method
    for method in (
        Method("standard", "standard", ("standard",), _CYCLIC_SETTINGS, needs_design=False),
        Method("newton", "newton", _FILTER_RULES, (*_FILTER_SETTINGS, "endpoint")),
        Method("sdp", "sdp", _FILTER_RULES, (*_FILTER_SETTINGS, "solver")),
        Method("sea", "sea", ("sea",), can_repair=False, extrapolates=True),
        Method("chebyshev", "chebyshev", ("chebyshev", "recurrence"), _CYCLIC_SETTINGS),
        Method("finite-time", "finite_time", ("finite-time",), can_repair=False, suits_one_network=True),
        Method("two-tap", "two_tap", ("two-tap",), _CYCLIC_SETTINGS),
        Method(
            "push-sum", "push_sum", ("push-sum",), settings=(), traits=replace(_BY_LINK, sends_same_to_all=True),
            survives_one_way_loss=True, uses_one_way_links=True, only_moves_mass=True, needs_design=False,
        ),
        Method(
            "admm", "admm", ("admm",), settings=(), traits=_BY_LINK,
            tracks_without_repair=True, survives_one_way_loss=True,
        ),
        Method(
            "adaptive", "adaptive", ("adaptive",), settings=(), traits=_BY_LINK,
            survives_one_way_loss=True, tunes_itself=True, needs_design=False,
        ),
        Method(
            "w-msr", "w_msr", ("w-msr",), settings=("trim",), target="range", traits=Traits(sends_same_to_all=True),
            can_repair=False, uses_one_way_links=True,
        ),
        Method("auto", "auto", (), _CYCLIC_SETTINGS, traits=Traits(), tracks_without_repair=True, chooses_another=True),
    )
}  # fmt: skip
DEFAULT_METHOD = METHODS["sdp"]
AGENTS_METHOD = METHODS["adaptive"]  # the default of an agent
BASELINE = METHODS["standard"]  # what every other method is compared with
DEFAULT_KAPPA = 0.2  # of a ledger. It is within a few per cent of the best on most networks, at 2 % to 60 % loss

# A plug-in's hooks say whether it can track or repair, and those are checked when it is loaded.
PLUG_IN = Method(
    "a plug-in", "plug_in", (), ("weights", "rule_option"), "own", Traits(), tracks_without_repair=True, is_plug_in=True
)


def method_named(name: str) -> Method:
    """Returns the method of this name. Any name that is not in the table is taken for a plug-in's."""
    return METHODS.get(name) or replace(PLUG_IN, name=name)


def method_of_rule(rule_name: str) -> Method:
    """Returns the first method that runs this rule, or a plug-in's record if no built-in method does.

    Methods that share a rule differ only in their design and settings.
    """
    built_in = next((method for method in METHODS.values() if rule_name in method.rules), None)
    return built_in or replace(PLUG_IN, name=rule_name)


def traits_of(rule_name: str, repair: Mapping[str, object]) -> Traits:
    """Returns what this rule guarantees as it runs. Repair guarantees nothing for a plug-in, which only gets a hook."""
    method = method_of_rule(rule_name)
    return method.traits.with_repair(repair) if repair and not method.is_plug_in else method.traits


def methods_that(can: Callable[[Method], bool]) -> list[str]:
    """Returns the names of the built-in methods that pass this test, for a message that suggests them."""
    return [method.name for method in METHODS.values() if can(method)]


def baseline_words(is_repaired: bool) -> str:
    """Names the method that a run is set beside. It is repaired if the run was, so that both solve one problem."""
    return "standard method with repair" if is_repaired else "standard method"


def unused_settings(method: Method) -> dict[str, str]:
    """Returns the settings that only other methods use, each with the words that finish "it has no effect ..."."""
    users: dict[str, list[str]] = {}
    for other in (*METHODS.values(), PLUG_IN):
        for setting in set(other.settings) - set(method.settings):
            users.setdefault(setting, []).append(other.name)
    return {
        setting: f"with --method {method.name}, "
        + ("which uses no link weights" if setting == "weights" else f"only with {_listed(names)}")
        for setting, names in sorted(users.items())
    }


def _listed(names: list[str]) -> str:
    return " and ".join(filter(None, (", ".join(names[:-1]), names[-1])))
