"""One sensor process: finds the orchestrator, serves it, and finds it again if the network comes and goes."""

from __future__ import annotations

import os
import signal
import sys
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import zmq

from polyconsensus.node.errors import SetupError
from polyconsensus.node.plugins import Plugins
from polyconsensus.node.protocol.messages import Crash, Refuse, Stop
from polyconsensus.node.session import Session
from polyconsensus.node.transport import addresses
from polyconsensus.node.transport.contact import Silence
from polyconsensus.node.transport.keys import Key
from polyconsensus.node.transport.router import Router

EXIT_REFUSED, EXIT_FAILED = 2, 3


@dataclass(frozen=True)
class SensorOptions:
    orchestrator: str
    key: Key | None = None
    advertise: str | None = None  # an IP address
    port: int = 0
    wait_s: float = 60.0
    plugins: Plugins = field(default_factory=dict)


def run_sensor(options: SensorOptions, before_crash: Callable[[bool], None]) -> int:
    """Returns the exit code. `before_crash` is told whether a planned crash will be followed by a restart."""
    dropped: Counter[str] = Counter()
    deadline, has_connected, why = time.monotonic() + options.wait_s, False, "nothing answers there"
    while time.monotonic() < deadline:
        router = Router(options.key, dropped)
        try:
            orchestrator, address = _listen(router, options)
        except OSError as error:
            router.close()
            why = str(error.strerror or error)
            time.sleep(0.2)
            continue
        except SetupError as error:
            router.close()
            return _leave(EXIT_REFUSED, str(error))
        ending = Session(router, orchestrator, address, options.plugins).serve(
            partial(_has_moved, options, orchestrator, address)
        )
        if isinstance(ending, Crash):
            before_crash(ending.restart)
            os.kill(os.getpid(), signal.SIGKILL)
        router.close(linger_ms=500 if isinstance(ending, Stop) else 0)
        if isinstance(ending, Stop):
            return 0
        if isinstance(ending, Refuse):
            return _leave(0 if ending.is_surplus else EXIT_REFUSED, ending.reason)
        if ending is Silence.REJECTED:
            fault = "this sensor has no key" if options.key is None else "this sensor's key is wrong, or it uses none"
            return _leave(
                EXIT_REFUSED,
                f"the orchestrator at {options.orchestrator} rejected the handshake: {fault}. "
                "Give both the same file with --key",
            )
        if ending is Silence.DISCONNECTED:
            deadline, has_connected = time.monotonic() + options.wait_s, True
        if has_connected and addresses.refuses_connections(orchestrator):
            return _leave(EXIT_FAILED, f"the orchestrator at {options.orchestrator} has gone")
    return _leave(
        EXIT_FAILED,
        f"no orchestrator at {options.orchestrator} for {options.wait_s:g} s: {why}. "
        "Check the address, or raise --wait",
    )


def _listen(router: Router, options: SensorOptions) -> tuple[str, str]:
    """Binds, and returns the orchestrator's endpoint and our own as neighbours must dial it."""
    if addresses.is_ipc(options.orchestrator):
        return options.orchestrator, _bind(router, f"{options.orchestrator}-{os.getpid()}")
    host, port = addresses.split_endpoint(options.orchestrator)
    orchestrator_ip = addresses.resolve(host)
    if options.advertise is None:
        listening_ip = advertised_ip = addresses.address_facing(orchestrator_ip)
    else:
        # Behind NAT the advertised address belongs to no interface of ours.
        advertised_ip = options.advertise
        everywhere = "::" if ":" in advertised_ip else "0.0.0.0"
        listening_ip = advertised_ip if addresses.is_loopback(advertised_ip) else everywhere
    _, own_port = addresses.split_endpoint(_bind(router, addresses.join_endpoint(listening_ip, options.port)))
    return addresses.join_endpoint(orchestrator_ip, port), addresses.join_endpoint(advertised_ip, own_port)


def _has_moved(options: SensorOptions, orchestrator: str, address: str) -> bool:
    """ZeroMQ would reconnect from a host's new address, while the neighbours went on dialling the old one."""
    if options.advertise is not None or addresses.is_ipc(orchestrator):
        return False
    try:
        return (
            addresses.address_facing(addresses.split_endpoint(orchestrator)[0]) != addresses.split_endpoint(address)[0]
        )
    except OSError:
        return False  # no route at all, which may pass


def _bind(router: Router, endpoint: str) -> str:
    try:
        return router.bind(endpoint)
    except zmq.ZMQError as error:
        if error.errno == zmq.EADDRNOTAVAIL:
            raise OSError(error.errno, "this host has lost its address") from None
        raise SetupError(f"cannot listen on {endpoint}: {error.strerror}. Choose another --port") from None


def _leave(code: int, reason: str) -> int:
    sys.stderr.write(f"sensor process {os.getpid()}: {reason}\n")
    return code
