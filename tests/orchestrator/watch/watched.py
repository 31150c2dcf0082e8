"""A watched run as a script sees it: through its directory and the JSON API."""

import http.client
import json
from contextlib import closing
from urllib.parse import urlsplit

from tests.support import DEADLINE_S, wait_until, whole_lines


class Watched:
    def __init__(self, directory, process=None):
        self.directory, self.process = directory, process

        def access():
            assert process is None or process.poll() is None, process.communicate()
            return whole_lines(directory / "watch.json")

        found = json.loads(*wait_until(access, "the run's address"))
        self.origin, self.token, self.port = found["url"], found["token"], urlsplit(found["url"]).port
        self.url = f"{self.origin}/?token={self.token}"

    def request(self, method, path, body=None, **headers):
        """The status and the body. A header that is None is left out."""
        headers = {"Authorization": f"Bearer {self.token}", **headers}
        with closing(http.client.HTTPConnection("127.0.0.1", self.port, timeout=DEADLINE_S)) as connection:
            connection.request(method, path, body, {name: text for name, text in headers.items() if text is not None})
            response = connection.getresponse()
            return response.status, response.read()

    def ask(self, action, status=200, **body):
        found, answer = self.request("POST", f"/api/{action}", json.dumps(body))
        assert found == status, answer
        return json.loads(answer)

    def state(self):
        return json.loads(self.request("GET", "/api/state")[1])

    def wait_for(self, condition, what):
        return wait_until(lambda: condition(state := self.state()) and state, what)

    def wait_for_round(self, number):
        return self.wait_for(lambda state: state["round"] >= number, f"round {number}")

    def wait_to_settle(self, after):
        return self.wait_for(lambda state: state["round"] >= after and state["relative_error"] < 1e-9, "convergence")

    def finish(self, code=0):
        """What it printed on standard error."""
        _, errors = self.process.communicate(timeout=DEADLINE_S)
        assert self.process.returncode == code, errors
        return errors
