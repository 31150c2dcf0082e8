"""Real cluster engines on this one machine. `make test-clusters` runs these tests, and nothing else collects them."""

import os
import shutil
import signal
import subprocess
from pathlib import Path
from typing import NamedTuple

import pytest

from tests.clusters.hosts import own_cgroups
from tests.deploy.engine import BUILD_DEADLINE_S, base_image, docker
from tests.support import ROOT

_NEEDED = ("ip", "nsenter", "setpriv", "tini", "docker", "dockerd", "containerd", "ctr", "runc", "iptables", "cc")


class Images(NamedTuple):
    name: str  # of the full image. The small one has the suffix -small
    archive: Path  # of both


def _state_of_the_machine():
    settings = ("kernel/panic", "kernel/panic_on_oops", "vm/overcommit_memory", "kernel/keys/root_maxkeys")
    return {
        "settings": [Path("/proc/sys", name).read_text() for name in (*settings, "kernel/hostname")],
        "cgroups": {path for parent in own_cgroups() for path in parent.glob("*polyconsensus*")},
        "engines' cgroups": set(Path("/sys/fs/cgroup").glob("*/kubepods")),
        "namespaces": set(Path("/run/netns").glob("*-head")) | set(Path("/run/netns").glob("*-node?")),
    }


@pytest.fixture(scope="module", autouse=True)
def nothing_is_left():
    """A cgroup can be removed only when it is empty, so this also shows that no process is left."""
    assert os.geteuid() == 0 and own_cgroups(), "the test clusters need root, and cgroups of version 1"
    missing = [name for name in _NEEDED if not shutil.which(name)]
    assert not missing, f"no {missing}. Run `apt-get install docker.io gcc iproute2 iptables libc6-dev tini`"
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the clusters are taken down
    before = _state_of_the_machine()
    yield
    assert _state_of_the_machine() == before


@pytest.fixture(scope="session")
def images(tmp_path_factory):
    name, base = f"localhost/polyconsensus{os.urandom(4).hex()}", base_image()
    archive, tags = (
        tmp_path_factory.mktemp("images") / "images.tar",
        {"small": f"{name}-small", "full": name},
    )
    try:
        for target, tag in tags.items():
            docker(
                "build",
                f"--build-arg=BASE_IMAGE={base}",
                f"--target={target}",
                "-t",
                tag,
                ROOT,
                timeout=BUILD_DEADLINE_S,
            )
        sizes = docker("image", "inspect", "--format={{.Size}}", base, *tags.values()).split()
        small_mb, full_mb = ((int(size) - int(sizes[0])) / 1e6 for size in sizes[1:])
        print(f"\nthe small image adds {small_mb:.0f} MB to its base, and the full one {full_mb:.0f} MB")
        docker("save", "--output", archive, *tags.values(), timeout=BUILD_DEADLINE_S)
        yield Images(name, archive)
    finally:
        archive.unlink(missing_ok=True)
        # The layers stay in the engine's cache, as those of the other tests of containers do.
        subprocess.run(["docker", "rmi", "--no-prune", *tags.values()], capture_output=True)
