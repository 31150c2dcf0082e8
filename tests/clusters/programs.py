"""Fetches the engines into build/clusters, once. Nothing is installed on the machine, so no service starts."""

import re
import shutil
import subprocess
import tempfile

from tests.support import ROOT

_FOLDER = ROOT / "build" / "clusters"
_KUBERNETES = (
    "kubernetes-server=1.34",
    "kubernetes-node=1.34",
    "kubernetes-client=1.34",
    "etcd",
    "cni-plugins",
    "coredns",
)
_SLURM = ("munge", "slurmctld", "slurmd", "slurm-client", "slurm-wlm-basic-plugins")


def kubernetes():
    """Returns an environment of conda-forge's packages."""
    folder = _FOLDER / "kubernetes"
    if not (folder / "complete").exists():
        assert shutil.which("micromamba"), "Kubernetes comes from conda-forge. Install micromamba"
        shutil.rmtree(folder, ignore_errors=True)
        create = ["micromamba", "create", "--yes", "--quiet", "--prefix", folder, "--channel", "conda-forge"]
        subprocess.run([*create, *_KUBERNETES], check=True)
        (folder / "complete").touch()
    return folder


def slurm():
    """Returns a tree of Debian's packages, with the libraries that this machine lacks."""
    folder = _FOLDER / "slurm"
    if not (folder / "complete").exists():
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir(parents=True)
        subprocess.run(["apt-get", "update", "-qq"], check=True)
        plan = subprocess.check_output(
            ["apt-get", "install", "--simulate", "--no-install-recommends", *_SLURM], text=True
        )
        names = {*_SLURM, *re.findall(r"(?m)^Inst (\S+)", plan)}
        with tempfile.TemporaryDirectory() as downloads:
            subprocess.run(["apt-get", "download", "-qq", *names], cwd=downloads, check=True)
            unpack = 'for package in *.deb; do dpkg --extract "$package" "$0"; done'
            subprocess.run(["sh", "-ec", unpack, folder], cwd=downloads, check=True)
        for program in folder.glob("usr/sbin/*-wlm"):  # as the packages' own scripts would
            program.with_name(program.name.removesuffix("-wlm")).symlink_to(program.name)
        (folder / "complete").touch()
    return folder
