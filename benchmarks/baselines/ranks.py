"""What the two MPI baselines share: a rank's part of the job, the clock, and the report."""

import json
import sys
import time
from pathlib import Path

from mpi4py import MPI

WORLD = MPI.COMM_WORLD


def own_part():
    """This rank's reading, its weight for each neighbour, and the number of rounds."""
    job = json.loads(Path(sys.argv[1]).read_text())
    return job["readings"][WORLD.rank], dict(job["neighbours"][WORLD.rank]), job["rounds"]


def time_and_report(run_rounds, rounds):
    """The first round opens the connections, so it is off the clock. `run_rounds` returns the estimate."""
    run_rounds(1)
    WORLD.Barrier()
    started = time.perf_counter()
    estimate = run_rounds(rounds - 1)
    WORLD.Barrier()
    rate = (rounds - 1) / (time.perf_counter() - started)
    estimates = WORLD.gather(estimate)
    if WORLD.rank == 0:
        print(json.dumps({"rounds_per_second": rate, "estimates": estimates}), flush=True)
        sys.stdin.read()  # stay until the memory has been measured
    leave = WORLD.Ibarrier()
    while not leave.Test():
        time.sleep(0.05)
