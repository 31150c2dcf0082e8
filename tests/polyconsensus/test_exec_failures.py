"""Programs that misbehave, rounds that are abandoned, and runs that end badly. No process may be left."""

import os
import re
import signal
import sys
from contextlib import suppress

import psutil
import pytest

from polyconsensus import RunFailed, run, simulate
from tests.support import ROOT, cli_json, events, is_gone, wait_for_event, wait_for_rounds, wait_until

GOOD = """echo '{"estimate": 1}'"""
# What sensor 1 does with the line of round 2, and what the error must say.
MISDEEDS = {
    "exits": ("exit 7", "exited with code 7"),
    "crashes": ("kill -SEGV $$", "killed by signal 11"),
    "closes its output": ("exec >&-; sleep 1000", "closed its standard output"),
    "floods": ("cat /dev/zero", "16 MiB with no end of line"),
    "floods lines": ("""yes '{"estimate": 1}'""", "answered twice"),
    "twice": ("""printf '{"estimate": 1}\\n{"estimate": 2}\\n'""", "answered twice"),
    "chatters": ("echo hello", "not JSON"),
    "binary": ("printf '\\377\\033\\n'", "not JSON"),
    "nan": ("""echo '{"estimate": -nan}'""", "not a finite number"),
    "too large": ("""echo '{"estimate": 1, "broadcast": [1e999]}'""", "not a finite number"),
    "bare": ("echo 1", 'no "estimate"'),
    "null": ("""echo '{"estimate": null}'""", "wrong shape"),
    "list": ("""echo '{"estimate": [1, 2]}'""", "wrong shape"),
    "stranger": ("""echo '{"estimate": 1, "send": {"1": 0}}'""", "no neighbour"),
}


def misbehaving(deed):
    script = f"""
    while read -r line; do
        case $line in *'"sensor": "1"'*) bad=1;; esac
        case $bad$line in 1*'"round": 2,'*) echo last words >&2; {deed};; *) {GOOD};; esac
    done"""
    return ["sh", "-c", script]


def failure_of(engine, command, **settings):
    with pytest.raises(RunFailed) as caught:
        engine("path:2", exec=command, tol=0, max_rounds=4, **settings)
    return re.sub(r"`.*`", "", str(caught.value), flags=re.DOTALL)


@pytest.mark.parametrize(("engine", "kind"), [*((simulate, kind) for kind in MISDEEDS), (run, "exits")])
def test_the_error_names_the_sensor_the_round_the_line_and_the_cause(tmp_path, engine, kind):
    deed, cause = MISDEEDS[kind]
    text = failure_of(engine, misbehaving(deed), out=tmp_path / "run")
    for expected in ("sensor 1 in round 2", cause, '{"type": "round", "round": 2, "inbox": {"0": 1.0}', "last words"):
        assert expected in text
    assert len(text) < 3000 and "\033" not in text
    assert (tmp_path / "run/sensors/1.stderr").read_text().startswith("last words\n")


@pytest.mark.parametrize("settings", [{"round_timeout": 0.5}, {"sync": "clock", "period": "50ms"}], ids=str)
def test_a_program_that_hangs_fails_the_run_and_is_not_taken_for_a_lost_sensor(monkeypatch, settings):
    monkeypatch.setenv("POLYCONSENSUS_EXEC_TIMEOUT", "4")
    text = failure_of(run, misbehaving("sleep 1000"), **settings)
    assert "sensor 1 in round 2" in text and "no answer within 4 s" in text


def test_output_that_is_never_flushed_is_named(monkeypatch):
    monkeypatch.setenv("POLYCONSENSUS_EXEC_TIMEOUT", "0.1")
    text = failure_of(simulate, ["sed", 's/.*/{"estimate": 1}/'])
    assert "sensor 0 in round 0" in text and "never flushed" in text


def test_standard_error_is_bounded(tmp_path):
    command = misbehaving(f"head -c 3000000 /dev/zero >&2; {GOOD}")
    simulate("path:2", exec=command, tol=0, max_rounds=3, out=tmp_path / "run")
    log = (tmp_path / "run/sensors/1.stderr").read_bytes()
    assert log.index(b"\n[The log is full") == 1 << 20


def family_of(process):
    return psutil.Process(process.pid).children(recursive=True)


@pytest.mark.parametrize(
    ("command", "number"), [("run", signal.SIGKILL), ("run", signal.SIGINT), ("simulate", signal.SIGKILL)]
)
def test_no_descendant_outlives_the_run(start, tmp_path, command, number):
    script = f"trap '' TERM HUP; sleep 1000 & (setsid sleep 1000 &); while read -r line; do {GOOD}; done; sleep 1000"
    (tmp_path / "program.sh").write_text(script)
    flags = ["--topology", "path:2", "--tol", 0, "--max-rounds", 10**7, "--out", tmp_path / "run"]
    process = start(command, *flags, "--exec", f"sh {tmp_path / 'program.sh'}")
    wait_for_rounds(tmp_path / "run", 5)
    wait_until(lambda: sum(each.name() == "sleep" for each in family_of(process)) == 4, "the programs' children")
    family = family_of(process)
    process.send_signal(number)
    wait_until(lambda: all(map(is_gone, family)), "every descendant to end")


def test_a_program_whose_parent_was_killed_still_ends_with_the_run(tmp_path):
    command = misbehaving(f"sleep 1000 & echo $! > {tmp_path}/child; kill -KILL $PPID; {GOOD}")
    simulate("path:2", exec=command, tol=0, max_rounds=3)
    with suppress(psutil.NoSuchProcess):
        child = psutil.Process(int((tmp_path / "child").read_text()))
        wait_until(lambda: is_gone(child), "the program's child to end")


def test_an_abandoned_round_starts_the_programs_again_and_replays(start, tmp_path):
    out, program = tmp_path / "run", f"{sys.executable} -S {ROOT / 'examples/exec/heavy_ball.py'}"
    flags = ["--topology", "complete:3", "--exec", program, "--repair", "--sync", "neighbor", "--keep-dialogue"]
    process = start("run", *flags, "--rule-option", "momentum=1", "--tol", 0, "--max-rounds", 10**7, "--out", out)
    wait_for_rounds(out, 5)
    keeper = next(each for each in family_of(process) if "keeper.py" in " ".join(each.cmdline()))
    victims = [keeper, *keeper.children()]
    os.kill(keeper.ppid(), signal.SIGKILL)
    wait_for_event(out, "round_abandoned")
    wait_for_rounds(out, 50)
    assert all(map(is_gone, victims))
    process.send_signal(signal.SIGINT)
    assert process.wait(60) == 130
    again = sorted(out.glob("sensors/*@2.stdin"))
    assert again and events(out, "round_abandoned")
    for path in again:
        assert (
            path.read_text().splitlines()[:3]
            == path.with_name(path.name.replace("@2", "")).read_text().splitlines()[:3]
        )
    assert cli_json("replay", out, "--exec", program)["identical"]
