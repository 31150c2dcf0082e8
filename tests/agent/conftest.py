import pytest

from tests.agent.running import RunningAgent


@pytest.fixture
def agent():
    """Starts real agents, and ends whatever is left of them afterwards."""
    started = []

    def start(*arguments, **options):
        started.append(RunningAgent(*arguments, **options))
        return started[-1]

    yield start
    for each in started:
        each.end()
