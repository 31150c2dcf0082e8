"""Tells the membership where to look for peers, and the user who comes, who goes and who cannot be reached."""

from __future__ import annotations

from collections.abc import Collection, Sequence

from polyconsensus.node.agent.log import Log
from polyconsensus.node.agent.membership import Link, Membership
from polyconsensus.node.agent.place import Contact, shown
from polyconsensus.node.transport.agent_socket import AgentSocket
from polyconsensus.node.transport.datagrams import Address

_LOOK_UP_S = 1.0  # between look-ups of a name that is needed
_IDLE_LOOK_UP_S = 10.0  # and of one that only leads to further peers
_WAIT_S = 3.0  # how long a contact may be missing before the user is told
_LOST_S = 1.0  # a peer that was silent for this much longer than usual has not said goodbye
_CAUSES = {
    "unauthenticated": "warning: datagrams from {} lack this agent's key, and are ignored. Give every agent the same "
    "--key",
    "malformed": "warning: datagrams from {} make no sense, and are ignored. Perhaps that peer has a --key, and this "
    "agent none",
    "other_version": "error: the peer at {} speaks another version of the protocol, and is ignored. Run one release "
    "on all",
}


class Lookout:
    def __init__(self, contacts: Sequence[Contact], socket: AgentSocket, log: Log) -> None:
        self.wants_peers = bool(contacts)  # it was told of some, or the last one to go did not say goodbye
        self._contacts, self._socket, self._log = contacts, socket, log
        self._known: dict[Link, Address] = {}
        self._former: set[Address] = set()  # its peers when it left. They stand in for seeds that have died since
        self._missing_since: dict[Contact, float] = {}

    def forget(self) -> None:
        """Starts afresh, since the agent has left the group."""
        if any(contact.is_seed for contact in self._contacts):
            self._former.update(self._known.values())
        self._known.clear()
        self._missing_since.clear()

    def look(self, peers: Membership, now: float) -> None:
        self._tell_changes(peers, now)
        found = peers.answering(now)
        for contact in self._contacts:
            is_met = not found.isdisjoint(contact.addresses) or (contact.is_seed and bool(self._known))
            contact.refresh(_IDLE_LOOK_UP_S if is_met else _LOOK_UP_S, now)
            if is_met:
                self._missing_since.pop(contact, None)
            elif now > self._missing_since.setdefault(contact, now) + _WAIT_S:
                self._tell_missing(contact, peers.own)
        if self._known:
            self._former = set()
        peers.named = {address for each in self._contacts if not each.is_seed for address in each.addresses}
        peers.seeds = self._former.union(*(each.addresses for each in self._contacts if each.is_seed))
        while self._socket.dropped_from:
            cause, sender = self._socket.dropped_from.popitem()
            if cause in _CAUSES:
                self._log.remind(_CAUSES[cause].format(shown(sender)), "strangers")

    def _tell_changes(self, peers: Membership, now: float) -> None:
        before, self._known = self._known, {link: link.address for link in peers.counting()}
        for link, address in {**before, **self._known}.items():
            if link not in self._known:
                is_lost = peers.silent_for(link, now) > _LOST_S
                self.wants_peers = bool(self._contacts) or is_lost
                level, change = ("warning", "has fallen silent") if is_lost else ("note", "is no longer a peer")
            elif address != before.get(link):
                level, change = "note", f"has moved from {shown(before[link])}" if link in before else "is now a peer"
            else:
                continue
            self._log.tell("peers", f"{level}: {link.name} at {shown(address)} {change}. Peers: {len(self._known)}")

    def _tell_missing(self, contact: Contact, own: Collection[Address]) -> None:
        others = [address for address in contact.addresses if address not in own]
        errors = [self._socket.send_errors.get(address) for address in others]
        where = ", ".join(map(shown, others))
        if not contact.addresses:
            why = "has no address yet. The agent keeps looking it up"
        elif not others and self._known:
            return  # every agent may be given the same list of peers
        elif not others:
            why = "is this agent itself, so it is alone until another one finds it"
        elif all(errors):
            why = f"cannot be reached at {where}: {errors[0]}. Check this host's routes and firewall"
        else:
            why = (
                f"gives no link at {where}. Check that an agent runs there with a reading and the same --key, and that "
                "UDP gets through both ways"
            )
        self._log.remind(f"warning: {contact.label} {why}")
