import contextlib
import subprocess

import pytest

from tests.deploy import engine
from tests.deploy.namespaces import cluster, hosts  # noqa: F401


@pytest.fixture(scope="session")
def built_project(tmp_path_factory):
    if not engine.succeeds("docker", "info"):
        pytest.skip("no Docker engine answers")
    if engine.compose_command() is None:
        pytest.skip("neither `docker compose` nor `docker-compose` is installed")
    project = engine.Project(tmp_path_factory.mktemp("home") / "my $clone", engine.base_image())
    (project.folder / "polyconsensus.key").write_text("left here by its owner")
    # Adding it later would build half of each image again. Only one test needs it, and so a compiler.
    with contextlib.suppress(OSError, subprocess.CalledProcessError):
        engine.build_program(project.folder / "programs")
    try:
        project.compose("build", timeout=engine.BUILD_DEADLINE_S)
        yield project
    finally:
        project.remove()


@pytest.fixture
def project(built_project):
    """Containers that have ended are left, so each test is also a launch with no clean-up before it."""
    yield built_project
    if any(container["State"]["Running"] for container in built_project.containers()):
        built_project.compose("down", "--timeout", "0")
