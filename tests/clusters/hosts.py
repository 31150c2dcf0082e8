"""Three hosts on one LAN with no way out. Each has its own namespaces and cgroups, so an engine can run in it."""

import os
import shutil
import signal
import subprocess
import sys
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import psutil

from tests.deploy.namespaces import ip
from tests.support import wait_until

ADDRESSES = {"head": "10.78.0.1", "node1": "10.78.0.2", "node2": "10.78.0.3"}
COMMAND_DEADLINE_S = 900
_CPU_SHARES = "4096"  # by default, a whole host would weigh as much as one process of a busy machine
_JOIN = 'while [ "$1" != -- ]; do echo $$ > "$1/cgroup.procs" || exit; shift; done; shift; exec "$@"'


def own_cgroups():
    """The folder of this process's cgroup in each hierarchy of version 1."""
    entries = [line.split(":", 2) for line in Path("/proc/self/cgroup").read_text().splitlines()]
    return [Path("/sys/fs/cgroup", kind.removeprefix("name="), path[1:]) for _, kind, path in entries if kind]


class Host:
    def __init__(self, name, namespace, folder, programs):
        self.name, self.address, self.folder = name, ADDRESSES[name], folder
        self._namespace, self._cgroups = namespace, [parent / namespace for parent in own_cgroups()]
        self._started = []
        path = [Path(sys.executable).parent, *programs, "/usr/sbin", "/usr/bin"]
        self.environment = {"PATH": ":".join(map(str, path)), "HOME": str(folder), "LANG": "C.UTF-8"}
        self.environment |= {name: value for name, value in os.environ.items() if name.startswith("OPENBLAS_")}

    def boot(self, cleanup, overlay):
        self.folder.mkdir()
        for cgroup in self._cgroups:
            cgroup.mkdir()
            cleanup.callback(wait_until, lambda cgroup=cgroup: _remove_cgroup(cgroup), f"{cgroup} to be empty")
            for setting in ("cpuset.cpus", "cpuset.mems"):
                if (cgroup / setting).exists():
                    (cgroup / setting).write_text((cgroup.parent / setting).read_text())
            if (cgroup / "cpu.shares").exists():
                (cgroup / "cpu.shares").write_text(_CPU_SHARES)
        # The host ends with this process even if that is killed, since each parent's death takes its child along.
        enter = ["setpriv", "--pdeathsig=KILL", "nsenter", f"--net=/run/netns/{self._namespace}"]
        enter += ["unshare", "-m", "-p", "-u", "-i", "-C", "-f", "--kill-child", "--mount-proc", "tini", "-s", "--"]
        script = ["sh", Path(__file__).with_name("host.sh"), self.name, self.folder, *([overlay] if overlay else [])]
        with (log := self.folder / "boot.log").open("w") as file:
            words = self._in_cgroups(*enter, *script)
            outer = subprocess.Popen(words, env=self.environment, stdout=file, stderr=file, start_new_session=True)
        cleanup.callback(self._halt, outer)
        wait_until(lambda: (self.folder / "ready").exists() or outer.poll() is not None, f"{self.name} to boot")
        assert outer.poll() is None, log.read_text()
        [self._first] = psutil.Process(outer.pid).children()

    def start(self, *command, cwd=None, **options):
        enter = ["nsenter", f"--target={self._first.pid}", "-m", "-p", "-u", "-i", "-C", "-n"]
        words = self._in_cgroups(*enter, "env", f"--chdir={cwd or self.folder}", *command)
        options = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, **options}
        self._started.append(subprocess.Popen(words, env=self.environment, text=True, **options))
        return self._started[-1]

    def serve(self, *command):
        """Starts a daemon, whose output goes to a file in the host's folder."""
        with (self.folder / f"{command[0]}.log").open("w") as log:
            self.start(*command, stdout=log)

    def attempt(self, *command, **options):
        """Returns the exit code, and all that it printed."""
        process = self.start(*command, **options)
        output = process.communicate(timeout=COMMAND_DEADLINE_S)[0]
        return process.returncode, output.strip()

    def run(self, *command, **options):
        code, output = self.attempt(*command, **options)
        assert code == 0, f"{command} on {self.name}: {output}"
        return output

    def await_output(self, is_wanted, *command):
        """Repeats a command until it succeeds with such an output, and returns that."""

        def has_come():
            nonlocal output
            code, output = self.attempt("sh", "-c", 'sleep 1; exec "$@"', "-", *command)
            return code == 0 and is_wanted(output)

        output = ""
        try:
            wait_until(has_come, f"{command} on {self.name}")
        except AssertionError as error:
            raise AssertionError(f"{error}. It last printed: {output}") from None
        return output

    def _in_cgroups(self, *command):
        return list(map(str, ["sh", "-c", _JOIN, "-", *self._cgroups, "--", *command]))

    def _halt(self, outer):
        """The kernel ends every process of the host with its first."""
        with suppress(psutil.NoSuchProcess):
            for first in psutil.Process(outer.pid).children():
                first.send_signal(signal.SIGKILL)
        for process in (*self._started, outer):
            with process:
                process.wait(COMMAND_DEADLINE_S)


def _remove_cgroup(cgroup):
    with suppress(OSError):
        for folder, _, _ in os.walk(cgroup, topdown=False):
            os.rmdir(folder)
    return not cgroup.exists()


@contextmanager
def lan(folder, programs=(), overlay=None):
    """Yields the head, which also holds the switch, and two nodes. `overlay` has a folder usr to lay over theirs."""
    prefix = f"polyconsensus-{os.urandom(4).hex()}"
    switch = f"{prefix}-head"
    (folder / "hosts").write_text("127.0.0.1 localhost\n" + "".join(f"{at} {name}\n" for name, at in ADDRESSES.items()))
    with ExitStack() as cleanup:
        hosts = []
        for name, address in ADDRESSES.items():
            namespace = f"{prefix}-{name}"
            ip(f"netns add {namespace}")
            cleanup.callback(ip, f"netns delete {namespace}")
            if namespace == switch:
                ip(f"-n {switch} link add name eth0 address 02:00:00:00:00:01 type bridge")
            else:
                ip(f"-n {switch} link add {name} type veth peer name eth0 netns {namespace}")
                ip(f"-n {switch} link set {name} master eth0 up")
            ip(f"-n {namespace} address add {address}/24 dev eth0")
            ip(f"-n {namespace} link set eth0 up")
            ip(f"-n {namespace} link set lo up")
            hosts.append(Host(name, namespace, folder / name, programs))
            cleanup.callback(shutil.rmtree, folder / name / "lib", ignore_errors=True)  # it holds images
            hosts[-1].boot(cleanup, overlay)
        yield hosts
