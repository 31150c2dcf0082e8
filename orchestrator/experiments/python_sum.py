from polyconsensus.orchestrator.scenario.plug_in.python_sum import OTHER_PYTHON, other_pythons_sum

__all__ = ["OTHER_PYTHON", "other_pythons_sum"]
