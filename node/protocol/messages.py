"""One typed message for each step of the protocol. docs/protocol.md specifies them.

Arrays of numbers travel as little-endian float64 bytes. A sensor's neighbours are numbered by their place in its
assignment, called a slot.
"""

from typing import NamedTuple, TypeAlias

# Sensors and orchestrator must speak the same version. It covers the built-in rules' arithmetic as well as the frames.
PROTOCOL_VERSION = 2

# Bits of a Release's codes.
HEARS_NOTHING = 1
SENDS_NOTHING = 2
# The code in a plan's `absent` for a neighbour that is out of range. Any other but 0 is a link that was not drawn.
OUT_OF_RANGE = 1

LAG_LIMIT_ROUNDS = 100  # it bounds the messages that a sensor keeps, and two such lags still add up within a byte


class Register(NamedTuple):
    """A sensor offers itself, and again each second that it idles. No version changes the code or first two fields."""

    release: str
    protocol: int
    token: bytes
    address: str
    host: str
    pid: int
    job: str = ""
    run: int = 0  # the run that this process has served, and the only one that it may join


class Refuse(NamedTuple):
    """The orchestrator turns a sensor away. No version changes this message."""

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
    sensors: int  # how many sensors share its design
    seed: int
    first_round: int  # the first round of the run in which this start takes part
    # For a plug-in: whether the run is judged by its own target, that target's shape, and what sizes its reports.
    has_target: bool = False
    target_shape: tuple[int, ...] = ()
    largest_degree: int = 0
    keeps_dialogue: bool = False  # whether an `--exec` program's lines go to the run directory
    # Where a link exists in one direction only: the slots that it cannot send to, and those that cannot send to it.
    unreachable: tuple[int, ...] = ()
    unheard: tuple[int, ...] = ()
    moves: bool = False  # whether neighbours go out of range and come back


class Neighbour(NamedTuple):
    key: int  # in the frames that it sends to us. Only the link's two ends know it, so nobody else can speak on it
    address: str  # empty where the neighbour is the one who dials
    is_cut: bool  # the link is cut or the neighbour is absent, so nobody waits for its greeting
    attempt: int  # its frames of any earlier attempt are stale


def reverse(key: int) -> int:
    """Returns the key of the link's other direction. It differs, so a frame cannot be turned back on its sender."""
    return key ^ 1


class Retries(NamedTuple):
    """How long a sensor waits for a datagram before it asks again."""

    first_s: float
    longest_s: float

    def interval_s(self, waited_s: float) -> float:
        return min(max(self.first_s, waited_s / 4), self.longest_s)


class Assign(NamedTuple):
    """Opens an attempt: go back to round `committed`, or with `restart` to the reading, and greet the neighbours."""

    run: int
    attempt: int
    committed: int
    restart: bool
    by_clock: bool
    rounds_done: int  # by the rule. A sensor that restarts takes its place in the cycle from this
    setup: SensorSetup
    neighbours: tuple[Neighbour, ...]
    datagrams: Retries | None = None  # None where links run over ZeroMQ


class Hello(NamedTuple):
    run: int
    key: int
    serial: int
    address: str  # the sender's own, at which datagrams reach it


class Welcome(NamedTuple):
    run: int
    key: int
    serial: int


class Starting(NamedTuple):
    """Says that the sensor is alive, although its rule is taking long to start."""

    run: int
    attempt: int


class Ready(NamedTuple):
    run: int
    attempt: int


class Plan(NamedTuple):
    """What happens to one sensor in one round, other than silent links. Arrays go by slot, and empty means none."""

    weights: bytes = b""
    noise: bytes = b""
    quantum: float = 0.0
    delays_s: bytes = b""
    reading: bytes = b""
    clock_rate: float = 1.0
    lies: bytes = b""  # like the noise: what is heard in place of a message's first value, or NaN for the truth
    stuck: bool = False  # it sends what it sent in the round before
    absent: bytes = b""  # a byte a slot: not 0 where there is no link to the neighbour in this round
    lags: bytes = b""  # a byte a slot: it sends the message that it made this many rounds before
    longest_lag: int = 0  # for how many rounds it keeps its messages


class Release(NamedTuple):
    """Lets a sensor run `rounds` more rounds, and forget its states before round `committed`.

    By the clock it may repeat rounds that were released before, and those keep the faults that they have.
    """

    run: int
    attempt: int
    committed: int
    first_round: int
    rounds: int
    silent_bytes: int
    faults: bytes  # that many codes, one a round and slot; then a packed Plan or None a round. Either may be left out


class Hold(NamedTuple):
    """By the clock, takes back the rounds after `last_round` that have not begun. A `Status` answers it."""

    run: int
    attempt: int
    serial: int
    last_round: int


class Hurry(NamedTuple):
    """Where rounds wait, cuts short the planned delays up to `last_round`."""

    run: int
    attempt: int
    last_round: int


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


class Resend(NamedTuple):
    """Asks a neighbour for its `Estimate` of this round once more."""

    run: int
    attempt: int
    key: int
    round: int


class Resent(NamedTuple):
    """Answers `Resend`. It is an `Estimate` under another code, which shows its receiver that the first was lost."""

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
    has_sent: bool  # False for a round that was over before the sensor came to it
    late: int  # the messages that came after their round had closed, since the last report
    marks: bytes  # by slot: 0, or `mark_of` the attempt that was heard
    estimate: bytes
    payloads: bytes  # a packed list, by slot


def mark_of(attempt: int) -> int:
    """Returns the byte, never 0, that tells a neighbour's incarnation from those shortly before and after it."""
    return 1 + attempt % 255


class Probe(NamedTuple):
    run: int
    attempt: int
    serial: int


class Status(NamedTuple):
    """Answers `Probe`. `round` is the open round, or else the last finished one, which at first is `committed`."""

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


class Output(NamedTuple):
    """What passed on a stream of a sensor's `--exec` program. With no data, the sensor is waiting for it."""

    run: int
    attempt: int
    stream: str
    data: bytes


class Crash(NamedTuple):
    run: int
    restart: bool


class Stop(NamedTuple):
    run: int


class Farewell(NamedTuple):
    run: int
    sent: int
    dropped: dict[str, int]
    failure: str = ""  # what went wrong when its rule was ended


Message: TypeAlias = (
    Register | Refuse | Assign | Hello | Welcome | Ready | Release | Estimate | Report | Probe | Status | LinkAlive
    | Failure | Crash | Stop | Farewell | Starting | SetClock | Heard | Resend | Hold | Hurry | Output | Resent
)  # fmt: skip

# Codes from 64 to 127 are left to the agent's own messages.
CODES: dict[type[Message], int] = {
    Register: 0, Refuse: 1, Assign: 2, Hello: 3, Welcome: 4, Ready: 5, Release: 6, Estimate: 7, Report: 8, Probe: 9,
    Status: 10, LinkAlive: 11, Failure: 12, Crash: 13, Stop: 14, Farewell: 15, Starting: 16, SetClock: 17, Heard: 18,
    Resend: 19, Hold: 20, Hurry: 21, Output: 22, Resent: 23,
}  # fmt: skip
