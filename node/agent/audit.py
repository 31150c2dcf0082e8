"""The audit: waves of the echo algorithm, which add up the samples of all agents that are connected.

A root starts a numbered wave. An agent enters the highest wave to which a peer invites it, takes that peer as its
parent, samples its numbers, and invites its other peers. Once each has answered, as a child or not, it sends its parent
the tally of all below it. The root sends the result back down, and then starts the next wave. An agent that loses its
parent starts a higher wave itself, so there is no election, and the higher wave also wins where two parts meet.

The root discards a wave during which any agent in it started or lost a link. So an accepted wave has followed every
link that there was when it began, and it cannot hold an agent from both before and after a restart.

Each `Wave` frame gives its sender's whole state on the link, and whoever waits asks again. So a frame may be lost,
repeated or overtaken.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

from polyconsensus.node.agent import frames
from polyconsensus.node.agent.frames import ASKS, INVITES, IS_CHILD, IS_FIXED, Result, Wave
from polyconsensus.node.agent.membership import LEAST_PEERS, TICK_S, Link, Membership
from polyconsensus.node.agent.tally import FIGURES, Sample, Tally, combined
from polyconsensus.node.errors import BadFrame

WaveId = tuple[int, int]  # the wave's number, and its root's incarnation

GIVE_UP_S = 6.0  # waves wait this long for a silent peer, and a newcomer waits this long for its first one
_PAUSE_BOUNDS_S = 0.05, 2.0  # a wave starts in each period, within these bounds
_CHECK_S = 1.0  # a peer is asked for a sign of life once it has given none for this long
_DOUBT_S = 3.0  # and after this long it is no longer relied on
_REPLACING_S = 2.0  # with seeds, an agent that a loss leaves short of peers has this long to find others
_RETRY_BOUNDS_S = 0.1, 1.0  # an agent that waits asks again after a quarter of the wave's age, within these bounds
_CLOCK_MARGIN = 1.25  # the root's clock may run this many times slower than another agent's
_ENTERED_LIMIT = 32  # the latest waves, whose result may still come
_LAST_EPOCH = (1 << 32) - 1


@dataclass(eq=False)
class Edge:
    """A link as the audit sees it. It is up while frames are known to get through both ways."""

    link: Link
    serial: int  # of the peer's latest `Wave`
    confirmed_at: float  # when the peer last showed that it hears us
    is_up: bool = True
    echo: int = 0  # the latest of our serials that the peer has heard
    asked_at: float = -math.inf
    wave: WaveId = (0, 0)  # the peer's
    flags: int = 0  # the peer's
    is_invited: bool = False  # by us, to our wave


class Auditor:
    def __init__(self, peers: Membership, own: Sample, period_s: float, now: float) -> None:
        self.own = own
        self.epoch = own.epoch  # the latest fresh start that anyone has called for
        self.deadline = math.inf  # `step` is due then, and also at each tick of the membership
        self.result: tuple[WaveId, Tally, float] | None = None  # and when this agent gave its sample to it
        self._peers = peers
        self._pause_s = min(max(period_s, _PAUSE_BOUNDS_S[0]), _PAUSE_BOUNDS_S[1])
        self._edges: dict[int, Edge] = {}  # by the link's key
        self._stepped_at = self._listens_from = self._disturbed_at = now
        self._starts_at = now + GIVE_UP_S
        self._wave: WaveId = (0, 0)
        self._entered: dict[WaveId, tuple[float, Sample]] = {}
        self._parent: Edge | None = None
        self._awaited: list[Edge] = []
        self._below: list[Tally] = []
        self._report: Tally | None = None  # of this agent and all below it, once nobody is awaited

    def reliable(self, now: float) -> list[Link]:
        """Returns the links that have lately worked both ways."""
        since = now - _DOUBT_S
        return [e.link for e in self._edges.values() if e.is_up and max(e.confirmed_at, self._listens_from) >= since]

    def redundant(self) -> list[Link]:
        """Returns the links that nobody named, and that the tree of a wave that has just ended does without.

        The tree keeps the group connected, however many agents drop such links at once.
        """
        if self.result is None or self.result[0] != self._wave:
            return []
        beside = (edge for edge in self._edges.values() if edge.wave == self._wave and edge is not self._parent)
        return [edge.link for edge in beside if not edge.flags & (IS_CHILD | IS_FIXED) and not edge.link.dialled]

    def step(self, now: float) -> None:
        """Follows the links as they come and go, starts a wave if that is due, and asks again those who are silent."""
        if now - self._stepped_at > _CHECK_S:
            self._listens_from = now  # this agent was frozen, so the silence says nothing of its peers
        self._stepped_at = now
        self._follow_links(now)
        self._starts_at = min(self._starts_at, self._peers.trades_from)
        has_lost_parent = self._parent is not None and not self._parent.is_up
        is_due = now >= self.deadline
        is_next_due = is_due and self._parent is None and self._report is not None
        if has_lost_parent or is_next_due or (not self._entered and now >= self._starts_at):
            self._enter((self._wave[0] + 1, self._peers.incarnation), None, now)
        elif self._awaited:
            self._awaited = [edge for edge in self._awaited if edge.is_up]
            if is_due:
                self._ask_awaited(now)
            self._report_if_complete(now)
        for edge in self._edges.values():
            is_unconfirmed = now - edge.confirmed_at > _CHECK_S and edge.link.audits
            if is_unconfirmed and now - edge.asked_at >= (TICK_S / 2 if edge.is_up else _CHECK_S):
                self._send(edge, now, ASKS)

    def receive(self, frame: Wave | Result, now: float) -> None:
        """Takes in a frame. Raises BadFrame if it is dropped."""
        if frame.key not in self._edges and frame.key in self._peers.links:
            self.step(now)
        if (edge := self._edges.get(frame.key)) is None:
            raise BadFrame("stale")
        tally = frames.unpack_tally(frame.tally, FIGURES * len(self.own.reading)) if frame.tally else None
        if isinstance(frame, Wave):
            self._on_wave(frame, tally, edge, now)
        elif tally is not None:
            self._accept((frame.number, frame.root), tally)

    def _follow_links(self, now: float) -> None:
        links = self._peers.links
        for key, edge in list(self._edges.items()):
            if not edge.link.audits and edge.link.seen_at > edge.confirmed_at:
                edge.confirmed_at, edge.is_up = edge.link.seen_at, True
            if is_gone := links.get(key) is not edge.link:
                del self._edges[key]
            if edge.is_up and (is_gone or now - max(edge.confirmed_at, self._listens_from) > GIVE_UP_S):
                edge.is_up = False
                is_short = self._peers.seeds and len(self.reliable(now)) < LEAST_PEERS
                self._disturbed_at = max(self._disturbed_at, now + _REPLACING_S if is_short else now)
        for key, link in links.items():
            if link.counts and key not in self._edges:
                self._edges[key] = Edge(link, link.serial, now)
                if len(self.reliable(now)) >= LEAST_PEERS:  # any lost peer is replaced, so waves need wait no longer
                    self._disturbed_at = min(self._disturbed_at, now)

    def _on_wave(self, frame: Wave, tally: Tally | None, edge: Edge, now: float) -> None:
        if frame.serial <= edge.serial or frame.number >> 63:
            raise BadFrame("stale")
        if frame.echo > edge.echo:
            edge.echo, edge.confirmed_at, edge.is_up = frame.echo, now, True
        edge.serial, edge.wave, edge.flags = frame.serial, (frame.number, frame.root), frame.flags
        self.epoch = max(self.epoch, frame.epoch)
        if self.result is not None and frame.known < self.result[0][0]:
            self._send_result([edge])
        if edge.wave > self._wave and frame.flags & INVITES and edge.is_up and now >= self._starts_at:
            self._enter(edge.wave, edge, now)
        elif edge.wave == self._wave and edge in self._awaited and (tally or not frame.flags & IS_CHILD):
            self._awaited.remove(edge)
            self._below += [tally] if tally else []
            self._report_if_complete(now)
        if frame.flags & ASKS:
            self._send(edge, now)

    def _enter(self, wave: WaveId, parent: Edge | None, now: float) -> None:
        self._wave, self._parent, self._below, self._report = wave, parent, [], None
        self._entered[wave] = now, self.own
        if len(self._entered) > _ENTERED_LIMIT:
            del self._entered[next(iter(self._entered))]
        self._awaited = []
        for edge in self._edges.values():
            edge.is_invited = edge.is_up and edge.link.audits and edge is not parent
            if edge.is_invited:
                self._send(edge, now)
                if edge.wave != wave:
                    self._awaited.append(edge)
        self.deadline = now + _RETRY_BOUNDS_S[0]
        self._report_if_complete(now)

    def _ask_awaited(self, now: float) -> None:
        age_s = now - self._entered[self._wave][0]
        self.deadline = now + min(max(age_s / 4, _RETRY_BOUNDS_S[0]), _RETRY_BOUNDS_S[1])
        for edge in self._awaited:
            self._send(edge, now, ASKS)

    def _report_if_complete(self, now: float) -> None:
        if self._awaited:
            return
        entered_at, sample = self._entered[self._wave]
        released = sum(edge.is_up and not edge.link.audits for edge in self._edges.values())
        self._report = combined([Tally(1, released, now - self._disturbed_at, sample.figures()), *self._below])
        if self._parent is not None:
            self.deadline = math.inf
            self._send(self._parent, now)
            return
        self.deadline = max(now, entered_at + self._pause_s)
        if self._report.calm_s >= _CLOCK_MARGIN * (now - entered_at):
            self._accept(self._wave, self._report)

    def _accept(self, wave: WaveId, tally: Tally) -> None:
        """Takes the result of a wave in which this agent was counted, and passes it on."""
        if wave not in self._entered or (self.result is not None and wave <= self.result[0]):
            return
        entered_at, sample = self._entered[wave]
        self.result = wave, tally, entered_at
        if not tally.released and sample.calls_for_fresh_start(tally):
            self.epoch = min(max(self.epoch, sample.epoch + 1), _LAST_EPOCH)
        self._send_result([edge for edge in self._edges.values() if edge.flags & IS_CHILD and edge.is_up])

    def _send_result(self, edges: list[Edge]) -> None:
        if edges and self.result is not None:
            wave, tally, _ = self.result
            self._peers.tell([edge.link for edge in edges], Result(0, 0, *wave, frames.pack_tally(tally)))

    def _send(self, edge: Edge, now: float, flags: int = 0) -> None:
        if flags & ASKS:
            edge.asked_at = now
        tally = b""
        if edge is self._parent:
            flags |= IS_CHILD
            tally = frames.pack_tally(self._report) if self._report else b""
        flags |= (INVITES if edge.is_invited else 0) | (IS_FIXED if edge.link.dialled else 0)
        known = self.result[0][0] if self.result else 0
        self._peers.tell((edge.link,), Wave(0, 0, edge.serial, *self._wave, known, self.epoch, flags, tally))
