"""deploy/stack.yml on a swarm of this one machine."""

import os
from contextlib import ExitStack

import pytest

from tests.deploy import evidence
from tests.deploy.engine import BUILD_DEADLINE_S, docker, succeeds
from tests.support import ROOT, cli, wait_until

pytestmark = [pytest.mark.containers, pytest.mark.xdist_group("containers"), pytest.mark.timeout(BUILD_DEADLINE_S)]


@pytest.fixture
def swarm(built_project):
    if docker("info", "--format={{.Swarm.LocalNodeState}}") != "inactive":
        pytest.skip("this engine is in a swarm already, which a test must not deploy to")
    had_gateway = succeeds("docker", "network", "inspect", "docker_gwbridge")
    docker("swarm", "init", "--advertise-addr=127.0.0.1", "--listen-addr=127.0.0.1")
    yield
    docker("swarm", "leave", "--force")
    if not had_gateway:
        succeeds("docker", "network", "rm", "docker_gwbridge")


def test_the_stack_gives_the_simulated_trace_with_its_key_as_a_secret(built_project, swarm, tmp_path):
    name, key = f"{built_project.name}-stack", tmp_path / "key"
    [image] = docker("images", "--format={{.Repository}}", f"{built_project.name}?orchestrator").split()
    assert cli("keygen", key).returncode == 0
    docker("secret", "create", name, key)
    variables = {"IMAGE": image, "SECRET": name, "SENSORS": "4", "FLAGS": "--link-failure 0.2 --out 'runs/a $run'"}

    def containers(service=""):
        label = f"com.docker.swarm.service.name={name}_{service}" if service else f"com.docker.stack.namespace={name}"
        return docker("ps", "--all", "--quiet", f"--filter=label={label}").split()

    def has_ended(service, count):
        states = docker("service", "ps", "--no-trunc", "--format={{.CurrentState}} {{.Error}}", f"{name}_{service}")
        assert "Failed" not in states and "Rejected" not in states, states + docker(
            "service", "logs", f"{name}_{service}"
        )
        return states.count("Complete") == count

    with ExitStack() as cleanup:
        cleanup.callback(succeeds, "docker", "volume", "rm", f"{name}_runs")
        cleanup.callback(wait_until, lambda: not containers(), "the stack to go")
        cleanup.callback(docker, "stack", "rm", name)
        stack_file = ROOT / "deploy" / "stack.yml"
        docker("stack", "deploy", "--resolve-image=never", "-c", stack_file, name, env=os.environ | variables)
        wait_until(lambda: has_ended("orchestrator", 1) and has_ended("sensor", 4), "every task to complete")
        [orchestrator] = containers("orchestrator")
        docker("cp", f"{orchestrator}:/work/runs/a $run", tmp_path / "run")
        shown = docker("service", "inspect", f"{name}_orchestrator", f"{name}_sensor") + docker("logs", orchestrator)

    assert "converged" in shown and key.read_text().split()[1] not in shown
    assert len({seat["host"] for seat in evidence.seats(tmp_path / "run").values()}) == 4
    evidence.assert_same_as_simulation(tmp_path / "run", tmp_path, "--topology", "rgg:4", "--link-failure", "0.2")
