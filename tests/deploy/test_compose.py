"""Launching with the real Dockerfile and docker-compose.yml."""

import re
import shutil

import pytest

from tests.deploy import evidence
from tests.deploy.engine import BUILD_DEADLINE_S, base_image, docker, finish, hand_over
from tests.support import ROOT, events, wait_for_rounds

pytestmark = [pytest.mark.containers, pytest.mark.xdist_group("containers"), pytest.mark.timeout(BUILD_DEADLINE_S)]


def test_up_runs_a_dozen_containers_and_leaves_the_run_to_the_owner_of_the_clone(project, tmp_path):
    earlier = project.runs()
    output = project.compose("up", "--build", timeout=BUILD_DEADLINE_S)

    [run] = project.runs() - earlier
    assert "converged" in output and f"runs/{run.name}" in output
    assert project.exit_codes("orchestrator") + project.exit_codes("sensor") == [0] * 13
    assert len({seat["host"] for seat in evidence.seats(run).values()}) == 12
    owners = {(path.stat().st_uid, path.stat().st_gid) for path in [project.folder, run.parent, run, *run.iterdir()]}
    assert len(owners) == 1
    images = [base_image(), project.containers("sensor")[0]["Image"]]
    base_bytes, small_bytes = map(int, docker("image", "inspect", "--format={{.Size}}", *images).split())
    assert small_bytes - base_bytes <= 100e6
    evidence.assert_same_as_simulation(run, tmp_path, "--topology", "rgg:12")


def test_a_private_scenario_elsewhere_brings_its_data_size_crash_and_plug_in(project, tmp_path):
    folder = tmp_path / "field $trip"
    folder.mkdir(0o700)
    readings = evidence.write_readings(folder / "the readings.csv", 14)
    scenario, plugin = folder / "my $HOME.toml", folder / "a rule.py"
    scenario.write_text(
        'topology = "grid:2x7"\nvalues = "the readings.csv"\nmethod = "heavy-ball"\nfault = ["crash:5@10..30"]\n'
    )
    shutil.copyfile(ROOT / "examples" / "plugins" / "heavy_ball.py", plugin)
    plugin.chmod(0o644)
    hand_over(folder)
    output = project.compose("up", SCENARIO=scenario, PLUGIN=plugin, FLAGS=["--out", "a $run"])

    run = project.folder / "a $run"
    assert "14 sensors, for 12 containers" in output
    assert project.exit_codes("orchestrator") + project.exit_codes("sensor") == [0] * 13
    assert [event["sensors"] for event in events(run, "redesign")] == [13, 14]
    assert evidence.unplanned(run) == []
    evidence.assert_agree_on_mean(run, readings)
    evidence.assert_same_as_simulation(run, tmp_path, scenario, "--plugin", plugin)
    evidence.assert_replays(run, "--plugin", plugin)


def test_a_plug_in_imports_scipy_and_a_file_beside_it_if_the_sensors_can_read_that(project, tmp_path):
    (folder := tmp_path / "my rules").mkdir()
    shutil.copyfile(ROOT / "examples" / "plugins" / "heavy_ball.py", folder / "momentum.py")
    (plugin := folder / "rule.py").write_text("import scipy.linalg\nfrom momentum import HeavyBall")
    for path, mode in ((folder, 0o755), (plugin, 0o644), (folder / "momentum.py", 0o600)):
        path.chmod(mode)
    hand_over(folder)
    variables = {"SENSORS": 3, "PLUGIN": plugin, "FLAGS": ["--method", "heavy-ball", "--out", "beside"]}
    assert "imports momentum.py, which the sensors' user cannot read" in project.compose(
        "up", "--no-deps", "orchestrator", **variables
    )

    (folder / "momentum.py").chmod(0o644)
    project.compose("up", "--build", timeout=BUILD_DEADLINE_S, **variables)
    assert project.exit_codes("orchestrator") + project.exit_codes("sensor") == [0] * 4
    evidence.assert_replays(project.folder / "beside", "--plugin", plugin)


def test_sensors_may_come_last_no_key_shows_and_stop_interrupts_without_killing(project):
    earlier, variables = project.runs(), {"SENSORS": 3, "FLAGS": evidence.ENDLESS}
    project.compose("down")
    project.compose("up", "--detach", "--no-deps", "orchestrator", **variables)
    project.compose("up", "--detach", "sensor", **variables)
    run = project.await_new_run(earlier)
    wait_for_rounds(run, 2)

    [orchestrator], sensors = project.containers("orchestrator"), project.containers("sensor")
    key = docker("exec", sensors[0]["Id"], "sh", "-c", 'read -r _ key < /shared/polyconsensus.key; printf %s "$key"')
    processes = {entry["Id"]: docker("top", entry["Id"], "-o", "uid,pid,args") for entry in [orchestrator, *sensors]}
    project.compose("stop", "--timeout", "120", **variables)

    assert project.exit_codes("orchestrator") == [130]
    assert set(project.exit_codes("sensor")) <= {0, 128 + 15}
    assert evidence.summary_of(run)["status"] == "interrupted"
    assert evidence.unplanned(run) == []
    assert {line.split()[0] for line in processes[sensors[0]["Id"]].splitlines()[1:]} == {"10001"}
    shown = [project.compose("logs"), str(project.containers()), *processes.values()]
    shown += [path.read_text() for path in run.iterdir()]
    assert len(key) == 40 and not any(key in text for text in shown)
    search = "import glob; print([glob.glob(f'/{top}/**/*.key', recursive=True) for top in ('src', 'shared', 'work')])"
    assert docker("run", "--rm", "--network=none", "--entrypoint=python", sensors[0]["Image"], "-c", search) == str(
        [[], [], []]
    )


def test_the_script_exits_with_the_verdict_and_a_surplus_container_leaves(project):
    (project.folder / "short.toml").write_text('topology = "path:2"\nmethod = "push-sum"\nloss = 0.9\nmax_rounds = 1\n')
    script = project.start_script(SENSORS=3, SCENARIO="short.toml")
    output = finish(script)
    assert script.returncode == 1, output
    assert "max_rounds:" in output and "the surplus ones leave" in output
    assert project.containers() == []


def test_too_few_containers_fail_at_the_deadline(project):
    output = project.compose("up", "--scale", "sensor=1", SENSORS=3, FLAGS="--wait 2")
    assert re.search("only [01] of 3 sensors registered", output)
    assert project.exit_codes("orchestrator") == [3]


def test_sensors_leave_with_an_orchestrator_that_refuses_its_input(project):
    output = project.compose("up", SENSORS=2, FLAGS="--topology ring:5", WAIT=100_000)
    assert "Set SENSORS=5" in output and "Traceback" not in output
    assert project.exit_codes("orchestrator") + project.exit_codes("sensor") == [2, 0, 0]


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--out /tmp/run", "would be lost"),
        ("--values ../readings.csv", "out of the containers' sight"),
        ("--method heavy-ball", "no plug-in named"),
    ],
)
def test_bad_input_is_refused_before_any_sensor_is_waited_for(project, flags, cause):
    output = project.compose("up", "--no-deps", "orchestrator", SENSORS=2, FLAGS=flags, WAIT=100_000)
    assert cause in output and "Traceback" not in output
    assert project.exit_codes("orchestrator") == [2]


def test_a_plant_in_the_clone_runs_in_the_orchestrators_container(project):
    plant = "examples/plants/robots.py"
    flags = ["--plant", plant, "--radius", "0.6", "--method", "standard", "--tol", "0.01", "--out", "loop"]
    project.compose("up", SENSORS=3, FLAGS=flags)
    assert project.exit_codes("orchestrator") + project.exit_codes("sensor") == [0] * 4
    evidence.assert_replays(project.folder / "loop", "--plant", ROOT / plant)
