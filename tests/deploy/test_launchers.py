"""`polyconsensus node` under a cluster's launcher, where every rank gets the same command."""

import os
import shutil

import pytest

from tests.deploy import evidence
from tests.support import DEADLINE_S, cli, free_port


def test_mpirun_ends_well_with_a_planned_crash_and_a_surplus_rank(start, tmp_path):
    if not shutil.which("mpirun"):
        pytest.skip("needs Open MPI's mpirun")
    # mpirun ends every rank as soon as one fails, so neither of the two may look like a failure.
    flags = ["--topology", "ring:6", "--fault", "crash:2@5..20", "--fault", "delay:50ms@1..40"]
    endpoint, key, run = f"tcp://127.0.0.1:{free_port()}", tmp_path / "key", tmp_path / "run"
    assert cli("keygen", key).returncode == 0
    permissions = {"OMPI_ALLOW_RUN_AS_ROOT": "1", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1"}
    ranks = start(
        *("node", "--orchestrator", endpoint, "--key", key, "--count", 2),
        prefix=["mpirun", "--oversubscribe", "-n", "4"],
        env=os.environ | permissions,
    )
    orchestrator = start("orchestrator", "--bind", endpoint, "--key", key, "--out", run, *flags)

    output = orchestrator.communicate(timeout=DEADLINE_S)
    assert orchestrator.returncode == 0, output
    _, errors = ranks.communicate(timeout=DEADLINE_S)
    assert ranks.returncode == 0, errors
    assert errors.count("is surplus") == 2
    evidence.assert_same_as_simulation(run, tmp_path, *flags)
