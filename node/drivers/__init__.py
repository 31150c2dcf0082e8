"""Drives any rule for one sensor, between values as the wire holds them and as the rule wants them."""

from __future__ import annotations

from polyconsensus.node.drivers.base import Driver, Inbox, SensorSetup
from polyconsensus.node.drivers.floats import LinearOnFloats, LinkOnFloats
from polyconsensus.node.drivers.plug_in import PluginDriver
from polyconsensus.node.plugins import Plugins, find_plugin
from polyconsensus.node.rules import RULES, LinearRule, make_rule

__all__ = ["Driver", "Inbox", "SensorSetup", "make_driver"]


def make_driver(setup: SensorSetup, plugins: Plugins) -> Driver:
    if setup.rule not in RULES:
        return PluginDriver(find_plugin(setup.rule, plugins), setup)
    rule = make_rule(setup.rule, setup.parameters, setup.repair)
    if len(setup.reading) == 8:
        return LinearOnFloats(rule, setup) if isinstance(rule, LinearRule) else LinkOnFloats(rule, setup)
    from polyconsensus.node.drivers.vectors import LinearOnVectors, LinkOnVectors  # NumPy comes with these

    return LinearOnVectors(rule, setup) if isinstance(rule, LinearRule) else LinkOnVectors(rule, setup)
