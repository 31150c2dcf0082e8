"""What is slow or large by its nature is not taken for a sensor that is lost."""

from dataclasses import replace

import numpy as np
import pytest

import polyconsensus
from polyconsensus.orchestrator.engines.sockets.engines import LocalProcesses
from polyconsensus.orchestrator.experiments.single_run import run_in_memory
from polyconsensus.orchestrator.scenario.checks import make_scenario
from polyconsensus.orchestrator.scenario.experiment import prepare

SLOW_START = """
import time
from polyconsensus import UpdateRule

class SlowStart(UpdateRule):
    name = "slow-start"
    def start(self, reading):
        time.sleep(4 * (self.sensor == "1"))
        self.estimate = reading
    def update(self, inbox):
        self.estimate += sum(self.weights[name] * (heard - self.estimate) for name, heard in inbox.items())
"""


def test_starting_is_not_a_stalled_round(tmp_path):
    (tmp_path / "slow.py").write_text(SLOW_START)
    settings = {"method": "slow-start", "plugins": [tmp_path / "slow.py"], "round_timeout": 1}
    result = polyconsensus.run("path:3", [0.0, 3.0, 9.0], **settings)
    assert (result.status, result.summary["faults"]["unplanned"]) == ("converged", {})
    assert result.estimates == pytest.approx(4.0)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_hub_s_noise_is_released_in_frames_that_fit():
    readings = np.random.default_rng(0).normal(size=(66, 4096))
    settings = {"method": "standard", "sync": "neighbor", "fault": "noise:0.1", "tol": 0, "max_rounds": 8}
    real, simulated = (call("star:66", readings, **settings) for call in (polyconsensus.run, polyconsensus.simulate))
    assert real.summary["messages"] == 8 * 2 * 65
    assert real.trace["checksum"].tolist() == simulated.trace["checksum"].tolist()


def test_a_round_that_fits_in_no_frame_is_refused_before_the_launch():
    experiment = prepare(make_scenario(topology="star:300", method="standard", sync="clock"))
    with pytest.raises(polyconsensus.InputError, match="a frame holds 16 MiB"):
        run_in_memory(replace(experiment, readings=np.zeros((300, 4096))), LocalProcesses())
