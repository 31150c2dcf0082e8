"""A wait shows progress, on a terminal and off one."""

import json
import os
import pty
import re
import subprocess

import pytest

from polyconsensus._cli import progress
from polyconsensus.topology.tables import progress as reading
from tests.support import COMMAND, DEADLINE_S, ROOT, wait_until


@pytest.fixture
def held(tmp_path):
    """The flags of a design whose plug-in is slow to load, and the call that lets it go on."""
    gate, plugin = tmp_path / "gate", tmp_path / "slow.py"
    os.mkfifo(gate)
    plugin.write_text((ROOT / "examples/plugins/heavy_ball.py").read_text() + f"\nopen({str(gate)!r}).read()\n")
    return ["design", "--topology", "ring:5", "--plugin", str(plugin), "--json"], lambda: gate.write_text("")


def test_off_a_terminal_a_wait_gives_plain_lines_and_leaves_the_json_alone(start, held):
    arguments, release = held
    process = start(*arguments)
    assert re.fullmatch(r"progress: designing \(\d+ s\)\n", process.stderr.readline())
    release()
    assert "spectral_radius" in json.loads(process.communicate(timeout=DEADLINE_S)[0])


def test_on_a_terminal_the_bar_is_gone_before_the_result(held):
    (arguments, release), (terminal, inner), shown = held, pty.openpty(), b""
    with subprocess.Popen([*COMMAND, *arguments], stdout=inner, stderr=inner, env={**os.environ, "TERM": "xterm"}):
        os.close(inner)
        with pytest.raises(OSError), open(terminal, "rb", buffering=0) as screen:
            while b"designing" not in shown:
                shown += screen.read(4096)
            release()
            while True:
                shown += screen.read(4096)
    bar, brace, result = shown.partition(b"{")
    assert b"\x1b[?25h" in bar and bar.endswith(b"\x1b[2K")  # the cursor is back, and the line is erased
    assert "spectral_radius" in json.loads(brace + result)


def test_a_files_share_is_shown_while_it_is_read_and_its_name_stays_text(monkeypatch, capsys):
    monkeypatch.setattr(progress, "_LINE_INTERVAL_S", 0)
    with progress.shown("starting"), progress.working("designing"):
        reading.advance("reading \x1b[2Jbig.csv", 0.25)
        wait_until(lambda: r"progress: reading \x1b[2Jbig.csv (25%, " in capsys.readouterr().err, "the file's line")
        reading.advance("reading big.csv", 1.0)
        wait_until(lambda: "progress: designing (" in capsys.readouterr().err, "the design's line")
