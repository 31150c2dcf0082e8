"""`--watch` and `inject` as a script uses them, on real sensors."""

import json
import signal
import socket
import stat
import subprocess
import sys

import numpy as np
import pytest

import polyconsensus
from polyconsensus.orchestrator.experiments.replay import replay
from polyconsensus.orchestrator.report.reports import write_report
from tests.orchestrator.watch.watched import Watched
from tests.support import cli, cli_json, events, free_port, trace

READINGS = [3.0, 14.0, 15.0, 92.0, 65.0]


@pytest.fixture
def ring(tmp_path):
    (tmp_path / "readings.csv").write_text("id,value\n" + "".join(f"{i},{x}\n" for i, x in enumerate(READINGS)))
    return ["--topology", "ring:5", "--method", "standard", "--values", tmp_path / "readings.csv"]


@pytest.fixture
def watch(start, ring, tmp_path):
    out = tmp_path / "run"
    return lambda *flags: Watched(out, start("run", *ring, "--watch", 0, "--out", out, *flags))


def assert_settles_on(run, answer, readings):
    state = run.wait_to_settle(answer["round"])
    assert list(state["estimates"].values()) == pytest.approx([np.mean(readings)] * len(readings), abs=1e-6)


def disturb(run):
    assert_settles_on(run, run.ask("inject", fault="crash:3"), [3, 14, 15, 65])
    assert_settles_on(run, run.ask("end", fault="crash:3"), READINGS)
    assert_settles_on(run, run.ask("inject", fault="reading:0:-7"), [-7, *READINGS[1:]])


@pytest.mark.parametrize("flags", [["--repair"], [], ["--repair", "--sync", "neighbor"]], ids=" ".join)
def test_what_is_done_by_hand_replays_and_becomes_a_scenario(watch, flags, tmp_path):
    run = watch("--period", "2ms", *flags)
    run.ask("period", period_s=0)
    disturb(run)
    run.wait_for_round(run.ask("inject", fault="loss:0.2")["round"] + 20)  # which a design would allow for
    last = run.ask("stop")["round"]
    run.finish()

    summary = json.loads((run.directory / "summary.json").read_text())
    assert (summary["status"], summary["rounds"], len(summary["faults"]["injected"])) == ("completed", last, 3)
    assert replay(run.directory, {}).identical
    cli_json("simulate", run.directory / "repeat.toml", "--out", tmp_path / "again")
    checksums = [[row["checksum"] for row in trace(directory)] for directory in (run.directory, tmp_path / "again")]
    assert checksums[0] == checksums[1]


def test_a_design_is_not_told_of_unforeseen_faults():
    def designed(**settings):
        return polyconsensus.design("ring:12", method="two-tap", **settings)["parameters"]

    assert designed(fault="link-failure:0.5", unforeseen=1) == designed() != designed(fault="link-failure:0.5")


def test_the_default_filter_with_repair_heals_under_a_loss_that_its_design_never_saw(start, tmp_path):
    flags = "--topology", "rgg:12", "--repair", "--watch", 0, "--period", "1ms", "--out", tmp_path / "run"
    run = Watched(tmp_path / "run", start("run", *flags))
    run.wait_for_round(run.ask("loss", probability=0.3)["round"] + 400)
    run.ask("stop")
    assert "after 20 rounds (--patience)" in run.finish()
    assert max(row["relative_error"] for row in trace(run.directory)[-100:]) < 1e-9


def test_by_the_clock_faults_are_taken_and_nothing_can_be_held(watch):
    run = watch("--sync", "clock", "--period", "20ms")
    assert "no round waits" in run.ask("pause", 400)["error"]
    run.ask("period", 400, period_s=0)
    disturb(run)
    run.wait_for_round(run.ask("inject", fault="loss:0.2")["round"] + 3)
    run.ask("period", period_s=0.03)
    run.ask("stop")
    run.finish()
    assert replay(run.directory, {}).identical


def test_inject_names_the_round_and_a_bad_fault_leaves_the_run_going(watch):
    run = watch()
    assert stat.S_IMODE((run.directory / "watch.json").stat().st_mode) == 0o600
    held = run.wait_for_round(run.ask("pause")["round"])["round"]
    done = cli("inject", run.directory, "cut:1-2")
    assert done.stdout == f"cut:1-2@{held + 1} takes effect in round {held + 1}\n"
    bad, planned = cli("inject", run.directory, "cut:1-3"), cli("simulate", "--topology=ring:5", "--fault=cut:1-3")
    assert (bad.returncode, bad.stderr) == (2, planned.stderr)

    assert run.wait_for_round(run.ask("step")["round"]) | {"estimates": 0} == run.state() | {"estimates": 0}
    ended = cli_json("inject", run.directory, "cut:2-1", "--end")
    assert ended == {"fault": f"cut:1-2@{held + 1}..{held + 2}", "round": held + 2}
    run.wait_for_round(run.ask("resume")["round"] + 2)
    run.ask("stop")
    said = run.finish()

    assert [row["round"] for row in trace(run.directory) if row["links_down"]] == [held + 1]
    assert all(words in said for words in (run.url, "100ms", "--tol", "--max-rounds"))
    assert not (run.directory / "report.html").exists()  # no page was open, so nothing was waited for
    text = write_report(run.directory, None, None)[0].read_text()
    assert all(words in text for words in (ended["fault"], "by hand; acted 2 times", "ended by hand", "repeat.toml"))
    assert not any(run.token.encode() in file.read_bytes() for file in run.directory.rglob("*") if file.is_file())
    late = cli("inject", run.directory, "cut:1-2")
    assert (late.returncode, "has ended" in late.stderr) == (2, True)


def test_the_orchestrator_is_watched_while_it_waits_and_an_interrupt_removes_the_token(start, ring, tmp_path):
    endpoint, out = f"tcp://127.0.0.1:{free_port()}", tmp_path / "run"
    run = Watched(out, start("orchestrator", *ring, "--bind", endpoint, "--watch", "127.0.0.1:0", "--out", out))
    assert run.state()["round"] == 0
    start("node", "--orchestrator", endpoint, "--count", 5)
    run.wait_for_round(run.ask("inject", fault="pause:2")["round"])
    run.ask("pause")
    run.process.send_signal(signal.SIGTERM)
    run.finish(130)
    assert not (out / "watch.json").exists()
    assert len(events(out, "fault_injected")) == 1 and replay(out, {}).identical


def test_a_tolerance_or_a_limit_still_ends_the_run_and_watching_changes_no_trace(ring, tmp_path):
    (tmp_path / "own.toml").write_text('tol = 1e-3\nperiod = "1ms"\n')
    watched = cli_json("run", tmp_path / "own.toml", *ring, "--watch", 0, "--out", tmp_path / "watched")
    cli_json("simulate", *ring, "--tol", 1e-3, "--out", tmp_path / "plain")
    assert watched["status"] == "converged" and trace(tmp_path / "watched") == trace(tmp_path / "plain")
    assert cli_json("run", *ring, "--watch", 0, "--max-rounds", 2, "--out", tmp_path / "short")["rounds"] == 2


def test_a_port_in_use_is_refused_before_anything_starts(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        done = cli("run", "--watch", port, cwd=tmp_path)
    assert (done.returncode, f"port {port} is in use" in done.stderr, list(tmp_path.iterdir())) == (2, True, [])


def test_the_server_library_is_imported_only_to_serve():
    modules = "polyconsensus._cli", "polyconsensus.orchestrator.experiments.single_run"
    code = f"import sys, {', '.join(modules)}, polyconsensus.orchestrator.watch.access; print('aiohttp' in sys.modules)"
    assert subprocess.run([sys.executable, "-P", "-c", code], capture_output=True, text=True).stdout == "False\n"


def test_a_port_that_browsers_refuse_gets_a_warning(tmp_path):
    flags = "run", "--topology", "path:2", "--method", "standard", "--max-rounds", 1, "--out", tmp_path / "run"
    tries = (cli(*flags, "--watch", port) for port in (6566, 6679, 10080))  # any of them may be in use here
    assert "browsers refuse the port" in next(done for done in tries if "is in use" not in done.stderr).stderr
