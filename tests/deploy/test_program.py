"""A user's own binary as the rule of sensors in containers, and on other hosts."""

import re
import shlex

import pytest

from tests.deploy import evidence
from tests.deploy.engine import BUILD_DEADLINE_S, build_program
from tests.support import ROOT

# The third sensor passes the other two, which never meet.
TRACKS = "id time x y\na 0 0 0\nb 0 10 0\n" + "".join(f"c {4 * leg} {10 * (leg % 2)} 1\n" for leg in range(9))


def test_the_image_needs_no_folder_of_programs():
    """The tests' clone has one from the start, so no build would show this."""
    sources = re.findall(r"(?m)^(?:COPY|ADD) (?!--from)(.*) \S+$", (ROOT / "Dockerfile").read_text())
    assert sources and "programs" not in " ".join(sources)


@pytest.mark.containers
@pytest.mark.xdist_group("containers")
@pytest.mark.timeout(BUILD_DEADLINE_S)
def test_a_binary_in_the_image_runs_on_moving_sensors_over_udp(project, tmp_path):
    output = project.compose("up", "--no-deps", "orchestrator", SENSORS=2, EXEC="absent", timeout=BUILD_DEADLINE_S)
    assert "It must be in the image" in output

    command = shlex.quote(str(project.folder / "programs" / "standard"))
    (tracks := project.folder / "tracks.txt").write_text(TRACKS)
    tracks.chmod(0o644)
    shared = ["--topology-format", "movements", "--play-trace", 1, "--radius", 4, "--tol", 0, "--max-rounds", 30]
    flags = ["--topology", tracks.name, *shared, "--transport", "udp", "--out", "with-a-program", "--keep-dialogue"]
    output = project.compose("up", "--build", SENSORS=3, EXEC="standard", FLAGS=flags, timeout=BUILD_DEADLINE_S)

    run = project.folder / "with-a-program"
    assert project.exit_codes("orchestrator") + project.exit_codes("sensor") == [0] * 4, output
    dialogue = (run / "sensors" / "c.stdin").read_text()
    assert all(text in dialogue for text in ('"inbox": {"a": ', '"inbox": {}', '"inbox": {"b": '))
    evidence.assert_same_as_simulation(run, tmp_path, "--topology", tracks, *shared, "--exec", command)


@pytest.mark.namespaces
def test_only_the_hosts_of_sensors_need_the_program_and_its_logs_reach_the_orchestrator(hosts, cluster, tmp_path):
    command, flags = build_program(tmp_path), ["--topology", "path:3", "--link-failure", "0.2"]
    cluster.node(hosts[1], "--count", 2, "--exec", command)
    cluster.node(hosts[2], "--exec", command)
    cluster.orchestrator(*flags, "--method", "exec", "--keep-dialogue")
    cluster.finish()

    assert len(list(cluster.run.glob("sensors/*.stdout"))) == 3
    evidence.assert_same_as_simulation(cluster.run, tmp_path, *flags, "--exec", command)
