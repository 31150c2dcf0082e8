"""A plug-in runs as its files are now, and may hold what cannot be copied."""

import importlib
import os
import py_compile
import sys

import pytest

from polyconsensus import run, simulate
from polyconsensus.node.errors import SetupError
from polyconsensus.node.plugins import load_plugins
from polyconsensus.node.plugins.fingerprint import fingerprint
from tests.support import ROOT, cli_json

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


def write_files(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)


def write_rule_with_helpers(folder, value):
    """Its estimate is 1,111 times the value, with one digit from each way to import."""
    top = "import helper, kit.inner, random\nfrom loose import tool"
    inside = "from late import THOUSANDS; VALUE = THOUSANDS + kit.inner.HUNDREDS + tool.TENS + helper.ONES"
    files = {
        "rule.py": RULE.format(top=top, inside=inside).replace('"constant"', repr(folder.name)),
        "helper.py": f"ONES = {value}",
        "loose/tool.py": "from helper import ONES\nTENS = 10 * ONES",
        "kit/__init__.py": "",
        "kit/base.py": f"HUNDREDS = {100 * value}",
        "kit/inner.py": "from .base import HUNDREDS",
        "late.py": f"THOUSANDS = {1000 * value}",
    }
    write_files(folder, files | dict.fromkeys(["random.py", "msgpack.py", "polyconsensus.py"], "raise SystemExit(9)"))
    return folder / "rule.py"


@pytest.mark.parametrize("engine", [simulate, run])
def test_each_plug_in_imports_the_files_beside_it(tmp_path, engine):
    plugins = [write_rule_with_helpers(tmp_path / name, value) for name, value in (("one", 1), ("two", 2))]
    for method, expected in (("one", 1111), ("two", 2222)):
        result = engine("path:2", method=method, plugins=plugins, tol=0, max_rounds=2)
        assert (result.estimates.tolist(), result.summary["warnings"]) == ([expected] * 2, [])
    assert "helper" not in sys.modules


def test_a_comparisons_workers_import_the_files_beside_a_plug_in(tmp_path):
    text = (ROOT / "examples/plugins/heavy_ball.py").read_text().replace("momentum=0.5", "momentum=MOMENTUM")
    flags = ["--topology", "ring:8", "--methods", "standard,still,fast", "--trials", 2, "--workers", 2]
    for name, momentum in (("still", 0.0), ("fast", 0.3)):
        rule = "from tuning import MOMENTUM\n" + text.replace('"heavy-ball"', repr(name))
        write_files(tmp_path / name, {"rule.py": rule, "tuning.py": f"MOMENTUM = {momentum}"})
        flags += ["--plugin", tmp_path / name / "rule.py"]
    standard, still, fast = (
        each["median_rounds"] for each in cli_json("compare", *flags, "--out", tmp_path / "out")["variants"]
    )
    assert standard == still > fast


def test_a_plug_in_may_derive_from_another_that_is_given_too(tmp_path):
    derived = "from base import Constant\nclass Derived(Constant):\n    name = 'derived'"
    write_files(tmp_path, {"base.py": RULE.format(top="VALUE = 1", inside=""), "derived.py": derived})
    files = [str(tmp_path / "base.py"), str(tmp_path / "derived.py")]
    assert load_plugins(files).keys() == load_plugins(files[::-1]).keys() == {"constant", "derived"}
    write_files(tmp_path, {"other/base.py": RULE.format(top="VALUE = 2", inside="")})
    with pytest.raises(SetupError, match="taken by another"):
        load_plugins([*files, str(tmp_path / "other/base.py")])


def test_a_fingerprint_changes_with_every_imported_file_and_no_other(tmp_path):
    original, copy = (write_rule_with_helpers(tmp_path / place / "mine", 1) for place in "ab")
    first = fingerprint([str(original)])
    write_files(copy.parent, {"unused.py": "", "random.py": ""})
    assert fingerprint([str(copy)]) == first
    for name in ("rule.py", "helper.py", "late.py", "loose/tool.py", "kit/__init__.py", "kit/base.py"):
        text = (copy.parent / name).read_text()
        write_files(copy.parent, {name: text + "\nMORE = 1"})
        assert fingerprint([str(copy)]) != first, name
        write_files(copy.parent, {name: text})


def test_a_fingerprint_covers_a_module_a_program_and_a_notebooks_class(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    write_files(tmp_path, {"summed.py": "import summed_helper"})

    def fingerprints(value):
        write_files(tmp_path, {"summed_helper.py": f"VALUE = {value}", "program.sh": f"echo {value}"})
        importlib.invalidate_caches()
        sources = ["summed", ("sh", str(tmp_path / "program.sh")), ("sh", "-c", f"echo {value}")]
        for top, inside in ((f"VALUE = {value}", ""), ("", f"VALUE = {value}")):
            exec(RULE.format(top=top, inside=inside), cell := {"__name__": "__main__"})
            sources.append(cell["Constant"])
        return [fingerprint([source]) for source in sources]

    assert fingerprints(1) == fingerprints(1)
    assert len({*fingerprints(1), *fingerprints(2)}) == 10


@pytest.mark.parametrize("constant", ["np.array([#, 5.0])", "np.int64(#)", "{#, 5}", "#j", "Box(#)", "Namespace(a=#)"])
def test_a_fingerprint_covers_each_kind_of_constant_that_a_notebooks_class_uses(constant):
    imports = "import numpy as np\nfrom types import SimpleNamespace as Namespace\n"
    box = "class Box:\n    def __init__(self, gain):\n        self.gain = gain\n"

    def fingerprint_with(number):
        top = f"{imports}{box}VALUE = {constant.replace('#', str(number))}"
        exec(RULE.format(top=top, inside=""), cell := {"__name__": "__main__"})
        return fingerprint([cell["Constant"]])

    assert fingerprint_with(1) == fingerprint_with(1) != fingerprint_with(2)


def test_a_notebooks_variable_is_no_part_of_a_class_that_only_has_an_attribute_of_its_name():
    exec(RULE.format(top="VALUE = 1", inside=""), cell := {"__name__": "__main__"})
    before = fingerprint([cell["Constant"]])
    cell["estimate"] = [2.0]
    assert fingerprint([cell["Constant"]]) == before


@pytest.mark.parametrize(
    ("name", "mode", "is_code"),
    [("rule.php", 0o644, True), ("Rule.java", 0o644, True), ("rule", 0o755, True), ("rule.log", 0o644, False)],
)
def test_a_fingerprint_covers_a_commands_script_and_not_its_output(tmp_path, name, mode, is_code):
    found = set()
    for text in "first", "second":
        (tmp_path / name).write_text(text)
        (tmp_path / name).chmod(mode)
        found.add(fingerprint([("sh", str(tmp_path / name))]))
    assert len(found) == (2 if is_code else 1)
