"""What the server refuses, and what it bears, in front of one run on real sensors."""

import json
import socket
import subprocess
from contextlib import ExitStack

import psutil
import pytest

from polyconsensus.orchestrator.watch.access import Access, ask
from polyconsensus.topology.errors import InputError
from tests.orchestrator.watch.watched import Watched
from tests.support import COMMAND, events

pytestmark = pytest.mark.xdist_group("watched")
ACTIONS = ("inject", "end", "loss", "period", "pause", "step", "resume", "stop")
ROUTES = [("GET", path) for path in ("/", "/feed", "/report", "/api/state")] + [("POST", f"/api/{a}") for a in ACTIONS]


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    out = tmp_path_factory.mktemp("watched") / "run"
    flags = "run --topology ring:4 --method standard --loss 0.2 --repair --period 10ms --watch 0 --out"
    with subprocess.Popen([*COMMAND, *flags.split(), out], stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        try:
            yield Watched(out, process)
        finally:
            process.terminate()
            said = process.communicate(timeout=60)[1]
    assert b"Traceback" not in said, said.decode()


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Authorization": None}, 401),
        ({"Authorization": "Bearer wrong"}, 401),
        ({"Authorization": "Bearer é"}, 401),
        ({"Host": "example.org"}, 403),
        ({"Host": "127.0.0.1.example.org"}, 403),
        ({"Origin": "http://example.org"}, 403),
        ({"Origin": "http://127.0.0.1:1"}, 403),
        ({"Origin": "null"}, 403),
    ],
    ids=str,
)
def test_every_route_checks_the_token_the_host_and_the_origin(run, headers, status):
    assert {run.request(*route, **headers)[0] for route in ROUTES} == {status}
    assert run.wait_for_round(run.state()["round"] + 2)["status"] == "running"


def test_it_listens_on_loopback_and_lets_in_its_own_page_and_a_tunnel(run):
    listening = [each.laddr for each in psutil.Process(run.process.pid).net_connections() if each.status == "LISTEN"]
    assert [address.ip for address in listening if address.port == run.port] == ["127.0.0.1"]
    assert run.request("GET", f"/api/state?token={run.token}", Authorization=None, Origin=run.origin)[0] == 200
    assert run.request("GET", "/api/state", Host="localhost:9000", Origin="http://localhost:9000")[0] == 200
    assert run.request("GET", "/api/state", Authorization=f"bEaReR {run.token}")[0] == 200


@pytest.mark.parametrize(
    ("action", "body", "status", "words"),
    [
        ("inject", "cut:0-1", 400, "must be"),
        ("inject", '{"fault": 5}', 400, "must be"),
        ("inject", '{"fault": "cut:0-1", "round": 5}', 400, "must be"),
        ("inject", '{"fault": "cut:\\ud800"}', 400, "must be"),
        ("inject", "[" * 5000, 400, "must be"),
        ("inject", json.dumps({"fault": "crash:" + "0," * 10_000}), 413, "16,384 bytes"),
        ("inject", '{"fault": "crash:0,1,2,3"}', 400, "leaves no sensor"),
        ("inject", '{"fault": "cut:0-1@1..2"}', 400, "over already"),
        ("inject", '{"fault": "reading:0:1,2"}', 400, "1 number"),
        ("end", '{"fault": "crash:0"}', 400, "no fault like"),
        ("period", '{"period_s": NaN}', 400, "period must be"),
        ("period", '{"period_s": true}', 400, "must be"),
        ("loss", '{"probability": 0.1}', 400, "--loss lasts the whole run"),
        ("stop", '{"now": 1}', 400, "must be empty"),
        ("launch", "{}", 404, "there is no POST /api/launch"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_bad_request_is_explained_and_changes_nothing(run, action, body, status, words):
    run.wait_for_round(2)
    before = events(run.directory)
    found, answer = run.request("POST", f"/api/{action}", body)
    assert (found, words in json.loads(answer)["error"]) == (status, True), answer
    assert events(run.directory) == before


def test_the_loss_is_set_on_top_of_the_standing_one(run):
    assert run.ask("loss", probability=0.6)["fault"].startswith("loss:0.5@")  # 0.8 × 0.5 get through
    answer = run.ask("loss", probability=0.4)
    assert run.wait_for_round(answer["round"] + 1)["faults"] == [f"loss:0.25@{answer['round']}"]
    assert run.wait_for_round(run.ask("loss", probability=0.2)["round"] + 1)["faults"] == []


def test_browsers_that_are_stuck_hold_up_no_round_and_are_dropped(run):
    heading = f"HTTP/1.1\r\nHost: localhost\r\nAuthorization: Bearer {run.token}\r\n"
    never_read, never_finished = f"GET / {heading}\r\n" * 300, f"POST /api/inject {heading}Content-Length: 9\r\n\r\n{{"
    process = psutil.Process(run.process.pid)
    with ExitStack() as stack:
        for text in [never_read, never_finished, "GET /", "not HTTP\r\n\r\n", *[""] * 150]:
            stack.enter_context(socket.create_connection(("127.0.0.1", run.port))).sendall(text.encode())
            run.state()
        run.wait_for_round(run.state()["round"] + 30)
        assert len([each for each in process.net_connections() if each.laddr.port == run.port]) <= 1 + 64


@pytest.mark.parametrize("address", ["", "http://localhost:80", "localhost", "65536", "-1", "::1:80", "８０"])
def test_a_bad_address_is_explained(address):
    with pytest.raises(InputError, match="takes PORT or HOST:PORT"):
        Access(address)


@pytest.mark.parametrize(("text", "words"), [(None, "not the directory of a watched run"), ("{", "damaged")])
def test_inject_explains_a_directory_that_leads_nowhere(tmp_path, text, words):
    if text is not None:
        (tmp_path / "watch.json").write_text(text)
    with pytest.raises(InputError, match=words):
        ask(tmp_path, "inject", {"fault": "crash:1"})


def test_inject_explains_a_run_that_was_killed(tmp_path):
    access = Access("0")
    access.write(tmp_path)
    access.socket.close()
    with pytest.raises(InputError, match="was killed"):
        ask(tmp_path, "inject", {"fault": "crash:1"})
