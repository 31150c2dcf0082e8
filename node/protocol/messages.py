"""One typed message for each step of the protocol. docs/architecture.md tells them in order.

Arrays of numbers travel as little-endian float64 bytes. A sensor's neighbours are numbered by their place in its
assignment, called a slot.
"""

from typing import NamedTuple, TypeAlias

# Bits of a Release's codes.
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
    """Orchestrator to a sensor that it will not take. It never changes between releases."""

    reason: str
    is_surplus: bool


class SensorSetup(NamedTuple):
    """All that a sensor's rule is given."""

    name: str
    reading: bytes
    neighbours: tuple[str, ...]
    weights: bytes
    rule: str
    parameters: dict[str, float | int | tuple[float, ...]]
    repair: dict[str, float | int]
    sensors: int  # that share its design
    seed: int
    first_round: int  # of the run, that this start is for
    # For a plug-in: whether the run is judged by its own target, that target's shape, and what sizes its reports.
    has_target: bool = False
    target_shape: tuple[int, ...] = ()
    largest_degree: int = 0


class Neighbour(NamedTuple):
    key: int  # known only to the link's two ends, so nobody else can speak on it
    address: str  # empty where the neighbour is the one who dials
    is_cut: bool  # or absent: nobody waits for its greeting


class Assign(NamedTuple):
    """Opens an attempt: go back to round `committed`, or with `restart` to the reading, and greet the neighbours."""

    run: int
    attempt: int
    committed: int
    restart: bool
    by_clock: bool
    rounds_done: int  # of the rule, which a sensor that restarts takes its phase from
    setup: SensorSetup
    neighbours: tuple[Neighbour, ...]


class Hello(NamedTuple):
    run: int
    key: int
    serial: int


class Welcome(NamedTuple):
    run: int
    key: int
    serial: int


class Starting(NamedTuple):
    """The rule's own start is taking its time."""

    run: int
    attempt: int


class Ready(NamedTuple):
    run: int
    attempt: int


class Plan(NamedTuple):
    """The rarer things that befall one sensor in one round, by slot. An empty field means none of that kind."""

    weights: bytes = b""
    noise: bytes = b""
    quantum: float = 0.0
    delays_s: bytes = b""
    reading: bytes = b""
    clock_rate: float = 1.0


class Release(NamedTuple):
    """Lets a sensor run `rounds` more rounds, and forget its states before round `committed`.

    By the clock, one with a `revision` above 0 may replace the faults of rounds that were released before. One with
    -1 is a part of such a revision, and more parts follow.
    """

    run: int
    attempt: int
    committed: int
    first_round: int
    rounds: int
    revision: int
    silent_bytes: int
    faults: bytes  # that many codes, one a round and slot; then a packed Plan or None a round. Either may be left out


class SetClock(NamedTuple):
    run: int
    attempt: int
    period_s: float
    starts_in_s: float


class Estimate(NamedTuple):
    run: int
    attempt: int
    key: int
    round: int
    payload: bytes


class Report(NamedTuple):
    """The estimates of every round of one release."""

    run: int
    attempt: int
    first_round: int
    estimates: bytes


class Heard(NamedTuple):
    """The report of one round by the clock.

    It hands over the payloads, because a sender may be killed before it reports how it came by them.
    """

    run: int
    attempt: int
    round: int
    revision: int  # of the plan that the round began with
    has_sent: bool  # False for a round that was over before the sensor came to it
    marks: bytes  # by slot: 0, or `mark_of` the attempt that was heard
    estimate: bytes
    payloads: bytes  # a packed list, by slot


def mark_of(attempt: int) -> int:
    return 1 + attempt % 255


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
    | Report | Probe | Status | LinkAlive | Failure | Crash | Stop | Farewell | Starting | SetClock | Heard
)  # fmt: skip
