"""Drives Docker and Compose on a copy of the repository, as a user would on a clone."""

import json
import os
import shlex
import shutil
import subprocess

from tests.deploy.stand_in import stand_in_image
from tests.support import DEADLINE_S, ROOT, wait_for_event, wait_until

BUILD_DEADLINE_S = 1500
_VARIABLES = ("SENSORS", "SCENARIO", "FLAGS", "PLUGIN", "EXEC", "WAIT")
_NOT_IN_A_CLONE = shutil.ignore_patterns(
    ".git", ".venv", ".env", "runs", "build", "*.egg-info", "__pycache__", ".*_cache", ".hypothesis"
)


def docker(*arguments, timeout=DEADLINE_S, **options):
    done = subprocess.run(["docker", *map(str, arguments)], capture_output=True, text=True, timeout=timeout, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout.strip()


def succeeds(*command):
    return bool(shutil.which(command[0])) and subprocess.run(command, capture_output=True).returncode == 0


def compose_command():
    """The one that deploy/run.sh picks, or None."""
    return next((words for words in (["docker", "compose"], ["docker-compose"]) if succeeds(*words, "version")), None)


def base_image():
    return os.environ.get("BASE_IMAGE") or stand_in_image()


def build_program(folder):
    """Compiles the example for --exec into the folder, and returns its command."""
    folder.mkdir(exist_ok=True)
    subprocess.run(["cc", "-static", "-o", folder / "standard", ROOT / "examples/exec/standard.c"], check=True)
    for path in (folder, folder / "standard"):
        path.chmod(0o755)
    return shlex.quote(str(folder / "standard"))


def hand_over(folder):
    """To a user who is neither root nor the image's, since those two would hide a wrong owner."""
    if os.geteuid() == 0:
        for path in [folder, *folder.rglob("*")]:
            os.lchown(path, 4321, 4322)


class Project:
    def __init__(self, folder, base):
        self.folder, self.name, self._command = folder, f"polyconsensus{os.urandom(4).hex()}", compose_command()
        self._environment = {name: value for name, value in os.environ.items() if name not in _VARIABLES}
        self._environment |= {"BASE_IMAGE": base, "COMPOSE_PROJECT_NAME": self.name, "COMPOSE_HTTP_TIMEOUT": "600"}
        shutil.copytree(ROOT, folder, ignore=_NOT_IN_A_CLONE)
        hand_over(folder)

    def compose(self, *arguments, timeout=DEADLINE_S, **variables):
        """Returns all that it printed."""
        process = self._start([*self._command, *arguments], variables)
        output = finish(process, timeout)
        assert process.returncode == 0, output
        return output

    def start_script(self, *arguments, **variables):
        return self._start([self.folder / "deploy" / "run.sh", "--no-build", *arguments], variables)

    def containers(self, service=None):
        """What `docker inspect` says of each."""
        labels = [f"project={self.name}", *([f"service={service}"] if service else [])]
        ids = docker("ps", "--all", "--quiet", *(f"--filter=label=com.docker.compose.{label}" for label in labels))
        return json.loads(docker("inspect", *ids.split())) if ids else []

    def exit_codes(self, service):
        """Waits for them."""
        return [int(docker("wait", container["Id"])) for container in self.containers(service)]

    def runs(self):
        return set(self.folder.glob("runs/*"))

    def await_new_run(self, earlier):
        [run] = wait_until(lambda: self.runs() - earlier, "a run directory")
        wait_for_event(run, "start")
        return run

    def remove(self):
        self.compose("down", "--volumes", "--timeout", "0")
        # By name, and leaving the layers, which spare the next build its minute.
        for image in docker("images", "--format={{.Repository}}", f"{self.name}*").split():
            docker("rmi", "--no-prune", image)

    def _start(self, command, variables):
        texts = {name: shlex.join(map(str, v)) if isinstance(v, list) else str(v) for name, v in variables.items()}
        pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
        return subprocess.Popen(command, cwd=self.folder, env=self._environment | texts, text=True, **pipes)


def finish(process, timeout=DEADLINE_S):
    try:
        return process.communicate(timeout=timeout)[0]
    finally:
        process.kill()
