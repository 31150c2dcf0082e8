"""The commands and code in the docs run as they are written, and their links lead somewhere."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support import DEADLINE_S, ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)


@pytest.mark.slow
@pytest.mark.timeout(4 * DEADLINE_S)
@pytest.mark.parametrize("page", ["tutorial.md", "plugins.md"])
def test_the_commands_run(page, tmp_path):
    """A page holds some twenty commands, so it gets longer than one command does."""
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    script = re.sub(r"(?m)^(.*)# exits (\d)$", r'code=0; \1 || code=$?; test "$code" = \2', "".join(blocks(page, "sh")))
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    options = {"cwd": tmp_path, "env": environment, "capture_output": True, "text": True, "timeout": 3 * DEADLINE_S}
    done = subprocess.run(["bash", "-euxo", "pipefail", "-c", script], **options)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "converged" in done.stdout


def test_the_python_example_runs(tmp_path):
    (tmp_path / "example.py").write_text(*blocks("python.md", "python"))
    assert subprocess.run([sys.executable, "example.py"], cwd=tmp_path, timeout=DEADLINE_S).returncode == 0


def test_the_plug_in_shown_is_the_one_shipped():
    assert (ROOT / "examples/plugins/heavy_ball.py").read_text().endswith(*blocks("plugins.md", "python"))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text())
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]
