"""The Python API."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import networkx as nx
import numpy as np
import pytest

import polyconsensus
from polyconsensus import InputError, design, load_run, run, simulate


def test_the_public_names():
    assert all(getattr(polyconsensus, name) is not None for name in polyconsensus.__all__)
    assert not hasattr(polyconsensus, "anything_else")


def test_results_follow_the_graph_s_own_order(tmp_path):
    graph = nx.Graph([("z", (1, 2)), ((1, 2), 10), (10, 9)])
    result = simulate(graph, np.array([12.0, 0, 0, 6]), method="standard", tol=0, max_rounds=1, out=tmp_path)
    assert result.sensors == ("z", (1, 2), 10, 9)
    assert result.estimates.tolist() == pytest.approx([8, 4, 2, 4])
    assert result.trace["round"].tolist() == [0, 1]
    reloaded = load_run(tmp_path)
    assert dict(zip(reloaded.sensors, reloaded.estimates, strict=True)) == {
        str(sensor): estimate for sensor, estimate in zip(result.sensors, result.estimates, strict=True)
    }


@pytest.mark.parametrize("shape", [(5,), (5, 1), (5, 3)])
def test_estimates_are_shaped_like_the_readings(shape):
    readings = np.random.default_rng(0).normal(size=shape)
    result = simulate(nx.cycle_graph(5), readings)
    assert result.estimates.shape == shape
    np.testing.assert_allclose(result.mean, readings.mean(axis=0))
    np.testing.assert_allclose(result.estimates, np.broadcast_to(readings.mean(axis=0), shape), atol=1e-8)


@pytest.mark.parametrize(
    "names",
    [
        ["=1+1", "<script>", "'=x", "-5"],
        ["a,b", 'say "hi"', "x;y", "two\nlines"],
        [" padded ", "padded", "#1", "%2"],
        ["01", "1", "1.0", "1e0"],
        ["id", "value", "nan", "NA"],
        ["é", "e\u0301", "传感器", "É"],
    ],
    ids=range(6),
)
def test_any_name_keeps_its_own_reading(names):
    result = simulate(nx.path_graph(names), [1.0, 2.0, 3.0, 4.0], tol=0, max_rounds=0)
    assert result.summary["estimates"] == dict(zip(names, [1.0, 2.0, 3.0, 4.0], strict=True))


def test_a_sensor_with_no_reading_is_named_or_left_out():
    with pytest.raises(InputError, match="sensor 2 is missing"):
        simulate(nx.cycle_graph(4), [1, 2, np.nan, 6])
    result = simulate(nx.cycle_graph(4), {0: 1, 1: 2, 3: 6}, drop_missing=True)
    np.testing.assert_allclose(result.estimates, [3, 3, np.nan, 3])


@pytest.mark.parametrize(
    ("arguments", "settings", "complaint"),
    [
        ((nx.DiGraph([(0, 1)]),), {}, "to_undirected"),
        ((nx.Graph(),), {}, "no nodes"),
        ((nx.Graph([(1, "1")]),), {}, "Relabel"),
        ((3.5,), {}, "networkx graph"),
        (("ring:3", [1, 2]), {}, r"\(3,\)"),
        (("ring:3", ["a", "b", "c"]), {}, "real numbers"),
        (("ring:3", np.array([1j, 2, 3])), {}, "complex"),
        (("ring:3", {7: 1.0}), {}, "'7'"),
        ((), {"degre": 3}, "Did you mean degree"),
        ((), {"method": int}, "UpdateRule"),
        ((), {"plugins": ["missing.py"]}, "cannot load"),
    ],
)
def test_bad_arguments(arguments, settings, complaint):
    with pytest.raises(InputError, match=complaint):
        simulate(*arguments, **settings)


def test_design_gives_the_ring_s_known_spectrum():
    assert design(nx.cycle_graph(12))["spectral_radius"] == pytest.approx((1 + 2 * np.cos(np.pi / 6)) / 3)


def test_a_design_that_will_diverge_warns():
    with pytest.warns(UserWarning, match="diverge"):
        simulate(link_failure=0.5, degree=6, filter_form="history", max_rounds=1)


def test_a_real_run_from_a_script_with_no_main_guard(tmp_path):
    (tmp_path / "node.py").write_text("raise SystemExit('the sensors imported a file from the working directory')")
    (tmp_path / "scripts").mkdir()
    (tmp_path / "scripts/script.py").write_text(
        "import networkx, polyconsensus\nprint('once')\n"
        "print(polyconsensus.run(networkx.path_graph(3), [1, 2, 6]).estimates.round(6).tolist())\n"
    )
    output = subprocess.check_output([sys.executable, "scripts/script.py"], cwd=tmp_path, text=True)
    assert output == "once\n[3.0, 3.0, 3.0]\n"
    assert not (tmp_path / "runs").exists()


def test_a_real_run_off_the_main_thread():
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(run, "ring:4", [1, 2, 3, 6]).result().estimates.tolist() == pytest.approx([3] * 4)


def test_a_real_run_from_a_notebook():
    from jupyter_client.manager import run_kernel

    printed = []
    with run_kernel() as kernel:
        cell = "import polyconsensus\nprint(polyconsensus.run('ring:4', [1, 2, 3, 6]).estimates.round(6).tolist())"
        reply = kernel.execute_interactive(
            cell, timeout=180, output_hook=lambda message: printed.append(message["content"].get("text", ""))
        )
    assert (reply["content"]["status"], "".join(printed)) == ("ok", "[3.0, 3.0, 3.0, 3.0]\n")
