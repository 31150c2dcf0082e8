"""Faults that nobody planned, done to containers from outside."""

import pytest

from tests.deploy import evidence
from tests.deploy.engine import BUILD_DEADLINE_S, docker, finish
from tests.deploy.evidence import held_open
from tests.support import events, wait_for_rounds, wait_until

pytestmark = [pytest.mark.containers, pytest.mark.xdist_group("containers"), pytest.mark.timeout(BUILD_DEADLINE_S)]


def test_the_script_outlives_a_killed_container_and_the_rest_find_their_own_mean(project):
    readings, earlier = evidence.write_readings(project.folder / "four.csv", 4), project.runs()
    script = project.start_script(SENSORS=4, FLAGS=["--topology", "ring:4", "--values", "four.csv", *held_open()])
    run = project.await_new_run(earlier)
    docker("kill", evidence.seats(run)["2"]["host"])
    output = finish(script)

    assert script.returncode == 0, output
    assert evidence.unplanned(run) == [("sensor_lost", "2")]
    del readings["2"]
    evidence.assert_agree_on_mean(run, readings)
    evidence.assert_replays(run)


def test_a_reconnected_container_and_a_restarted_one_both_rejoin(project):
    # Without either the path is split, so the run waits for both however slow this test is.
    readings, earlier = evidence.write_readings(project.folder / "five.csv", 5), project.runs()
    project.compose("up", "--detach", SENSORS=5, FLAGS=["--topology", "path:5", "--values", "five.csv", *held_open()])
    run, network = project.await_new_run(earlier), f"{project.name}_default"
    unplugged, killed = (evidence.seats(run)[sensor]["host"] for sensor in "13")
    wait_for_rounds(run, 2)
    docker("network", "disconnect", network, unplugged)
    docker("kill", killed)
    wait_until(lambda: len(events(run, "sensor_lost")) == 2, "both losses")
    # Either may now get the address that the other had.
    docker("start", killed)
    docker("network", "connect", network, unplugged)

    assert project.exit_codes("orchestrator") + project.exit_codes("sensor") == [0] * 6
    changes = evidence.unplanned(run)
    assert {sensor for _, sensor in changes} == {"1", "3"}
    assert [kind for kind, sensor in changes if sensor == "3"] == ["sensor_lost", "sensor_rejoined"]
    # The old connection can come back to life just before its heartbeat gives it up, which is a second, real loss.
    absences = [kind for kind, sensor in changes if sensor == "1"]
    assert absences in (["sensor_lost", "sensor_rejoined"] * times for times in (1, 2))
    evidence.assert_agree_on_mean(run, readings)
    evidence.assert_replays(run)
