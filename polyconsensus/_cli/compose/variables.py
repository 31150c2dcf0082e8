"""What Compose's variables mean inside a container, which sees only the folders that were mounted."""

import contextlib
import os
import stat
import tomllib
from pathlib import Path

from polyconsensus._cli.options import Flags, Given
from polyconsensus._cli.output import tell
from polyconsensus.node.errors import SetupError
from polyconsensus.node.plugins import EXEC
from polyconsensus.orchestrator.scenario.settings import Scenario
from polyconsensus.topology.errors import InputError
from polyconsensus.topology.number_text import counted

CLONE = Path("/mnt/clone")
_SCENARIO_FOLDER = Path("/mnt/scenario")
_PLUGIN_FOLDER = Path("/mnt/plugin")
_PLUGIN = Path("/mnt/plugin.py")  # mounted alone too, since its folder may be private or it may be a link
_SENSORS_FOLDER = "/work"
_NAMES = ("SENSORS", "CONTAINERS", "SCENARIO", "FLAGS", "PLUGIN", "WAIT")


def check_container() -> None:
    if not all(name in os.environ for name in _NAMES):
        raise InputError("this command is for docker-compose.yml to start. Use `orchestrator` and `node`")


def wait_s() -> float:
    with contextlib.suppress(ValueError):
        if 0.1 <= (seconds := float(os.environ["WAIT"])) <= 1e7:
            return seconds
    raise InputError(f"WAIT={os.environ['WAIT']} is not a number of seconds from 0.1 to 10,000,000")


def command() -> str | None:
    """EXEC, which a compose file from before it existed does not pass on."""
    return os.environ.get("EXEC") or None


def plugin_files() -> list[str]:
    """Returns what PLUGIN gives to --plugin. Where it can, it names the file in its folder, beside what it imports."""
    if not (given := os.environ["PLUGIN"]):
        return []
    in_folder = _PLUGIN_FOLDER / Path(given).name
    with contextlib.suppress(OSError):
        if in_folder.suffix == ".py" and in_folder.samefile(_PLUGIN):
            return [str(in_folder)]
    return [str(_PLUGIN)]


def scenario_file() -> Path | None:
    if not (given := os.environ["SCENARIO"]):
        return None
    path = Path(os.path.normpath(given))
    # A scenario inside the clone is read there, so that it may refer to any of the clone's files.
    if path.is_absolute() or path.parts[:1] in (("..",), ("~",)):
        path = _SCENARIO_FOLDER / path.name
    if not os.path.exists(path):
        raise InputError(
            f"SCENARIO={given} does not exist, is a link to another folder, or is hidden from the owner of the clone. "
            "A relative path starts at the folder of docker-compose.yml"
        )
    return path / "scenario.toml" if path.is_dir() else path


def with_topology(path: Path | None, flags: Flags) -> Flags:
    """Returns the flags with a default network of SENSORS sensors, unless the user has named a network."""
    if "topology" in flags or (path is not None and (not os.environ["SENSORS"] or _names_topology(path))):
        return flags
    return {**flags, "topology": f"rgg:{os.environ['CONTAINERS']}"}


def check_out(out: Path | None) -> None:
    if not (out or Path("runs")).resolve().is_relative_to(CLONE):
        raise InputError(f"{out or 'runs'} leads out of the clone, and would be lost. Give --out a folder inside it")


def sensors_and_containers(path: Path | None, flags: Flags) -> tuple[int, int]:
    """Returns the numbers of sensors and of containers.

    It refuses here what would otherwise fail in every sensor container, or only at the deadline.
    """
    from polyconsensus.orchestrator.scenario.inputs import load_inputs
    from polyconsensus.orchestrator.scenario.toml_file import load_scenario

    scenario, _ = load_scenario(path, flags)
    _check_inputs(scenario)
    _check_plugin(scenario)
    sensors, containers = load_inputs(scenario).network.size, int(os.environ["CONTAINERS"])
    if sensors != containers:
        sizes = f"{scenario.topology} has {counted(sensors, 'sensor')}, for {counted(containers, 'container')}"
        if sensors > containers and os.environ["SENSORS"]:
            raise InputError(f"{sizes}. Set SENSORS={sensors}, or leave it unset and the containers share them")
        outcome = "each container holds several" if sensors > containers else "the surplus ones leave"
        tell(f"note: {sizes}, so {outcome}. SENSORS={sensors} gives one container to each sensor")
    return sensors, containers


def _names_topology(path: Path) -> bool:
    from polyconsensus.orchestrator.scenario.toml_file import load_scenario
    from polyconsensus.topology.tables.text import read_text

    load_scenario(path, {})  # for its messages
    return any(key.strip().lower() == "topology" for key in tomllib.loads(read_text(path)))


def _check_inputs(scenario: Scenario) -> None:
    from polyconsensus.orchestrator.scenario.inputs import input_files

    for file in input_files(scenario).values():
        if not any(map(file.resolve().is_relative_to, (CLONE, _SCENARIO_FOLDER))):
            raise InputError(
                f"{str(file).removeprefix(f'{_SCENARIO_FOLDER}/')} is out of the containers' sight. "
                "Put it in the scenario's folder or below, and refer to it by a relative path"
            )


def _check_plugin(scenario: Scenario) -> None:
    from polyconsensus.orchestrator.scenario.checks import check_method

    if given := os.environ["PLUGIN"]:
        _check_sensors_can_read(given)
    if scenario.method == EXEC and not (given or command()):
        raise InputError("the method is a program. Set EXEC to its command")
    try:
        with contextlib.chdir(_SENSORS_FOLDER):  # the sensors have this image, but not the clone
            programs = Given({}, exec=command()).plugins()
    except SetupError as error:
        raise InputError(
            f"EXEC: {error}. It must be in the image: put it in the clone's folder `programs`, where all users can "
            "read and run it, and build again"
        ) from None
    check_method(scenario.method, {**Given({}, plugin=plugin_files()).plugins(), **programs})


def _check_sensors_can_read(plugin: str) -> None:
    from polyconsensus.node.plugins.fingerprint import code_files

    if not (_PLUGIN.is_file() and _PLUGIN.stat().st_mode & stat.S_IROTH):
        raise InputError(f"PLUGIN={plugin} must be a file that the sensors' user can read. Run `chmod a+r` on it")
    for file in code_files(Path(plugin_files()[0]))[1:]:
        paths = [path for path in (file, *file.parents) if path.is_relative_to(_PLUGIN_FOLDER)]
        if not all(path.stat().st_mode & stat.S_IROTH for path in paths):
            raise InputError(
                f"PLUGIN={plugin} imports {file.relative_to(_PLUGIN_FOLDER)}, which the sensors' user cannot read. "
                "Run `chmod a+rX` on that file, on the plug-in's folder, and on any folder between them"
            )
