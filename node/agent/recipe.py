"""What an agent runs: a rule with its numbers, and perhaps the link weights of a design."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from polyconsensus.node.drivers.plug_in.inspection import NEIGHBOUR_LOST, READING_CHANGED, has_hook, target_of
from polyconsensus.node.errors import RuleError, SetupError
from polyconsensus.node.methods import DEFAULT_KAPPA, method_named, method_of_rule, methods_that
from polyconsensus.node.plugins import Plugins, UpdateRule, describe_error, find_plugin, python_class
from polyconsensus.node.protocol.encoding import pack_floats
from polyconsensus.node.protocol.messages import SensorSetup
from polyconsensus.node.rules import RULES
from polyconsensus.node.rules.adaptive import LEAST_PATIENCE

_STALL_S = 2.0  # the default patience lasts at least this long, since a busy computer stalls now and then


@dataclass(frozen=True)
class Recipe:
    description: str  # agents with different ones are not linked
    rule: str
    parameters: Mapping[str, Any] = field(default_factory=dict)
    repair: Mapping[str, Any] = field(default_factory=dict)  # as in the design. An agent always repairs
    weights: Mapping[str, float] | None = None  # by neighbour. None stands for Metropolis weights, with anyone
    network_size: int = 1
    seed: int = 0
    plugins: Plugins = field(default_factory=dict)

    def default_patience(self, period_s: float) -> int:
        return max(int(self.repair.get("patience", 0)), LEAST_PATIENCE, math.ceil(_STALL_S / period_s))

    def lacks(self, hook: str) -> bool:
        return (rule := self._python_rule()) is not None and not has_hook(rule, hook)

    def remarks(self) -> list[str]:
        effects = {NEIGHBOUR_LOST: "is not told when a peer leaves", READING_CHANGED: "keeps its first reading"}
        remarks = [
            f"warning: {self.rule} has no method {hook}, so it {effect}"
            for hook, effect in effects.items()
            if self.lacks(hook)
        ]
        if (rule := self._python_rule()) is not None and (target := target_of(rule)).remark:
            remarks.append(f"{'warning' if target.is_doubtful else 'note'}: {target.remark}")
        return remarks

    def setup(self, name: str, reading: tuple[float, ...], patience: int) -> SensorSetup:
        repair = {**self.repair, "patience": patience}
        if method_of_rule(self.rule).traits.is_linear:
            repair.setdefault("kappa", DEFAULT_KAPPA)
        numbers = dict(self.parameters), repair, self.network_size, self.seed
        setup = SensorSetup(name, pack_floats(reading), (), b"", self.rule, *numbers, first_round=1)
        if (rule := self._python_rule()) is None or not target_of(rule).is_answer:
            return setup
        import numpy

        try:
            shape = numpy.shape(rule.target(numpy.array([reading])))
        except Exception as error:
            raise RuleError(f"its target failed on one reading:\n{describe_error(error)}") from None
        return setup._replace(has_target=True, target_shape=shape)

    def _python_rule(self) -> type[UpdateRule] | None:
        plugin = None if self.rule in RULES else find_plugin(self.rule, self.plugins)
        return None if plugin is None else python_class(plugin)


def without_design(name: str, options: Mapping[str, float], plugins: Plugins) -> Recipe:
    """Returns the recipe of a method that needs to know nothing of the network, and refuses any other."""
    method = method_named(name)
    if method.is_plug_in:
        description = " ".join([name, *(f"{option}={value!r}" for option, value in sorted(options.items()))])
        return Recipe(description, name, options, plugins=plugins)
    if options:
        raise SetupError(f"--rule-option has no effect with --method {name}, only with a plug-in. Leave it out")
    if method.target != "mean":
        raise SetupError(f"an agent cannot run {name}, which does not follow readings that change. Leave out --method")
    if method.needs_design:
        others = ", ".join(methods_that(lambda other: not other.needs_design))
        raise SetupError(
            f"--method {name} is designed for a known network, and an agent knows only its peers. Test it with "
            f"`polyconsensus simulate --repair` and pass that run as --design RUN, or choose from {others}"
        )
    return Recipe(name, method.rules[0])
