"""The exception for a run that cannot go on. Bad input and a method that does not converge are not such failures."""


class RunFailed(Exception):
    """The run cannot go on. The message names the sensor, where one is to blame."""


def rule_failure(sensor: str, round_number: int, traceback: str) -> RunFailed:
    return RunFailed(f"the update rule failed on sensor {sensor} in round {round_number}:\n{traceback}")
