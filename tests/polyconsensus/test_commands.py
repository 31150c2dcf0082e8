"""The command line's output, exit codes and run directory."""

import csv
import json
import os
import pty
import re
import shlex
import statistics
import subprocess
from functools import partial

import pytest
from typer.main import get_command
from typer.testing import CliRunner

from polyconsensus import simulate
from polyconsensus._cli.agent import flag_parser
from polyconsensus._cli.commands import app
from tests.support import COMMAND, cli, cli_json, trace


def test_run_with_no_arguments_is_the_paper_s_network(tmp_path):
    done = cli("run", cwd=tmp_path)
    (directory,) = (tmp_path / "runs").iterdir()
    summary = json.loads((directory / "summary.json").read_text())
    standard = simulate(method="standard")
    assert (done.returncode, summary["status"], len(summary["estimates"])) == (0, "converged", 50)
    assert f"{summary['rounds']}, where the standard method takes {standard.rounds}" in done.stdout
    assert f"runs/{directory.name}" in done.stdout
    assert not set("\x1b\r") & set(done.stdout + done.stderr)
    assert not (directory / "UNFINISHED").exists()


def test_json_is_the_summary_file_and_the_trace_adds_up(tmp_path):
    summary = cli_json("simulate", "--topology", "grid:3x3", "--loss", 0.1, "--method", "admm", "--out", tmp_path)
    rows = trace(tmp_path)
    assert summary == json.loads((tmp_path / "summary.json").read_text())
    assert (summary["messages"], summary["rounds"]) == (sum(row["messages"] for row in rows), len(rows) - 1)
    for row in rows:
        assert row["error"] ** 2 == pytest.approx(row["disagreement"] ** 2 + 9 * row["drift"] ** 2, rel=1e-12, abs=0)
        assert row["relative_error"] == row["error"] / rows[0]["error"]


def test_a_plain_simulation_imports_no_library_that_it_does_not_use(tmp_path):
    command = [*COMMAND, "simulate", "--topology", "ring:6", "--method", "standard", "--out", tmp_path]
    environment = {**os.environ, "PYTHONPROFILEIMPORTTIME": "1"}
    done = subprocess.run(command, env=environment, capture_output=True, text=True, check=True)
    imported = set(re.findall(r"(?m)^import time:.*\| +(\w+)$", done.stderr))
    assert imported & {"numpy", "zmq", "networkx", "matplotlib", "cvxpy", "aiohttp", "rich"} == {"numpy"}


def test_a_terminal_shows_progress(tmp_path):
    terminal, inner = pty.openpty()
    command = [*COMMAND, "run", "--topology", "ring:4", "--fault", "delay:100ms@1..8"]
    with subprocess.Popen(command, stdout=inner, stderr=inner, cwd=tmp_path, env={**os.environ, "TERM": "xterm"}):
        os.close(inner)
        shown = b""
        with pytest.raises(OSError), open(terminal, "rb", buffering=0) as screen:
            while True:
                shown += screen.read(4096)
    assert b", relative error " in shown
    assert b"converged" in shown


@pytest.mark.parametrize(
    ("flags", "status"),
    [(["--max-rounds", 3], "max_rounds"), (["--method", "standard", "--loss", 0.3], "wrong_mean")],
)
def test_a_method_that_fails_exits_1(tmp_path, flags, status):
    assert cli_json("simulate", *flags, "--out", tmp_path, code=1)["status"] == status


def test_numbers_that_overflow_still_give_strict_json(tmp_path):
    (tmp_path / "wild.py").write_text(
        "from polyconsensus import UpdateRule\nclass Wild(UpdateRule):\n    name = 'wild'\n"
        "    def update(self, inbox):\n        self.estimate *= 1e308\n"
    )
    done = cli(
        "run", "--topology", "ring:3", "--method", "wild", "--plugin", "wild.py", "--json", "--out", "run", cwd=tmp_path
    )
    summary = json.loads(done.stdout, parse_constant=pytest.fail)
    assert (done.returncode, summary["status"], summary["relative_error"]) == (1, "diverged", None)
    assert cli("replay", "run", "--plugin", "wild.py", cwd=tmp_path).returncode == 0


def test_a_warning_comes_before_a_launch_that_will_diverge(tmp_path):
    done = cli("simulate", "--link-failure", 0.5, "--degree", 6, "--filter-form", "history", cwd=tmp_path)
    assert (done.returncode, done.stderr.startswith("warning:"), done.stdout.startswith("diverged")) == (1, True, True)


@pytest.mark.parametrize(
    "arguments",
    [
        ["run", "--link-failure", "2"],
        ["run", "--topology", "missing.txt"],
        ["run", "--method", "fastest"],
        ["run", "--plugin", "missing.py"],
        ["simulate", "missing.toml"],
        ["simulate", "--out", "/dev/null/run"],
        ["design", "--degree", "many"],
        ["replay", "."],
        ["node", "--orchestrator", "localhost"],
        ["orchestrator", "--key", "missing.key"],
    ],
    ids=" ".join,
)
def test_bad_input_exits_2_with_one_message_and_leaves_nothing(tmp_path, arguments):
    done = cli(*arguments, cwd=tmp_path)
    assert (done.returncode, done.stdout, done.stderr.count("error: "), list(tmp_path.iterdir())) == (2, "", 1, [])
    assert done.stderr.startswith("error: ")


def test_a_directory_is_never_overwritten(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    assert cli("simulate", "--out", tmp_path).returncode == 2
    assert [path.name for path in tmp_path.iterdir()] == ["notes.txt"]


def test_trials_are_consecutive_seeds_and_a_failure_is_not_hidden(tmp_path):
    rounds = [simulate("rgg:12", seed=seed).rounds for seed in range(5, 10)]
    limit = max(rounds) - 1
    flags = ["--topology", "rgg:12", "--seed", 5, "--trials", 5, "--max-rounds", limit, "--out", tmp_path]
    summary = cli_json("simulate", *flags, code=1)
    assert summary["seed"] == 5 + rounds.index(limit + 1)
    assert summary["trials"]["median_rounds"] == statistics.median(rounds)
    with (tmp_path / "trials.csv").open() as table:
        assert [int(row["rounds"]) for row in csv.DictReader(table)] == [min(count, limit) for count in rounds]


def test_topology_describes_a_disconnected_network_and_exports_it(tmp_path):
    (tmp_path / "net.txt").write_text("a b\nb a\nb c\nx y\ny y\n")
    facts = cli_json("topology", "--topology", tmp_path / "net.txt", "--export", tmp_path / "net.graphml")
    assert [facts[key] for key in ("nodes", "links", "components", "dropped_loops")] == [5, 3, 2, 1]
    assert "2, of 3 and 2 sensors" in cli("topology", "--topology", tmp_path / "net.graphml").stdout


@pytest.mark.parametrize("method", ["sdp", "finite-time", "sea", "two-tap", "admm", "auto"])
def test_design_prints_its_forecast(method):
    flags = ["design", "--topology", "ring:12", "--method", method]
    text = cli(*flags).stdout
    assert "predicted rounds" in text
    # A ring of 12 has 6 distinct eigenvalues besides 1.
    assert "Krylov bound      6 rounds" in text


def test_a_name_cannot_send_escape_codes_to_the_terminal(tmp_path):
    (tmp_path / "net.json").write_text(json.dumps({"nodes": [{"id": "\x1b[2J"}, {"id": "b"}], "links": []}))
    done = cli("simulate", "--topology", tmp_path / "net.json")
    assert (done.returncode, "\x1b" in done.stderr) == (2, False)


def test_a_flag_that_is_given_twice_keeps_its_last_value_and_warns():
    done = cli("topology", "--topology", "ring:4", "--topology", "ring:6", "--seed", 1, "--seed", 1, "--json")
    assert json.loads(done.stdout)["nodes"] == 6
    assert done.stderr == "warning: --topology takes one value, so ring:6 is used and ring:4 is ignored\n"


def test_every_command_s_help_ends_with_two_examples_that_it_can_parse():
    for name, command in get_command(app).commands.items():
        if not command.hidden:
            *_, title, first, second = CliRunner().invoke(app, [name, "--help"]).output.splitlines()
            assert title == "Examples:"
            for example in (first, second):
                parse = flag_parser().parse_args if name == "agent" else partial(command.make_context, name)
                parse(shlex.split(example)[2:])  # raises for a flag that it does not know


def test_help_puts_every_setting_in_a_group_and_the_common_ones_first():
    text = CliRunner().invoke(app, ["run", "--help"]).output
    own = text.partition("Options of this command:")[2].partition("Common options:")[0]
    assert re.findall(r"(?m)^  (--[\w-]+)", own) == ["--watch"]
    assert text.index("  --method") < text.index("  --sheet")
