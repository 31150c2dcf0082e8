"""Every pair of features, on real processes: the pair runs and replays, or is refused with its reason."""

import itertools
import json
import math
import shlex
import sys

import numpy as np
import pytest

import polyconsensus
from polyconsensus.node.plugins import load_plugins, plant_source, program_source
from polyconsensus.orchestrator.experiments.replay import replay
from tests.orchestrator.watch.watched import Watched
from tests.support import ROOT, events, trace, whole_lines

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

SENSORS, ROUNDS, SEED = 5, 24, 7
READINGS = np.array([[3.0, 10.0], [8.0, 20.0], [1.0, 60.0], [9.0, 5.0], [4.0, 30.0]])
STEP_ROUND, NEW_READING = 9, 18.0
PLUGIN = str(ROOT / "examples/plugins/flow_updating.py")
# The standard iteration, for a number or a list of them.
PROGRAM = """
import json, sys
for text in sys.stdin:
    line = json.loads(text)
    if "reading" in line:
        is_list = isinstance(line["reading"], list)
        new = line["reading"] if is_list else [line["reading"]]
        x = new if line["type"] == "start" else [a + b - c for a, b, c in zip(x, new, old)]
        old = new
    if line["type"] == "round":
        heard = [(line["weights"][j], v if is_list else [v]) for j, v in line["inbox"].items()]
        x = [own + sum(w * (v[k] - own) for w, v in heard) for k, own in enumerate(x)]
    print(json.dumps({"estimate": x if is_list else x[0]}), flush=True)
"""

FEATURES = {
    "udp": {"transport": "udp"},
    "ipc": {"transport": "ipc"},
    "neighbor": {"sync": "neighbor"},
    "clock": {"sync": "clock", "period": "20ms"},
    "repair": {"repair": True, "loss": 0.2},
    "totals": {"repair_form": "totals", "loss": 0.2},
    "movement": {"move": "waypoint:0.2", "radius": 1.2},
    "direction": {"directed": True},
    "changing": {"rounds_per_sample": STEP_ROUND},
    "aloha": {"medium": "aloha:6"},
    "vectors": {"column": ["a", "b"]},
    "liar": {"fault": ["lie:2:+5@3..7"]},
    "lag": {"lag": 2},
    "plug-in": {"method": "flow-updating"},
    "exec": {"method": "exec"},
    "adaptive": {"method": "adaptive"},
    "plant": {"plant": str(ROOT / "tests/orchestrator/plant/feedback.py")},
    "page": {},
    "hold": {"hold": ROUNDS, "tol": 0.05},  # the error is soon within this, so most rounds are those of the hold
}
# Two values of one setting are no pair.
PAIRS = [
    pair for pair in itertools.combinations(FEATURES, 2) if not FEATURES[pair[0]].keys() & FEATURES[pair[1]].keys()
]
REFUSED = {
    **{(other, "plant"): "--plant" for other in ("neighbor", "clock", "changing")},
    ("changing", "hold"): "--hold",
    ("movement", "direction"): "--directed",
    **{("totals", other): "--repair-form" for other in ("movement", "lag", "plug-in", "exec", "adaptive")},
}


def write_network(pair, folder):
    """Sensors on a circle. With directions, it is a two-way ring of uneven links, with a one-way chord."""
    turns = [2 * math.pi * sensor / SENSORS for sensor in range(SENSORS)]
    if "direction" not in pair:
        rows = [f"{sensor},{math.cos(turn)},{math.sin(turn)}" for sensor, turn in enumerate(turns)]
        (folder / "net.csv").write_text("\n".join(["id,x,y", *rows]))
        return {"topology": str(folder / "net.csv"), "radius": 1.2}
    ring = [(sensor, (sensor + 1) % SENSORS) for sensor in range(SENSORS)]
    rows = [*(f"{a},{b},0.9" for a, b in ring), *(f"{b},{a},0.6" for a, b in ring), "0,2,0.8"]
    (folder / "net.csv").write_text("\n".join(["source,target,prr", *rows]))
    return {"topology": str(folder / "net.csv")}


def write_readings(pair, folder):
    """Returns those that are in force at the end."""
    last = READINGS.copy()
    rows = [f"{sensor},{a},{b}" for sensor, (a, b) in enumerate(READINGS)]
    lines = ["id,a,b", *rows]
    if "changing" in pair:
        last[0] = NEW_READING
        later = [f"{sensor},{a},{b}" for sensor, (a, b) in enumerate(last)]
        lines = ["time,id,a,b", *(f"{t},{row}" for t, own in enumerate([rows, later, later], 1) for row in own)]
    (folder / "readings.csv").write_text("\n".join(lines))
    return last if "vectors" in pair else last[:, :1]


def run_watched(start, settings, command, out):
    flags = ["--plugin", PLUGIN, *(["--exec", shlex.join(command)] if command else [])]
    for name, value in ({"period": "20ms"} | settings).items():
        for item in value if isinstance(value, list) else [value]:
            flags += [f"--{name.replace('_', '-')}", *([] if item is True else [item])]
    # Unless the readings or the hold end it, the run goes on until the page stops it.
    watched = Watched(out, start("run", *flags, "--watch", 0, "--out", out))
    if not {"rounds_per_sample", "hold"} & settings.keys():
        assert len(watched.wait_for_round(ROUNDS)["estimates"]) == SENSORS
        watched.ask("stop")
    _, errors = watched.process.communicate()
    assert watched.process.returncode in (0, 1), errors
    return polyconsensus.load_run(out)


def has_acted(feature, result):
    """Whether the run's directory shows that the feature was in use."""
    directory, summary = result.directory, result.summary
    snapshots = [json.loads(line) for line in whole_lines(directory / "snapshots.jsonl")]
    saved = (directory / "scenario.toml").read_text()
    return {
        "udp": lambda: 'transport = "udp"' in saved,
        "ipc": lambda: events(directory, "start")[0]["processes"]["0"]["address"].startswith("ipc://"),
        "neighbor": lambda: summary["sync"] == "neighbor",
        "clock": lambda: len(whole_lines(directory / "deliveries.jsonl")) >= result.rounds,
        "repair": lambda: "repair = true" in saved and summary["messages"] < summary["messages_sent"],
        "totals": lambda: summary["design"]["repair_form"] == "totals",
        "movement": lambda: len({json.dumps(each.get("positions")) for each in snapshots}) > 2,
        "direction": lambda: summary["messages"] < summary["messages_sent"],
        "changing": lambda: summary["tracking_error"] is not None,
        "aloha": lambda: 0 < summary["collisions"] <= summary["messages_sent"] - summary["messages"],
        "vectors": lambda: result.estimates.shape == (SENSORS, 2),
        "liar": lambda: summary["honest"]["liars"] == ["2"],
        "lag": lambda: summary["faults"]["planned"]["lag"] > 0,
        "plug-in": lambda: summary["method"] == "flow-updating",
        "exec": lambda: summary["method"] == "exec",
        "adaptive": lambda: trace(directory)[-1]["lowest_gain"] >= 1,
        "plant": lambda: summary["logged"]["steps"] == result.rounds,
        "hold": lambda: (summary["hold"], summary["held"]) == (ROUNDS, result.status == "converged"),
        "page": lambda: True,  # run_watched has spoken to it
    }[feature]()


@pytest.mark.parametrize("pair", PAIRS, ids="+".join)
def test_a_pair_of_features_runs_and_replays_or_is_refused(pair, tmp_path, start):
    readings, out = write_readings(pair, tmp_path), tmp_path / "run"
    settings = write_network(pair, tmp_path) | {"values": str(tmp_path / "readings.csv"), "column": ["a"], "seed": SEED}
    settings |= FEATURES[pair[0]] | FEATURES[pair[1]]
    command = [sys.executable, "-I", "-S", "-c", PROGRAM] if "exec" in pair else None

    def run():
        return polyconsensus.run(plugins=[PLUGIN], exec=command, out=out, max_rounds=ROUNDS, **{"tol": 0} | settings)

    if pair in REFUSED:
        with pytest.raises(polyconsensus.InputError, match=REFUSED[pair]):
            run()
        assert not out.exists()
        return
    result = run_watched(start, settings, command, out) if "page" in pair else run()

    assert result.rounds + settings.get("hold", 0) >= ROUNDS
    assert [name for name in pair if not has_acted(name, result)] == []
    mean, estimates = readings.mean(axis=0), result.estimates.reshape(SENSORS, -1)
    assert np.allclose(result.mean, mean, rtol=1e-14)
    assert result.trace["error"][-1] == pytest.approx(np.linalg.norm(estimates - mean), rel=1e-9, abs=1e-12)
    replayed = replay(out, load_plugins([PLUGIN, *program_source(command), *plant_source(settings.get("plant"))]))
    assert (replayed.identical, replayed.rounds) == (True, result.rounds), replayed.message
