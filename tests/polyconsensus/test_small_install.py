"""The install for a device, made by the lines that docs/agent.md gives, in an environment that holds nothing else."""

import json
import re
import shutil
import subprocess
import sys
import urllib.request
import venv
from importlib.metadata import distribution

import pytest

from tests.support import DEADLINE_S, ROOT, cli_json, free_port

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("small install")]
PACKAGED = ["polyconsensus", "orchestrator", "topology", "node", "pyproject.toml", "README.md", "LICENSE"]


def copy_installed(names, packages):
    """Stands in for `pip install`, so that the test needs no network."""
    for name in names:
        for file in distribution(name).files:
            if ".." not in file.parts and file.locate().exists():
                (packages / file).parent.mkdir(parents=True, exist_ok=True)
                shutil.copy(file.locate(), packages / file)


def needs_of(name):
    lines = [line for line in distribution(name).requires or () if ";" not in line]
    return {name}.union(*(needs_of(re.match(r"[\w.-]+", line)[0]) for line in lines))


@pytest.fixture(scope="module")
def device(tmp_path_factory):
    project, environment = tmp_path_factory.mktemp("project"), tmp_path_factory.mktemp("device")
    for name in PACKAGED:
        (shutil.copytree if (ROOT / name).is_dir() else shutil.copy)(ROOT / name, project / name)
    venv.create(environment, symlinks=True)
    pip, offline = [sys.executable, "-m", "pip", "--quiet"], ["--no-deps", "--no-index"]
    subprocess.run([*pip, "wheel", *offline, "--no-build-isolation", "--wheel-dir", project, project], check=True)
    subprocess.run([*pip, "--python", environment, "install", *offline, *project.glob("*.whl")], check=True)
    [names] = re.findall(r"pip install --no-deps \. (.*)", (ROOT / "docs/agent.md").read_text())
    copy_installed(names.split(), next(environment.glob("lib/*/site-packages")))
    return environment


def command(environment, *arguments, **options):
    words = [environment / "bin/polyconsensus", *map(str, arguments)]
    return subprocess.run(words, capture_output=True, text=True, timeout=DEADLINE_S, **options)


def test_it_is_small_and_runs_an_agent_with_a_key_and_metrics(device, start, tmp_path):
    files = [path for path in device.rglob("*") if path.is_file() and not path.is_symlink()]
    assert sum(path.stat().st_size for path in files) <= 25e6

    key, address, status = tmp_path / "key", f"127.0.0.1:{free_port()}", f"127.0.0.1:{free_port()}"
    assert start("keygen", key).wait(DEADLINE_S) == 0
    start("agent", "--id", "full", "--listen", "127.0.0.1:0", "--peer", address, "--key", key, "--read", "echo 10")
    words = ["agent", "--id", "small", "--listen", address, "--key", key, "--status", status, "--read", "echo 20"]
    with subprocess.Popen([device / "bin/polyconsensus", *words], stdout=subprocess.PIPE) as agent:
        try:
            assert any(abs(json.loads(line)["estimate"] - 15) < 1e-6 for line in agent.stdout)
            opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
            assert b"polyconsensus_" in opener.open(f"http://{status}/metrics", timeout=DEADLINE_S).read()
        finally:
            agent.terminate()


def test_what_needs_more_says_what_to_install(device, tmp_path):
    (plugin := tmp_path / "rule.py").write_text("import scipy.linalg")
    cli_json("simulate", "--topology", "ring:3", "--method", "standard", "--repair", "--out", tmp_path / "run")
    agent = ["agent", "--id", 0, "--listen", "127.0.0.1:0"]
    for package, arguments in [
        ("typer", ["simulate"]),
        ("numpy", [*agent, "--read", "echo 1,2"]),
        ("numpy", [*agent, "--design", tmp_path / "run"]),
        ("scipy", [*agent, "--plugin", plugin]),
    ]:
        done = command(device, *arguments)
        assert (done.returncode, f"`pip install {package}`" in done.stderr) == (2, True), done.stderr
        assert "cvxpy" in done.stderr and "msgpack" not in done.stderr and "a bug" not in done.stderr


def test_a_sensor_without_numpy_serves_one_column_and_names_it_for_two(device, start, tmp_path):
    copy_installed(needs_of("typer") | {"pyzmq"}, extra := tmp_path / "extra")
    (values := tmp_path / "values.csv").write_text("id,a,b\n0,1,2\n1,5,3\n")
    for columns, code in ((["--column=a"], 0), (["--column=a", "--column=b"], 3)):
        address = f"tcp://127.0.0.1:{free_port()}"
        flags = ["--topology", "path:2", "--method", "standard", "--values", values, *columns, "--bind", address]
        orchestrator = start("orchestrator", *flags, "--wait", DEADLINE_S, cwd=tmp_path)
        command(device, "node", "--orchestrator", address, "--count", 2, env={"PYTHONPATH": extra})
        output = "".join(orchestrator.communicate(timeout=DEADLINE_S))
        assert (orchestrator.returncode, "`pip install numpy`" in output) == (code, bool(code)), output
