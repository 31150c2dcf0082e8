"""Runs a few commands with the oldest version of every dependency that pyproject.toml allows.

`make test-oldest` starts this script, which needs only the standard library. Its argument is the folder of the virtual
environment to make. Between them, the commands use every dependency.
"""

import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
import tomllib
import urllib.request
import venv
from pathlib import Path

ROOT = Path(__file__).parent.parent
DEADLINE_S = 120
PACKAGED = ["polyconsensus", "orchestrator", "topology", "node", "pyproject.toml", "README.md", "LICENSE"]
MAKE_WORKBOOK = """
import openpyxl
book = openpyxl.Workbook()
for row in [("from", "to"), ("a", "b"), ("b", "c"), ("c", "a")]:
    book.active.append(row)
book.save("network.xlsx")
"""
COMMANDS = [
    "--help",
    "compare --help",
    "topology --topology rgg:12 --export network.graphml --draw network.png",
    "run --topology network.graphml --method sdp --out run",
    "report run --plots plots",
    "replay run",
    "simulate --topology network.xlsx --method adaptive --out learnt",
    "design --topology ring:8 --weights optimal --method sdp",
    "compare --topology ring:6 --methods standard,sdp --vary link-failure=0,0.1 --trials 2 --workers 1 --out compared",
]


def oldest_versions():
    pins = []
    for requirement in tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]:
        if not (found := re.fullmatch(r"([\w-]+)>=([\d.]+)", requirement)):
            sys.exit(f"pyproject.toml: write {requirement!r} as NAME>=VERSION, so that its oldest version is known")
        pins.append(f"{found[1]}=={found[2]}")
    return pins


def call(command, folder):
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=5 * DEADLINE_S)
    if done.returncode or "Traceback" in done.stderr:
        sys.exit(f"{' '.join(map(str, command))} ended with {done.returncode}:\n{done.stdout}{done.stderr}")


def check_live_page(program, folder):
    """Starts a watched run, fetches its page, and stops it over HTTP."""
    access_file = folder / "watched/watch.json"
    command = [program, "run", "--topology", "ring:4", "--method", "standard", "--watch", "0", "--out", "watched"]
    with subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as run:
        try:
            deadline = time.monotonic() + DEADLINE_S
            while not (access_file.exists() and access_file.read_text().endswith("\n")):
                if run.poll() is not None or time.monotonic() > deadline:
                    sys.exit("the watched run served no page")
                time.sleep(0.1)
            access = json.loads(access_file.read_text())
            opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
            for route, body in (("", None), ("api/state", None), ("api/stop", b"{}")):
                opener.open(f"{access['url']}/{route}?token={access['token']}", body, DEADLINE_S).close()
            if run.wait(DEADLINE_S):
                sys.exit(f"the watched run ended with {run.returncode}")
        finally:
            if run.returncode != 0:
                run.kill()
                print(run.stderr.read(), file=sys.stderr)


def main(environment):
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # or each command would compile the libraries again
    pins = oldest_versions()
    venv.create(environment, with_pip=True)
    python, program = environment / "bin/python", environment / "bin/polyconsensus"
    # From a copy, because a build writes beside the source, where another one may be under way.
    with tempfile.TemporaryDirectory() as project:
        for name in PACKAGED:
            (shutil.copytree if (ROOT / name).is_dir() else shutil.copy)(ROOT / name, Path(project, name))
        call([python, "-m", "pip", "install", "--quiet", "--no-compile", ".", *pins], project)
    with tempfile.TemporaryDirectory() as folder:
        call([python, "-c", MAKE_WORKBOOK], folder)
        for command in COMMANDS:
            call([program, *command.split()], folder)
        check_live_page(program, Path(folder))
    print(f"{len(COMMANDS) + 1} commands work with {' '.join(pins)}")


if __name__ == "__main__":
    main(Path(sys.argv[1]).absolute())
