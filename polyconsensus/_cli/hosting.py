"""The commands for a run across hosts: its two halves, and the key that they share."""

from __future__ import annotations

import contextlib
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from polyconsensus._cli.options import ExecCommand, Given, Json, Out, PluginSources, Watch
from polyconsensus._cli.output import tell
from polyconsensus.node.errors import RuleError, SetupError
from polyconsensus.topology.errors import no_effect

KeyFile = Annotated[Path | None, typer.Option("--key", metavar="FILE", help="The key file that `keygen` made.")]
Insecure = Annotated[
    bool, typer.Option("--insecure", help="Leave loopback with no key: anyone who can connect is let in.")
]
Job = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="Both halves must give the same name. Under Slurm, the default is its job."),
]
Wait = Annotated[float, typer.Option(metavar="SECONDS", min=0.1, max=1e7, help="How long to wait for the other half.")]


def orchestrator(  # noqa: PLR0913
    given: Given,
    bind: Annotated[
        str, typer.Option(metavar="tcp://HOST:PORT", help="Where to listen; port 0 for any.")
    ] = "tcp://127.0.0.1:5555",
    ready_file: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the port and the number of sensors here, for a script.")
    ] = None,
    key: KeyFile = None,
    insecure: Insecure = False,
    job: Job = None,
    wait: Wait = 60.0,
    watch: Watch = None,
    out: Out = None,
    json: Json = False,
) -> None:
    """Run an experiment on sensors started elsewhere with `node`."""
    from polyconsensus._cli.conducting import on_real_sensors
    from polyconsensus.node.transport import addresses
    from polyconsensus.node.transport.jobs import job_here
    from polyconsensus.node.transport.keys import choose_key
    from polyconsensus.orchestrator.engines.sockets.engines import RemoteSensors

    endpoint = addresses.bindable(bind)
    chosen_key = choose_key(key, insecure, None if addresses.stays_on_machine(endpoint) else bind)
    # A program runs only where its `node` does, so here --exec does no more than choose the method.
    sources = replace(given, exec=None).sources()
    engine_with = partial(
        RemoteSensors, endpoint, chosen_key, wait, plugin_sources=sources, job=job_here(job), ready_file=ready_file
    )
    raise typer.Exit(on_real_sensors(given, engine_with, watch, out, json))


def node(  # noqa: PLR0913
    orchestrator: Annotated[
        str, typer.Option(metavar="tcp://HOST:PORT", help="Where the orchestrator listens.")
    ] = "tcp://127.0.0.1:5555",
    count: Annotated[int, typer.Option(metavar="N", min=1, help="How many sensor processes to start.")] = 1,
    advertise: Annotated[
        str | None,
        typer.Option(
            metavar="HOST", help="The address that neighbours dial; the one facing the orchestrator if not given."
        ),
    ] = None,
    port: Annotated[
        int, typer.Option(metavar="FIRST", min=0, max=65535, help="Listen on this port and those after it; 0 for any.")
    ] = 0,
    key: KeyFile = None,
    insecure: Insecure = False,
    job: Job = None,
    wait: Wait = 60.0,
    plugin: PluginSources = None,
    exec: ExecCommand = None,
) -> None:
    """Start sensors on this host for an orchestrator."""
    from polyconsensus.node.drivers.plug_in.inspection import target_of
    from polyconsensus.node.host import host_sensors
    from polyconsensus.node.sensor import SensorOptions
    from polyconsensus.node.transport import addresses
    from polyconsensus.node.transport.jobs import job_here
    from polyconsensus.node.transport.keys import choose_key
    from polyconsensus.orchestrator.engines.sockets.processes.capacity import check_processes

    if addresses.is_ipc(orchestrator) and (advertise is not None or port):
        raise SetupError(no_effect("--port" if port else "--advertise", "with an ipc:// orchestrator"))
    if port + count > 65536 and port:
        raise SetupError(f"{count} ports from {port} on would pass 65535. Give a lower --port")
    if advertise is not None:
        advertise = addresses.advertisable(advertise)
    exposed = None if advertise is None or addresses.is_loopback(advertise) else advertise
    chosen_key = choose_key(key, insecure, exposed if addresses.stays_on_machine(orchestrator) else orchestrator)
    check_processes(count)
    plugins = Given({}, plugin=plugin, exec=exec).plugins()
    for each in plugins.values():  # the orchestrator may not have the plug-in, and so cannot say this
        with contextlib.suppress(RuleError):  # it fails the run, if the run uses that rule
            if remark := target_of(each).remark:
                tell(f"note: {remark}")
    options = SensorOptions(orchestrator, chosen_key, advertise, port, wait, plugins, job_here(job))
    raise typer.Exit(host_sensors(options, count))


def keygen(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="Where to write the key.")] = Path("polyconsensus.key"),
    keep: Annotated[
        bool, typer.Option("--keep", help="Succeed, and change nothing, if a key is already there.")
    ] = False,
) -> None:
    """Make the key that orchestrator and sensors share."""
    from polyconsensus.node.transport.keys import read_key, write_key

    try:
        write_key(file)
    except SetupError:
        if not (keep and file.exists()):
            raise
        read_key(file)
    else:
        print(f"Wrote {file}. Copy it to every host, keep its mode at 600, and pass it with --key.")
