"""Real processes of this code, beside those of release 0.3.0 from the repository's history."""

import os
import sys

import pytest

from tests.agent.running import wait_for_mean
from tests.support import ROOT, lay_out_commit, wait_until

RELEASE = "c8b6bca"


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    """The environment in which `python -m polyconsensus` runs the release."""
    folder = tmp_path_factory.mktemp("released")
    if not lay_out_commit(RELEASE, folder):
        pytest.skip("needs git, and a clone with its history")
    return {**os.environ, "PYTHONPATH": str(folder)}


def wait_for_audit(agents, total):
    def shows(each):
        return each.last and (audit := each.last["audit"]) and (audit["count"], audit["sum"]) == (len(agents), total)

    wait_until(lambda: all(map(shows, agents)), f"an audit of {total}")


def test_a_group_with_a_released_agent_averages_and_says_why_it_has_no_audit_until_that_one_is_upgraded(
    agent, released
):
    near = agent("near", 1.0)
    far = agent("far", 2.0, near)
    wait_for_audit([near, far], 3)
    old = agent("old", 9.0, near, env=released)
    wait_for_mean([near, far, old])
    for each in near, far:
        each.wait_for_remark("no audit while an agent of release 0.3.0")
        each.wait_for_rounds(2)
        assert each.last["audit"] is None
    old.process.terminate()
    assert old.exit_code() == 0 and "audit" not in old.last and old.remarks == []
    wait_for_audit([near, far, agent("old", 9.0, near, address=old.address)], 12)


def test_an_agent_joins_through_a_released_one(agent, released):
    old = agent("old", 9.0, env=released)
    new = agent("new", 1.0, flags=["--join", old.address])
    wait_for_mean([old, new])
    new.wait_for_remark("no audit while an agent of release 0.3.0")


def test_a_program_is_started_afresh_after_a_wild_reading_and_still_links_with_the_release(agent, released):
    flags = ["--exec", f"{sys.executable} {ROOT}/tests/agent/largest.py"]
    first = agent("first", 3.4e38, flags=flags)
    second = agent("second", 2.0, first, flags=flags)
    wait_until(lambda: second.last and second.last["estimate"] == 3.4e38, "the wild reading to spread")
    first.read(5.0)
    wait_until(lambda: first.last["estimate"] == second.last["estimate"] == 5, "a fresh start")
    old = agent("old", 4.0, second, flags=flags, env=released)
    wait_until(lambda: old.last and old.last["estimate"] == 5, "the release to hear the others")
