"""deploy/kubernetes as `kubectl kustomize` builds it. tests/clusters runs it on real nodes."""

import shutil
import subprocess

import pytest
import yaml
from typer.main import get_command

from polyconsensus._cli.agent import flag_parser
from polyconsensus._cli.commands import app
from tests.support import DEADLINE_S, ROOT, cli_json

FOLDER = ROOT / "deploy/kubernetes"


def build(name):
    """Returns the objects, and the templates of their pods."""
    if not shutil.which("kubectl"):
        pytest.skip("needs kubectl")
    text = subprocess.check_output(["kubectl", "kustomize", FOLDER / name], timeout=DEADLINE_S)
    objects = list(yaml.safe_load_all(text))
    return objects, [each["spec"]["template"] for each in objects if "template" in each.get("spec", {})]


@pytest.mark.parametrize(("name", "count"), [("experiment", 3), ("agents", 1)])
def test_the_pods_are_restricted_and_all_that_they_name_exists(name, count):
    objects, pods = build(name)
    [settings], [service] = ([each for each in objects if each["kind"] == kind] for kind in ("ConfigMap", "Service"))
    assert service["spec"]["selector"] in [pod["metadata"]["labels"] for pod in pods]
    containers = [(pod["spec"], container) for pod in pods for container in pod["spec"]["containers"]]
    assert len(containers) == count
    for pod, container in containers:
        rights = pod["securityContext"] | container["securityContext"]
        assert rights["runAsNonRoot"] and rights["seccompProfile"] == {"type": "RuntimeDefault"}
        assert (rights["allowPrivilegeEscalation"], rights["capabilities"]) == (False, {"drop": ["ALL"]})
        assert set(container["resources"]["requests"]) == {"cpu", "memory"}
        assert container["image"].startswith("registry.example/")
        volumes = {volume["name"]: volume for volume in pod["volumes"]}
        assert {mount["name"] for mount in container["volumeMounts"]} <= set(volumes)
        assert {"name": settings["metadata"]["name"]} in [volume.get("configMap") for volume in volumes.values()]
        assert volumes["key"]["secret"]["defaultMode"] == 0o440 and rights["fsGroup"]


def test_the_experiment_s_commands_parse_and_its_pods_hold_its_sensors(tmp_path):
    objects, pods = build("experiment")
    parsed = {}
    for name, *words in (pod["spec"]["containers"][0]["args"] for pod in pods):
        parsed[name] = get_command(app).commands[name].make_context(name, words).params
    [replicas] = [each["spec"]["parallelism"] for each in objects if "parallelism" in each.get("spec", {})]
    scenario, plugin = FOLDER / "experiment/scenario.toml", FOLDER / "experiment/plugin.py"
    summary = cli_json("simulate", scenario, "--plugin", plugin, "--method", "my-rule", "--out", tmp_path)
    assert len(summary["estimates"]) == replicas * parsed["node"]["count"]


def test_the_agents_variables_are_flags():
    [agent] = build("agents")[1][0]["spec"]["containers"]
    names = [entry["name"].removeprefix("POLYCONSENSUS_").lower() for entry in agent["env"]]
    assert {"join", "read", "status"} <= set(names) <= set(vars(flag_parser().parse_args([])))
