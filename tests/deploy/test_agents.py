"""deploy/agents.yml, on the image that the other tests of containers have built."""

import json

import pytest

from tests.deploy.engine import BUILD_DEADLINE_S, docker
from tests.support import wait_until

pytestmark = [pytest.mark.containers, pytest.mark.xdist_group("containers"), pytest.mark.timeout(BUILD_DEADLINE_S)]


def test_agents_alone_find_the_mean_and_one_that_is_stopped_leaves_it(project):
    [image] = docker("images", "--format={{.Repository}}", f"{project.name}?sensor").split()

    def compose(*arguments):
        project.compose("--file", "deploy/agents.yml", *arguments, IMAGE=image)

    def wait_for(service, mean):
        [container] = project.containers(service)

        def shows_mean():
            line = docker("logs", "--tail=1", container["Id"])
            return line and abs(json.loads(line)["estimate"] - mean) < 1e-3

        wait_until(shows_mean, f"the mean {mean} at {service}")

    try:
        compose("up", "--detach", "--no-build")
        for service in "kitchen", "hall", "cellar":
            wait_for(service, (23.5 + 19.5 + 11) / 3)
        compose("stop", "cellar")
        assert project.exit_codes("cellar") == [0]
        wait_for("kitchen", (23.5 + 19.5) / 2)
    finally:
        compose("rm", "--stop", "--force")
