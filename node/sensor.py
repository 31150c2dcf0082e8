"""One sensor process: finds the orchestrator, serves it, and finds it again if the network comes and goes."""

from __future__ import annotations

import contextlib
import errno
import os
import signal
import socket
import sys
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

from polyconsensus.node import __version__
from polyconsensus.node.errors import SetupError
from polyconsensus.node.plugins import Plugins
from polyconsensus.node.protocol.messages import PROTOCOL_VERSION, Crash, Refuse, Register, Stop
from polyconsensus.node.session import Session
from polyconsensus.node.transport import addresses
from polyconsensus.node.transport.contact import Answer, Silence, answer_at, key_fault
from polyconsensus.node.transport.datagrams import DatagramSocket
from polyconsensus.node.transport.keys import Key
from polyconsensus.node.transport.router import Router

EXIT_REFUSED, EXIT_FAILED = 2, 3
# A sensor that is waiting says so after about 2 s, and then about every 10 s. It looks only between tries of
# about 2 s, so these are a little less.
_FIRST_NOTICE_S, _NOTICE_INTERVAL_S = 1.9, 9.5
_CHECK_S = 0.5  # to see whether the orchestrator has gone. It is short, since the sensor cannot rejoin meanwhile


@dataclass(frozen=True)
class SensorOptions:
    orchestrator: str
    key: Key | None = None
    advertise: str | None = None  # an IP address
    port: int = 0
    wait_s: float = 60.0
    plugins: Plugins = field(default_factory=dict)
    job: str = ""
    run: int = 0  # the run that it has served, if any. Another orchestrator at the same address then refuses it
    heartbeat: bool = True  # whether to give up on an orchestrator that has stopped answering
    tells_of_waits: bool = True  # whether to print that it is waiting. Only a host's first sensor does


class _CannotListenYet(Exception):
    """The network is not ready, as when the orchestrator's name is still unknown."""


def run_sensor(options: SensorOptions, before_crash: Callable[[bool, int], None]) -> int:
    """Serves the orchestrator until the run ends or the wait runs out, and returns the exit code.

    `before_crash` is told whether a planned crash will be followed by a restart, and in which run.
    """
    dropped: Counter[str] = Counter()
    has_connected = False
    why = Answer.SILENT.value
    deadline = time.monotonic() + options.wait_s
    next_notice = time.monotonic() + _FIRST_NOTICE_S
    while (now := time.monotonic()) < deadline:
        if options.tells_of_waits and now >= next_notice:
            next_notice = now + _NOTICE_INTERVAL_S
            _tell(f"progress: waiting up to {deadline - now:.0f} s more for {options.orchestrator}: {why}")
        try:
            orchestrator, run, ending = _serve_once(options, dropped, before_crash)
        except _CannotListenYet as error:
            why = str(error)
            time.sleep(0.2)
            continue
        except SetupError as error:
            return _leave(EXIT_REFUSED, str(error))
        options = replace(options, run=run)
        if isinstance(ending, Stop):
            return 0
        if isinstance(ending, Refuse):
            return _leave(0 if ending.is_surplus else EXIT_REFUSED, ending.reason)
        if ending is Silence.DISCONNECTED:
            has_connected = True
            deadline = time.monotonic() + options.wait_s
        if ending is Silence.REJECTED:
            answer = answer_at(orchestrator)
            if fault := key_fault(orchestrator, answer, options.key):
                return _leave(
                    EXIT_REFUSED,
                    f"the orchestrator at {options.orchestrator} rejected the handshake: {fault}. "
                    "Give both the same file with --key",
                )
            why = answer.value
        if has_connected and answer_at(orchestrator, _CHECK_S) in (Answer.REFUSED, Answer.CLOSED):
            return _leave(EXIT_FAILED, f"the orchestrator at {options.orchestrator} has gone")
    return _leave(
        EXIT_FAILED,
        f"no orchestrator at {options.orchestrator} for {options.wait_s:g} s: {why}. "
        "Check the address, or raise --wait",
    )


def _serve_once(
    options: SensorOptions, dropped: Counter[str], before_crash: Callable[[bool, int], None]
) -> tuple[str, int, Stop | Crash | Refuse | Silence]:
    """Opens the sockets, runs one session and closes them. Returns the orchestrator, its run, and how it ended."""
    router = Router(options.key, dropped)
    try:
        orchestrator, address, datagrams = _listen(router, options)
    except OSError as error:
        router.close()
        raise _CannotListenYet(error.strerror or error) from None
    except SetupError:
        router.close()
        raise
    token, host, pid = os.urandom(16), socket.gethostname(), os.getpid()
    register = Register(__version__, PROTOCOL_VERSION, token, address, host, pid, options.job, options.run)
    session = Session(router, datagrams, orchestrator, register, options.plugins, options.heartbeat)
    ending = session.serve(partial(_has_moved, options, orchestrator, address))
    if isinstance(ending, Crash):
        before_crash(ending.restart, ending.run)
        os.kill(os.getpid(), signal.SIGKILL)
    if datagrams is not None:
        datagrams.close()
    router.close(linger_ms=500 if isinstance(ending, Stop) else 0)  # so that the `Farewell` gets out
    return orchestrator, session.register.run, ending


def _listen(router: Router, options: SensorOptions) -> tuple[str, str, DatagramSocket | None]:
    """Binds, and returns the orchestrator's endpoint, our own as neighbours must dial it, and our UDP socket.

    The run may not use UDP, but by the time that it says so another program could have taken the port.
    """
    if addresses.is_ipc(options.orchestrator):
        return options.orchestrator, _bind(router, addresses.sensor_endpoint(options.orchestrator, os.getpid())), None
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
    try:
        datagrams = DatagramSocket(listening_ip, own_port, options.key, router.dropped)
    except OSError as error:
        if error.errno == errno.EADDRINUSE and not options.port:
            raise  # the next try gets another port
        datagrams = None
    return addresses.join_endpoint(orchestrator_ip, port), addresses.join_endpoint(advertised_ip, own_port), datagrams


def _has_moved(options: SensorOptions, orchestrator: str, address: str) -> bool:
    """Returns whether this host's address has changed, so that the sensor must register anew.

    ZeroMQ would reconnect from the new address by itself, while the neighbours went on dialling the old one.
    """
    if options.advertise is not None or addresses.is_ipc(orchestrator):
        return False
    try:
        own_ip = addresses.address_facing(addresses.split_endpoint(orchestrator)[0])
    except OSError:
        return False  # no route at all, which may pass
    return own_ip != addresses.split_endpoint(address)[0]


def _bind(router: Router, endpoint: str) -> str:
    try:
        return router.bind(endpoint)
    except OSError as error:
        if error.errno == errno.EADDRNOTAVAIL:
            raise OSError(error.errno, "this host has lost its address") from None
        way_out = "Check the path in --orchestrator" if addresses.is_ipc(endpoint) else "Choose another --port"
        raise SetupError(f"cannot listen on {endpoint}: {error.strerror}. {way_out}") from None


def _leave(code: int, reason: str) -> int:
    _tell(f"sensor process {os.getpid()}: {reason}")
    return code


def _tell(line: str) -> None:
    with contextlib.suppress(OSError):  # a closed standard error must not end a sensor
        sys.stderr.write(f"{line}\n")
