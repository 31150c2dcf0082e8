"""deploy/stack.yml on a swarm of two Docker engines, with the commands that docs/deployment.md gives."""

import os
import shlex
import shutil

import pytest

from tests.clusters.hosts import lan
from tests.deploy import evidence
from tests.support import ROOT, events, wait_until

DATA = """
version: "3.8"
services:
  orchestrator:
    configs: [readings.csv]
configs:
  readings.csv: {file: FOLDER/readings.csv}
"""


@pytest.fixture(scope="module")
def nodes(tmp_path_factory, images):
    """The first is the manager."""
    folder = tmp_path_factory.mktemp("swarm")
    (folder / "daemon.json").write_text("{}")
    with lan(folder, [os.path.dirname(shutil.which("docker"))]) as (_, *nodes):
        for node in nodes:
            node.environment["DOCKER_HOST"] = "unix:///run/own-docker.sock"
            own = ["--config-file", folder / "daemon.json", "--host", node.environment["DOCKER_HOST"]]
            node.serve("dockerd", *own, "--oom-score-adjust=0", "--exec-opt=native.cgroupdriver=cgroupfs")
        for node in nodes:
            node.await_output(node.name.__eq__, "docker", "info", "--format={{.Name}}")
            node.run("docker", "load", "--input", images.archive)
        manager, worker = nodes
        manager.run("docker", "swarm", "init", "--advertise-addr", manager.address)
        token = manager.run("docker", "swarm", "join-token", "--quiet", "worker")
        worker.run("docker", "swarm", "join", "--token", token, "--advertise-addr", worker.address, manager.address)
        manager.await_output(lambda text: text.count("Ready") == 2, "docker", "node", "ls")
        print(f"\nDocker {manager.run('docker', 'version', '--format={{.Server.Version}}')}: two nodes are ready")
        yield nodes


def test_a_killed_sensor_is_replaced_and_the_fetched_run_replays(nodes, images, tmp_path):
    manager, worker = nodes
    manager.run("sh", "-c", "polyconsensus keygen swarm.key && docker secret create polyconsensus-key swarm.key")
    # The ends of a path are left out of the kill, so the run is split and waits however long the replacement takes.
    flags = ["--topology", "path:6", "--values", "/readings.csv", *evidence.held_open(400)]
    readings = evidence.write_readings(tmp_path / "readings.csv", 6)
    (tmp_path / "data.yml").write_text(DATA.replace("FOLDER", str(tmp_path)))
    files = ["-c", ROOT / "deploy/stack.yml", "-c", tmp_path / "data.yml"]
    variables = [f"IMAGE={images.name}", "SENSOR_SUFFIX=-small", "SENSORS=6", f"FLAGS={shlex.join(flags)}"]
    manager.run("env", *variables, "docker", "stack", "deploy", *files, "consensus")

    volume = manager.folder / "lib/docker/volumes/consensus_runs/_data"
    [live] = wait_until(lambda: [path.parent for path in volume.glob("*/events.jsonl")], "a run directory")
    wait_until(lambda: events(live, "start"), "the run to start")
    hosts = {sensor: seat["host"] for sensor, seat in evidence.seats(live).items()}
    on_manager, on_worker = (node.run("docker", "ps", "--format={{.ID}} {{.Image}}") for node in nodes)
    assert [sum(host in listed for host in hosts.values()) for listed in (on_manager, on_worker)].count(0) == 0
    assert all(f"{host} {images.name}-small" in on_manager + on_worker for host in hosts.values())
    victim = next(sensor for sensor in "1234" if hosts[sensor] in on_worker)
    worker.run("docker", "kill", hosts[victim])

    label = "label=com.docker.swarm.service.name=consensus_orchestrator"
    orchestrator = manager.run("docker", "ps", "--all", "--latest", "--quiet", "--filter", label)
    assert manager.run("docker", "wait", orchestrator) == "0", manager.run("docker", "logs", orchestrator)
    manager.run("docker", "cp", f"{orchestrator}:/work/runs", tmp_path)
    manager.run("docker", "stack", "rm", "consensus")

    [run] = (tmp_path / "runs").iterdir()
    assert evidence.unplanned(run) == [("sensor_lost", victim), ("sensor_rejoined", victim)]
    evidence.assert_agree_on_mean(run, readings)
    evidence.assert_replays(run)
