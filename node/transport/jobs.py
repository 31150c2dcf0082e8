"""The job, a name that keeps apart the sensors of runs which share an address and a key."""

import os

_SLURM = "Slurm job "


def job_here(given: str | None) -> str:
    """Returns the name that --job gives, or else that of the Slurm job that we run in, or else an empty one."""
    if given is None and (number := os.environ.get("SLURM_JOB_ID")):
        return _SLURM + number
    return given or ""


def belong_together(first: str, second: str) -> bool:
    """Returns whether two halves are of one job. Only one need be under Slurm, as when `srun` starts the sensors."""
    return first == second or (not (first and second) and (first or second).startswith(_SLURM))
