"""Builds a stand-in for the official Python image out of this machine's Python, for where no image can be pulled.

It carries the wheels that the Dockerfile installs, so the build needs no network. Run alone, it prints its tag:

    BASE_IMAGE=$(python tests/deploy/stand_in.py) docker compose up --build
"""

import hashlib
import io
import os
import re
import shutil
import subprocess
import sys
import sysconfig
import tarfile
import tempfile
import tomllib
from importlib.metadata import distributions
from pathlib import Path

PROJECT = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text(encoding="utf-8"))
REQUIREMENTS = [*PROJECT["project"]["dependencies"], *PROJECT["build-system"]["requires"]]
TOOLS = ("sh", "install")
# Wheels may count on these, and the interpreter need not link to them.
LIBRARIES = ("libstdc++.so.6", "libgcc_s.so.1", "libz.so.1", "libpthread.so.0", "libdl.so.2", "librt.so.1")
LEFT_OUT = re.compile(r"__pycache__|(site|dist)-packages|tests?|idlelib|config-.*|sitecustomize\.py|_tkinter.*")
KERNEL_VARIABLES = ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE")
SETTINGS = ("ENV PATH=/usr/local/bin:/bin", "ENV LANG=C.UTF-8", "ENV PIP_NO_INDEX=1", "ENV PIP_FIND_LINKS=/wheels")


def stand_in_image():
    """The image's tag. It is built once for each Python and set of packages."""
    # The versions installed here, so that a container and this machine design the same filter to the last bit.
    pins = sorted({f"{found.name}=={found.version}" for found in distributions() if found.name != "polyconsensus"})
    names = {re.match(r"[\w.-]+", requirement)[0] for requirement in REQUIREMENTS}
    direct = [pin for pin in pins if pin.partition("==")[0] in names]
    # Likewise the same BLAS kernel, where this machine's environment chooses it.
    kernel = [f"ENV {name}={os.environ[name]}" for name in KERNEL_VARIABLES if name in os.environ]
    recipe = repr((sys.version, REQUIREMENTS, direct, kernel, Path(__file__).read_bytes()))
    tag = f"polyconsensus-stand-in:{hashlib.sha256(recipe.encode()).hexdigest()[:12]}"
    if subprocess.run(["docker", "image", "inspect", tag], capture_output=True).returncode:
        with tempfile.TemporaryDirectory() as scratch:
            archive = Path(scratch, "root.tar")
            _write_archive(archive, _python_files() | _wheels(Path(scratch), pins))
            changes = [f"--change={setting}" for setting in (*SETTINGS, *kernel)]
            subprocess.run(["docker", "import", *changes, archive, tag], check=True, stdout=sys.stderr)
    return tag


def _wheels(scratch, pins):
    (scratch / "pins.txt").write_text("\n".join(pins))
    download = ["download", "--quiet", "--only-binary=:all:", "--constraint=pins.txt", "--dest=wheels"]
    subprocess.run([sys.executable, "-m", "pip", *download, *REQUIREMENTS], cwd=scratch, check=True, stdout=sys.stderr)
    return {f"wheels/{wheel.name}": wheel for wheel in (scratch / "wheels").iterdir()}


def _python_files():
    """Each file by its place in the image. As in the official image, Python is under /usr/local with no bytecode."""
    stdlib = Path(sysconfig.get_path("stdlib"))
    programs = {"usr/local/bin/python": Path(sys.executable), **{f"bin/{tool}": shutil.which(tool) for tool in TOOLS}}
    files = {
        f"usr/local/{path.relative_to(sys.base_prefix)}": path
        for path in stdlib.rglob("*")
        if not any(map(LEFT_OUT.fullmatch, path.relative_to(stdlib).parts)) and path.is_file()
    }
    if folder := sysconfig.get_config_var("WHEEL_PKG_DIR"):  # where a distribution keeps the pip for `venv`
        files |= {str(wheel)[1:]: wheel for wheel in Path(folder).glob("*.whl")}
    extensions = [path for path in files.values() if path.suffix == ".so"]
    return programs | files | _libraries([*programs.values(), *extensions])


def _libraries(binaries):
    listing = subprocess.run(["ldd", *binaries], capture_output=True, text=True).stdout
    linked = {name: Path(path) for name, path in re.findall(r"(\S+) => (/\S+)", listing)}
    system = linked["libc.so.6"].parent
    linked |= {name: system / name for name in LIBRARIES}
    loader = re.search(r"(?m)^\t(/\S+) \(", listing)[1]
    return {loader[1:]: Path(loader), **{f"{str(system)[1:]}/{name}": path for name, path in linked.items()}}


def _write_archive(path, files):
    folders = {str(parent) for name in files for parent in Path(name).parents} | {"tmp"}
    with tarfile.open(path, "w") as archive:
        for name in sorted(folders):
            entry = tarfile.TarInfo(name)
            entry.type, entry.mode = tarfile.DIRTYPE, 0o1777 if name == "tmp" else 0o755
            archive.addfile(entry)
        for name, source in files.items():
            content, entry = Path(source).read_bytes(), tarfile.TarInfo(name)
            entry.size, entry.mode = len(content), 0o755
            archive.addfile(entry, io.BytesIO(content))


if __name__ == "__main__":
    print(stand_in_image())
