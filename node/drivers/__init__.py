"""Drives any rule for one sensor, between values as the wire holds them and as the rule wants them."""

from __future__ import annotations

from polyconsensus.node.drivers import floats
from polyconsensus.node.drivers.base import Driver
from polyconsensus.node.drivers.plug_in.driver import PluginDriver
from polyconsensus.node.drivers.plug_in.inspection import target_of
from polyconsensus.node.drivers.plug_in.instance import Host
from polyconsensus.node.errors import SetupError
from polyconsensus.node.plugins import Plugins, find_plugin
from polyconsensus.node.protocol.messages import SensorSetup
from polyconsensus.node.rules import RULES, make_rule

__all__ = ["Driver", "Host", "make_driver"]


def make_driver(setup: SensorSetup, plugins: Plugins, host: Host = Host()) -> Driver:  # noqa: B008
    if setup.rule not in RULES:
        plugin = find_plugin(setup.rule, plugins)
        if target_of(plugin).is_answer != setup.has_target:
            knows = "the orchestrator" if setup.has_target else "this sensor"
            lacks = "this sensor" if setup.has_target else "the orchestrator"
            raise SetupError(
                f"{setup.rule} has a `target` of its own, which {knows} knows and {lacks} does not, so the run cannot "
                "be judged. Give `orchestrator` the same --plugin as `node`"
            )
        return PluginDriver(plugin, setup, host)
    rule = make_rule(setup.rule, setup.parameters, setup.repair, setup.moves)
    if len(setup.reading) == 8:
        return floats.DRIVERS[rule.shape](rule, setup)
    from polyconsensus.node.drivers import vectors  # only now, since it imports NumPy

    return vectors.DRIVERS[rule.shape](rule, setup)
