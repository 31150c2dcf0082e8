"""A plug-in runs as its files are now, and may hold what cannot be copied."""

import os
import py_compile
import sys

import pytest

from polyconsensus import run, simulate
from tests.support import cli_json

RULE = """
from polyconsensus import UpdateRule
{top}
class Constant(UpdateRule):
    name = "constant"

    def update(self, inbox):
        {inside}
        self.estimate = VALUE
"""
IMPORT = "from swept_helper import VALUE"
# The plug-in's source, the file that the sweep rewrites, and the rule's text.
SWEEPS = {
    "file": ("swept.py", "swept.py", RULE.format(top="VALUE = 0", inside="")),
    "module": ("swept", "swept.py", RULE.format(top="VALUE = 0", inside="")),
    "helper": ("swept.py", "swept_helper.py", RULE.format(top=IMPORT, inside="")),
    "module's helper": ("swept", "swept_helper.py", RULE.format(top=IMPORT, inside="")),
    "late helper": ("swept.py", "swept_helper.py", RULE.format(top="", inside=IMPORT)),
}
HOLDING = """
import subprocess, threading
from polyconsensus import UpdateRule

class Holding(UpdateRule):
    name = "holding"

    def start(self, reading):
        self.estimate, self.lock = reading, threading.Lock()
        self.echo = subprocess.Popen(["cat"], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)

    def update(self, inbox):
        with self.lock:
            pull = sum(self.weights[name] * (heard - self.estimate) for name, heard in inbox.items())
            print(self.estimate + pull, file=self.echo.stdin, flush=True)
            self.estimate = float(self.echo.stdout.readline())
"""


@pytest.mark.parametrize(
    ("engine", "kind"), [*((simulate, kind) for kind in SWEEPS), (run, "file"), (run, "late helper")]
)
def test_a_file_rewritten_at_the_same_size_and_time_runs_its_new_code(tmp_path, monkeypatch, engine, kind):
    source, name, text = SWEEPS[kind]
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "swept.py").write_text(text)
    (tmp_path / "swept_helper.py").write_text("VALUE = 0")
    first = (swept := tmp_path / name).read_text()
    os.utime(swept, (1e9, 1e9))
    py_compile.compile(swept)
    try:
        for value in (1, 2):
            swept.write_text(first.replace("VALUE = 0", f"VALUE = {value}"))
            os.utime(swept, (1e9, 1e9))
            result = engine("path:2", method="constant", plugins=[source], tol=0, max_rounds=1)
            assert result.estimates.tolist() == [value, value]
    finally:
        for module in ("swept", "swept_helper"):
            sys.modules.pop(module, None)


@pytest.mark.parametrize("command", ["simulate", "run"])
def test_a_rule_may_hold_a_lock_and_a_subprocess(tmp_path, command):
    (tmp_path / "holding.py").write_text(HOLDING)
    flags = ["--topology", "ring:4", "--method", "holding", "--plugin", tmp_path / "holding.py"]
    summary = cli_json(command, *flags, "--out", tmp_path / "run")
    assert (summary["status"], summary["rounds"], summary["warnings"]) == (
        "converged",
        summary["standard"]["rounds"],
        [],
    )
