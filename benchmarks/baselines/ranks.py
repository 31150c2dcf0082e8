"""What the two MPI baselines share: a rank's part of the job, its progress, and the answer."""

import json
import sys
import time
from pathlib import Path

from mpi4py import MPI

WORLD = MPI.COMM_WORLD
_JOB = json.loads(Path(sys.argv[1]).read_text())
READING, WEIGHTS = _JOB["readings"][WORLD.rank], dict(_JOB["neighbours"][WORLD.rank])


def run_and_report(run_round):
    """`run_round` returns the estimate."""
    with open(_JOB["progress"], "ab", buffering=0) as progress:
        for _ in range(_JOB["rounds"]):
            estimate = run_round()
            if WORLD.rank == 0:
                progress.write(b"\n")
    estimates = WORLD.gather(estimate)
    if WORLD.rank == 0:
        print(json.dumps(estimates), flush=True)
        sys.stdin.read()  # stay until the memory has been measured
    leave = WORLD.Ibarrier()
    while not leave.Test():
        time.sleep(0.05)
