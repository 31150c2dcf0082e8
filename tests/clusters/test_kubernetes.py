"""deploy/kubernetes on two nodes, in namespaces that enforce the restricted Pod Security Standard."""

import json
import os
import shutil
from itertools import chain, combinations, dropwhile

import pytest

from tests.clusters import kubernetes
from tests.deploy import evidence
from tests.deploy.engine import finish
from tests.support import ROOT, wait_until, whole_lines

AGENTS = "statefulset/polyconsensus-agents"


@pytest.fixture(scope="module")
def cluster(tmp_path_factory, images):
    with kubernetes.cluster(tmp_path_factory.mktemp("kubernetes"), images) as (head, nodes):
        print(f"\n{head.run('kubelet', '--version')}: two nodes are ready")
        yield head, {node.name: node for node in nodes}


class User:
    """Has a namespace with a key, and a copy of the manifests in which only the images' names are changed."""

    def __init__(self, head, folder, image):
        self.head, self.folder, self.namespace = head, folder, f"--namespace=lab-{os.urandom(3).hex()}"
        shutil.copytree(ROOT / "deploy/kubernetes", folder, dirs_exist_ok=True)
        for file in folder.glob("*/kustomization.yaml"):
            file.write_text(file.read_text().replace("registry.example/polyconsensus", image))
        name = self.namespace.partition("=")[2]
        self.kubectl("create", "namespace", name)
        self.kubectl("label", "namespace", name, "pod-security.kubernetes.io/enforce=restricted")
        head.run("polyconsensus", "keygen", folder / "lab.key")
        self.kubectl("create", "secret", "generic", "polyconsensus-key", f"--from-file=key={folder}/lab.key")

    def kubectl(self, *arguments):
        return self.head.run("kubectl", self.namespace, *arguments, cwd=self.folder)

    def await_kubectl(self, is_wanted, *arguments):
        return self.head.await_output(is_wanted, "kubectl", self.namespace, *arguments)

    def start_fetch(self, name):
        return self.head.start("./fetch.sh", name, self.namespace, cwd=self.folder)

    def fetch(self, name, code):
        output = finish(script := self.start_fetch(name))
        assert script.returncode == code, output + self.kubectl("get", "events")
        return output

    def pods(self, name):
        listed = self.kubectl("get", "pods", f"--selector=app.kubernetes.io/name=polyconsensus-{name}", "--output=json")
        return {pod["metadata"]["name"]: pod for pod in json.loads(listed)["items"]}

    def nodes_of(self, name):
        return {pod["spec"]["nodeName"] for pod in self.pods(name).values()}


@pytest.fixture
def user(cluster, images, tmp_path):
    user = User(cluster[0], tmp_path / "my $manifests", images.name)
    yield user
    user.kubectl("delete", "jobs,statefulsets", "--all")


def test_the_shipped_experiment_gives_the_simulated_trace_and_is_fetched_once(user, tmp_path):
    user.kubectl("apply", "-k", "experiment")
    assert "converged" in user.fetch("runs/a $run", 0)

    run = user.folder / "runs/a $run"
    assert user.nodes_of("sensors") == {"node1", "node2"}
    assert {seat["host"] for seat in evidence.seats(run).values()} == set(user.pods("sensors"))
    evidence.assert_same_as_simulation(run, tmp_path, user.folder / "experiment/scenario.toml")
    evidence.assert_replays(run)
    user.kubectl("wait", "--for=condition=complete", "--timeout=120s", "jobs", "--all")
    assert "fetched already" in user.fetch("again", 3)
    assert not list(user.folder.glob("again*"))


def test_a_killed_pod_of_two_sensors_with_a_plug_in_is_replaced(user, cluster):
    """Without the middle pod the path is split, so the run waits however long the replacement takes."""
    folder = user.folder / "experiment"
    readings = evidence.write_readings(folder / "readings.csv", 6)
    (folder / "scenario.toml").write_text(
        'topology = "path:6"\nvalues = "readings.csv"\nmethod = "my-rule"\n'
        'fault = ["delay:200ms@1..150"]\nround_timeout = 5\nheal_timeout = 170\n'
    )
    text = (folder / "kustomization.yaml").read_text().replace("plugin.py]", "plugin.py, readings.csv]")
    (folder / "kustomization.yaml").write_text(text.replace("value: 6", "value: 3").replace("count=1", "count=2"))
    user.kubectl("apply", "-k", "experiment")
    script = user.start_fetch("run")
    read = "print(open('/work/runs/run/events.jsonl').read())"
    peek = ["exec", "job/polyconsensus-orchestrator", "--container=keeper", "--", "python", "-c", read]
    logged = user.await_kubectl(lambda text: '"start"' in text, *peek)
    seats = next(json.loads(line) for line in logged.splitlines() if '"start"' in line)["processes"]
    assert user.nodes_of("sensors") == {"node1", "node2"}
    pod = user.pods("sensors")[seats["2"]["host"]]
    container = pod["status"]["containerStatuses"][0]["containerID"].removeprefix("containerd://")
    cluster[1][pod["spec"]["nodeName"]].run("ctr", "--namespace=k8s.io", "tasks", "kill", "--signal=SIGKILL", container)
    output = finish(script)

    run = user.folder / "run"
    assert script.returncode == 0, output
    changes = [(kind, sensor) for kind in ("sensor_lost", "sensor_rejoined") for sensor in "23"]
    assert sorted(evidence.unplanned(run)) == changes
    evidence.assert_agree_on_mean(run, readings)
    evidence.assert_replays(run, "--plugin", folder / "plugin.py")


@pytest.mark.parametrize(("setting", "code"), [("max_rounds = 1", 1), ("no_such_setting = 1", 2)])
def test_the_script_exits_with_the_code_of_a_run_that_fails(user, setting, code):
    (user.folder / "experiment/scenario.toml").write_text(f'topology = "ring:6"\nmethod = "standard"\n{setting}\n')
    assert "found no experiment" in user.fetch("run", 3)
    user.kubectl("apply", "-k", "experiment")
    assert setting.split()[0] in user.fetch("run", code)
    assert (user.folder / "run").exists() == (code == 1)


def test_the_script_gives_up_on_a_pod_that_its_node_rejects(user):
    text = (file := user.folder / "experiment/orchestrator.yaml").read_text().replace("cpu: 500m", "cpu: 500")
    file.write_text(text.replace("      restartPolicy:", "      nodeName: node1\n      restartPolicy:"))
    (user.folder / "experiment/kustomization.yaml").write_text(
        (user.folder / "experiment/kustomization.yaml").read_text().replace("value: 6", "value: 0")
    )
    user.kubectl("apply", "-k", "experiment")
    assert "failed before it ran" in user.fetch("run", 3)


def test_agents_keep_their_total_through_a_rolling_restart(user, cluster):
    """The pods read 1, 2, 3 and 4. Every line of the old pods and of the new ones is checked."""

    def settle():
        user.kubectl("rollout", "status", "--timeout=400s", AGENTS)
        pods = user.pods("agents")
        for name in pods:
            user.await_kubectl(has_total, "logs", "--tail=1", name)
            with (user.folder / f"{pods[name]['metadata']['uid']}.log").open("w") as log:
                user.head.start("kubectl", user.namespace, "logs", "--follow", "--tail=1", name, stdout=log)
        return pods

    def has_total(line):
        shown = json.loads(line) if line.startswith("{") else {}
        audit = shown.get("audit") or {}
        return (audit.get("count"), audit.get("sum")) == (4, 10) and abs(shown["estimate"] - 2.5) < 1e-6

    def audits_in(lines):
        return [audit for line in lines if line.startswith("{") and (audit := json.loads(line)["audit"])]

    user.kubectl("apply", "-k", "agents")
    old = settle()
    assert user.nodes_of("agents") == {"node1", "node2"}
    logs = list(user.folder.glob("*.log"))
    wait_until(lambda: all(map(whole_lines, logs)), "the old pods' output")
    with (user.folder / "endings").open("w") as file:
        ending = '--output=jsonpath={.metadata.uid} {.status.containerStatuses[0].state.terminated.exitCode}{"\\n"}'
        user.head.start("kubectl", user.namespace, "get", "pods", "--watch", ending, stdout=file)
    user.kubectl("rollout", "restart", AGENTS)
    new = settle()

    endings = dict(line.split() for line in whole_lines(user.folder / "endings") if len(line.split()) == 2)
    assert endings == {pod["metadata"]["uid"]: "0" for pod in old.values()}
    assert [pod["status"]["containerStatuses"][0]["restartCount"] for pod in new.values()] == [0] * 4
    of_old = audits_in(line for log in logs for line in whole_lines(log))
    of_new = [audits_in(user.kubectl("logs", name).splitlines()) for name in new]
    possible = {(count, sum(some)) for count in range(1, 5) for some in combinations((1, 2, 3, 4), count)}
    assert {(audit["count"], audit["sum"]) for audit in chain(of_old, *of_new)} <= possible
    # Once a pod has joined, its total may lack only the pod that is restarting.
    joined = [*of_old, *chain(*(dropwhile(lambda audit: audit["count"] < 3, audits) for audits in of_new))]
    assert {audit["count"] for audit in joined} == {3, 4}
    print(f"\n{len(joined)} lines of output, each with the exact total of 3 or 4 pods")
