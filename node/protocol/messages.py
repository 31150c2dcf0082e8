"""One typed message for each step of the protocol. docs/architecture.md tells them in order.

Arrays of numbers travel as little-endian float64 bytes. A sensor's neighbours are numbered by their place in its
assignment, called a slot.
"""

from typing import NamedTuple, TypeAlias

WireValue: TypeAlias = float | bytes
WirePayload: TypeAlias = float | bytes | tuple[float | bytes, ...]

# Bits of Plan.silent.
HEARS_NOTHING = 1
SENDS_NOTHING = 2


class Register(NamedTuple):
    """Sensor to orchestrator, again each second that it idles. No release changes its code or first field."""

    version: str
    token: bytes
    address: str
    host: str
    pid: int


class Refuse(NamedTuple):
    """Orchestrator to a sensor that it will not seat. It never changes between releases."""

    reason: str
    is_surplus: bool


class Neighbour(NamedTuple):
    name: str
    key: int  # known only to the link's two ends, so nobody else can speak on it
    address: str  # empty where the neighbour is the one who dials
    weight: float
    is_cut: bool


class Assign(NamedTuple):
    """Opens an attempt: go back to round `committed`, or with `restart` to the reading, and greet the neighbours."""

    run: int
    attempt: int
    committed: int
    restart: bool
    name: str
    reading: bytes
    rule: str
    parameters: dict[str, float | tuple[float, ...]]
    neighbours: tuple[Neighbour, ...]


class Hello(NamedTuple):
    run: int
    key: int
    serial: int


class Welcome(NamedTuple):
    run: int
    key: int
    serial: int


class Ready(NamedTuple):
    run: int
    attempt: int


class Plan(NamedTuple):
    """One sensor's faults in one round, by slot. An empty field means none of that kind."""

    silent: bytes
    weights: bytes
    noise: bytes
    quantum: float
    delays_s: bytes


class Release(NamedTuple):
    """Lets a sensor run one round for each plan, and forget its states before round `committed`."""

    run: int
    attempt: int
    committed: int
    first_round: int
    plans: tuple[Plan | None, ...]


class Estimate(NamedTuple):
    run: int
    attempt: int
    key: int
    round: int
    payload: WirePayload


class Report(NamedTuple):
    """The estimates of every round of one release."""

    run: int
    attempt: int
    first_round: int
    estimates: bytes


class Probe(NamedTuple):
    run: int
    attempt: int
    serial: int


class Status(NamedTuple):
    """`round` is the one it is in, or has finished if it waits for nobody. While greeting it is `committed`."""

    run: int
    attempt: int
    serial: int
    round: int
    has_sent: bool
    waiting_for: tuple[int, ...]


class LinkAlive(NamedTuple):
    run: int
    attempt: int
    slot: int


class Failure(NamedTuple):
    run: int
    attempt: int
    round: int
    text: str


class Crash(NamedTuple):
    run: int
    restart: bool


class Stop(NamedTuple):
    run: int


class Farewell(NamedTuple):
    run: int
    sent: int
    dropped: dict[str, int]


# A message's code on the wire is its place here.
Message: TypeAlias = (
    Register | Refuse | Assign | Hello | Welcome | Ready | Release | Estimate
    | Report | Probe | Status | LinkAlive | Failure | Crash | Stop | Farewell
)  # fmt: skip
