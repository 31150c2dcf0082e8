"""A user's own binary in the image, as each container's rule."""

import subprocess

import pytest

from tests.deploy import evidence
from tests.deploy.engine import BUILD_DEADLINE_S
from tests.support import ROOT

pytestmark = [pytest.mark.containers, pytest.mark.xdist_group("containers"), pytest.mark.timeout(BUILD_DEADLINE_S)]


def test_a_binary_in_the_folder_of_programs_runs_in_every_container(project, tmp_path):
    output = project.compose("up", "--no-deps", "orchestrator", SENSORS=2, EXEC="absent", timeout=BUILD_DEADLINE_S)
    assert "It must be in the image" in output

    (binary := project.folder / "programs" / "standard").parent.mkdir()
    subprocess.run(["cc", "-static", "-o", binary, ROOT / "examples/exec/standard.c"], check=True)
    for path in (binary, binary.parent):
        path.chmod(0o755)
    flags = ["--topology", "path:3", "--out", "with-a-program", "--keep-dialogue"]
    project.compose("up", "--build", SENSORS=3, EXEC="standard", FLAGS=flags, timeout=BUILD_DEADLINE_S)

    run = project.folder / "with-a-program"
    assert project.exit_codes("orchestrator") + project.exit_codes("sensor") == [0] * 4
    assert (run / "sensors" / "2.stdin").read_text().startswith('{"type": "start", "sensor": "2"')
    evidence.assert_same_as_simulation(run, tmp_path, "--topology", "path:3", "--exec", binary)
