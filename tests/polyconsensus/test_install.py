"""A wheel, an sdist and a git URL all give a command that runs from any folder."""

import json
import shutil
import site
import subprocess
import sys
import venv

import pytest

from tests.support import ROOT

PACKAGED = ["polyconsensus", "orchestrator", "topology", "node", "pyproject.toml", "README.md", "LICENSE", ".gitignore"]


def call(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.slow
@pytest.mark.parametrize("source", ["wheel", "sdist", "git"])
def test_an_installed_copy_runs_and_reports(tmp_path, source):
    project, environment, elsewhere = (tmp_path / name for name in ("project", "environment", "elsewhere"))
    project.mkdir()
    elsewhere.mkdir()
    for name in PACKAGED:
        (shutil.copytree if (ROOT / name).is_dir() else shutil.copy)(ROOT / name, project / name)
    # The new environment borrows our dependencies, and not our editable copy of the project.
    venv.create(environment)
    next(environment.glob("lib/*/site-packages")).joinpath("borrowed.pth").write_text(site.getsitepackages()[0])
    pip, offline = [environment / "bin/python", "-m", "pip"], ["--no-deps", "--no-build-isolation", "--no-index"]
    if source == "wheel":
        call(sys.executable, "-m", "pip", "wheel", *offline, "--wheel-dir", tmp_path, project)
        requirement = next(tmp_path.glob("*.whl"))
    elif source == "sdist":
        call(sys.executable, "-m", "build", "--sdist", "--no-isolation", "--outdir", tmp_path, project, cwd=tmp_path)
        requirement = next(tmp_path.glob("*.tar.gz"))
    else:
        git = ["git", "-C", project, "-c", "user.name=test", "-c", "user.email=test@example.invalid"]
        for arguments in (["init"], ["add", "."], ["commit", "-m", "Test"]):
            call(*git, *arguments)
        requirement = f"git+file://{project}"
    call(*pip, "install", "--ignore-installed", *offline, requirement)
    shutil.rmtree(project)

    command = environment / "bin/polyconsensus"
    installed = {path.name for path in environment.glob("lib/*/site-packages/*") if path.suffix == ""}
    assert installed == {"polyconsensus"}
    for name in ("node", "topology", "orchestrator"):
        (elsewhere / f"{name}.py").write_text("raise SystemExit('a file of the user was imported')")
    script = "import polyconsensus as p; print(p.__file__, p.run('ring:4', method='auto').status)"
    home, status = call(environment / "bin/python", "-c", script, cwd=elsewhere).split()
    assert home.startswith(str(environment)) and status == "converged"
    summary = json.loads(call(command, "run", "--topology", "ring:5", "--out", "run", "--json", cwd=elsewhere))
    assert summary["status"] == "converged"
    call(command, "report", "run", cwd=elsewhere)
    assert (elsewhere / "run/report.html").exists()
