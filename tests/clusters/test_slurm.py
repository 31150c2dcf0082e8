"""deploy/slurm.sbatch on two Slurm nodes."""

import os
import re

import pytest

from tests.clusters import programs
from tests.clusters.hosts import lan
from tests.deploy import evidence
from tests.deploy.engine import finish
from tests.support import ROOT, events, wait_for_event, wait_for_rounds, wait_until

SCRIPT = ROOT / "deploy/slurm.sbatch"
CONFIGURATION = """
ClusterName=test
SlurmctldHost=head
SlurmUser=root
StateSaveLocation=/var/lib/slurmctld
SlurmdSpoolDir=/var/lib/slurmd
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
PropagateResourceLimits=NONE
ReturnToService=2
MessageTimeout=60
NodeName=node[1-2] CPUs=4
PartitionName=all Nodes=ALL Default=YES
"""


@pytest.fixture(scope="module")
def hosts(tmp_path_factory):
    folder = tmp_path_factory.mktemp("slurm")
    (folder / "slurm.conf").write_text(CONFIGURATION)
    (folder / "munge.key").touch(0o600)
    (folder / "munge.key").write_bytes(os.urandom(128))
    with lan(folder, overlay=programs.slurm()) as hosts:
        for host in hosts:
            host.environment["SLURM_CONF"] = str(folder / "slurm.conf")
            host.run("mkdir", "/run/munge", "/var/lib/munge", "/var/lib/slurmctld", "/var/lib/slurmd")
            host.serve("munged", "--foreground", "--force", "--key-file", folder / "munge.key")
            host.await_output(bool, "munge", "--no-input")
            host.serve("slurmctld" if host.name == "head" else "slurmd", "-D")
        hosts[0].await_output(lambda nodes: nodes == "2", "sinfo", "--noheader", "--states=idle", "--format=%D")
        print(f"\n{hosts[0].run('sinfo', '--version')}: two nodes are idle")
        yield {host.name: host for host in hosts}


def submit(hosts, folder, *arguments, options=()):
    return hosts["head"].start("sbatch", "--wait", *options, SCRIPT, *arguments, cwd=folder)


def assert_ends_with(code, job, folder):
    output = finish(job) + "".join(path.read_text() for path in folder.glob("slurm-*.out"))
    assert job.returncode == code, output
    return output


def nodes_of(run):
    return sorted(seat["host"] for seat in evidence.seats(run).values())


def test_a_sensor_is_killed_and_the_rest_find_their_own_mean(hosts, tmp_path):
    (folder := tmp_path / "my $work").mkdir()
    readings, run = evidence.write_readings(folder / "readings.csv", 7), folder / "run"
    (folder / "a ring.toml").write_text('topology = "ring:7"\nvalues = "readings.csv"\n')
    job = submit(hosts, folder, "a ring.toml", "--out", "run", *evidence.held_open(200))
    wait_for_event(run, "start")
    seat = evidence.seats(run)["5"]
    hosts[seat["host"]].run("kill", "-KILL", seat["pid"])
    assert_ends_with(0, job, folder)

    assert nodes_of(run) == ["node1"] * 4 + ["node2"] * 3
    assert evidence.unplanned(run) == [("sensor_lost", "5")]
    del readings["5"]
    evidence.assert_agree_on_mean(run, readings)
    evidence.assert_replays(run)
    assert not list(folder.glob(".polyconsensus-*"))


def test_two_jobs_share_both_nodes_and_keep_their_own_sensors(hosts, tmp_path):
    """Their plug-ins have one name and differ, so a sensor in the wrong job would change a trace."""
    source = (ROOT / "examples/plugins/heavy_ball.py").read_text()
    flags = ["--topology", "ring:6", "--method", "heavy-ball", "--fault", "delay:200ms@1..100", "--hold", 100]
    folders = [tmp_path / "0.5", tmp_path / "0.2"]
    for folder in folders:
        folder.mkdir()
        (folder / "rule.py").write_text(source.replace("momentum=0.5", f"momentum={folder.name}"))
    jobs = [submit(hosts, folder, *flags, "--plugin", "rule.py", "--out", "run", options=["-n4"]) for folder in folders]
    for folder in folders:
        wait_for_event(folder / "run", "start")
    assert [job.poll() for job in jobs] == [None, None]

    for job, folder in zip(jobs, folders, strict=True):
        assert_ends_with(0, job, folder)
        assert set(nodes_of(folder / "run")) == {"node1", "node2"}
        evidence.assert_same_as_simulation(folder / "run", folder, *flags, "--plugin", folder / "rule.py")
    assert len({(folder / "run/trace.csv").read_text() for folder in folders}) == 2


def test_sensors_of_a_second_job_are_refused_where_both_use_one_port_and_key(hosts, tmp_path):
    head, node = hosts["head"], "polyconsensus node --orchestrator tcp://node1:5555 --key key --count 4"
    head.run("polyconsensus", "keygen", "key", cwd=tmp_path)
    orchestrator = "polyconsensus orchestrator --topology ring:4 --bind 'tcp://*:5555' --key key --wait 170 --out run"
    script = f"{orchestrator} & until [ -e go ]; do sleep 1; done; srun {node}; wait $!"
    first = head.start("sbatch", "--wait", "--nodelist=node1", "--wrap", script, cwd=tmp_path)
    code, output = head.attempt("srun", "--nodelist=node1", "sh", "-c", node, cwd=tmp_path)
    assert code == 2 and re.search(r"belongs to 'Slurm job \d+'", output), output
    assert not events(tmp_path / "run", "start")
    (tmp_path / "go").touch()
    assert_ends_with(0, first, tmp_path)


@pytest.mark.parametrize(
    ("flags", "code"), [("--topology path:3 --method standard --max-rounds 1", 1), ("absent.toml", 2)]
)
def test_the_job_exits_with_the_code_of_the_run(hosts, tmp_path, flags, code):
    output = assert_ends_with(code, submit(hosts, tmp_path, *flags.split(), options=["-n8"]), tmp_path)
    assert "surplus" not in output and "Traceback" not in output


def test_a_cancelled_job_leaves_a_run_that_replays_and_no_key(hosts, tmp_path):
    job = submit(hosts, tmp_path, "--topology", "ring:4", "--out", "run", *evidence.ENDLESS)
    wait_for_rounds(tmp_path / "run", 3)
    hosts["head"].run("scancel", "--name=polyconsensus")
    finish(job)
    wait_until(lambda: not list(tmp_path.glob(".polyconsensus-*")), "the key to go")
    assert job.returncode != 0 and evidence.summary_of(tmp_path / "run")["status"] == "interrupted"
    evidence.assert_replays(tmp_path / "run")
