"""The live page under Compose."""

import json

import pytest

from tests.deploy import evidence
from tests.deploy.engine import BUILD_DEADLINE_S, docker
from tests.orchestrator.watch.watched import Watched
from tests.support import cli_json, free_port

pytestmark = [pytest.mark.containers, pytest.mark.xdist_group("containers"), pytest.mark.timeout(BUILD_DEADLINE_S)]


def test_the_page_is_on_the_host_s_loopback_and_the_sensors_stay_shut_in(project):
    earlier, port, files = project.runs(), free_port(), ("-f", "docker-compose.yml", "-f", "deploy/watch.yml")
    variables = {"SENSORS": 4, "WATCH_PORT": port, "FLAGS": "--topology ring:4 --period 10ms"}
    try:
        project.compose(*files, "up", "--detach", **variables)
        run = Watched(project.await_new_run(earlier))

        [orchestrator] = project.containers("orchestrator")
        published = {f"{port}/tcp": [{"HostIp": "127.0.0.1", "HostPort": str(port)}]}
        assert orchestrator["NetworkSettings"]["Ports"] == published
        [network] = {name for sensor in project.containers("sensor") for name in sensor["NetworkSettings"]["Networks"]}
        assert json.loads(docker("network", "inspect", network))[0]["Internal"]
        assert run.url in project.compose(*files, "logs", "orchestrator", **variables)
        assert (run.request("GET", "/")[0], run.request("GET", "/", Authorization=None)[0]) == (200, 401)

        run.wait_for_round(cli_json("inject", run.directory, "crash:2")["round"])
        assert len(run.wait_to_settle(run.ask("end", fault="crash:2")["round"])["estimates"]) == 4
        run.ask("stop")
        assert project.exit_codes("orchestrator") + project.exit_codes("sensor") == [0] * 5
        evidence.assert_replays(run.directory)
    finally:
        project.compose(*files, "down", "--timeout", "0", **variables)
