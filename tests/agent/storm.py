"""One seeded run of real agents through every kind of fault. Every audit is checked, and the mean at the end."""

import inspect
import math
import random
import textwrap
from statistics import fmean
from unittest import mock

from polyconsensus.node.agent import audit
from tests.agent.lan import Lan
from tests.agent.truth import LINKING_S, Truth

WILD = 3.4e38, -3.4e38, 1e100, 1e12, 1e7
FAULTS = "cut", "split", "freeze", "restart", "stop", "move", "wild", "read"
# A method of the auditor, some of its source, and what takes the place of that.
BUGS = {
    "a wave that lost a link is accepted": ("_report_if_complete", "self._report.calm_s >=", "math.inf >="),
    "a child's repeated tally is added again": (
        "_on_wave",
        "    if frame.flags & ASKS:",
        "    elif edge.wave == self._wave and tally:\n        self._below.append(tally)\n    if frame.flags & ASKS:",
    ),
    "a fresh start is not passed on": ("_on_wave", "max(self.epoch, frame.epoch)", "self.epoch"),
}


def planted(bug):
    """Returns a context in which the agent has this bug."""
    method, right, wrong = BUGS[bug]
    source = textwrap.dedent(inspect.getsource(getattr(audit.Auditor, method)))
    assert source.count(right) == 1
    exec(source.replace(right, wrong), vars(audit), defined := {})
    return mock.patch.object(audit.Auditor, method, defined[method])


class Storm:
    def __init__(self, seed, sizes=(3, 4, 5, 6, 8), periods_s=(0.5, 1.0), faults=5):
        self.rng = rng = random.Random(seed)
        delay_s = 0.0, rng.choice((0.002, 0.02, 0.1))
        self.lan = Lan(seed, rng.choice((0, 0, 0.05, 0.1, 0.25)), delay_s, repeats=rng.choice((0, 0.2)))
        self.truth = Truth(self.lan)
        self.period_s, self.faults = rng.choice(periods_s), faults
        self.method = rng.choice(("adaptive", "adaptive", "adaptive", "standard", "push-sum"))
        self.joins, self.drift = rng.random() < 0.5, rng.choice((0, 1e-4, 0.02))
        self.addresses = [self.lan.new_address() for _ in range(rng.choice(sizes))]
        # With fixed links the network is a tree, in which every link matters, or has a few more.
        self.named = [rng.sample(range(place), min(place, rng.choice((1, 2)))) for place in range(len(self.addresses))]
        self.devices, self.cuts, self.endings = {}, [], []

    def run(self):
        """Raises AssertionError at a false audit, or if the mean is not exact after the faults."""
        for place in range(len(self.addresses)):
            self.start(place)
            self.truth.apart[self.devices[place]][0] = -math.inf, 3 - LINKING_S + 100 * self.lan.loss
        self.advance(3)
        for _ in range(self.faults):
            place = self.rng.choice(list(self.devices))
            getattr(self, self.rng.choice(FAULTS))(place, self.devices[place], self.rng.choice((0.1, 1, 4, 8, 20)))
            self.advance(self.rng.choice((0, 0.05, 0.3, 2, 7)))
        while self.endings:
            self.advance(1)
        self.lan.loss = 0
        self.settle()
        return self.truth.checked

    def advance(self, seconds):
        end = self.lan.now + seconds
        while self.endings and (first := min(self.endings, key=lambda each: each[0]))[0] <= end:
            self.lan.run(first[0] - self.lan.now)
            self.endings.remove(first)
            first[1]()
        self.lan.run(end - self.lan.now)

    def settle(self):
        devices = list(self.devices.values())
        assert [device.error for device in devices] == [None] * len(self.addresses)
        mean = fmean(device.reading for device in devices)
        for _ in range(250):
            self.lan.run(4 * self.period_s)
            audits = [device.audit for device in devices]
            whole = [each for each in audits if each and each.count == len(devices) and each.age < 5]
            if self.lan.error() < 1e-6 and sum(math.isclose(each.mean, mean) for each in whole) == len(devices):
                return
        raise AssertionError(f"after the faults the error stays at {self.lan.error():g}, with {audits[0]}")

    def start(self, place):
        links = [] if self.joins else [self.addresses[other] for other in self.named[place]]
        self.devices[place] = device = self.lan.start(
            f"s{place}",
            self.rng.uniform(1, 100),
            *links,
            join=self.addresses[:1] if self.joins else (),
            address=self.addresses[place],
            rate=1 + self.rng.uniform(-self.drift, self.drift),
            period_s=self.period_s,
            method=self.method,
        )
        self.truth.apart[device].append((-math.inf, self.lan.now))
        self.apply_cuts()

    def apply_cuts(self):
        """Cuts are between places, so they outlast a restart and a move."""
        self.lan.blocked = {(self.addresses[one], self.addresses[other]) for one, other, _ in self.cuts}
        for one, other, until in self.cuts:
            if one in self.devices and other in self.devices:
                self.truth.apart[frozenset((self.devices[one], self.devices[other]))].append((self.lan.now, until))

    def block(self, pairs, seconds):
        def heal():
            self.cuts = [cut for cut in self.cuts if cut[2] != until]
            self.apply_cuts()

        until = self.lan.now + seconds
        self.cuts += [(*pair, until) for pair in pairs]
        self.apply_cuts()
        self.endings.append((until, heal))

    def cut(self, place, device, seconds):
        others = [other for other in range(len(self.addresses)) if other != place and self.rng.random() < 0.7]
        way = self.rng.choice((1, -1))
        self.block([(place, other)[::way] for other in others], seconds)

    def split(self, place, device, seconds):
        places = range(len(self.addresses))
        side = {place, *self.rng.sample(places, len(places) // 2)}
        self.block([(one, other) for one in places for other in places if (one in side) != (other in side)], seconds)

    def freeze(self, place, device, seconds):
        device.frozen_until = max(device.frozen_until, self.lan.now + seconds)
        self.truth.apart[device].append((self.lan.now, device.frozen_until))
        self.endings.append((device.frozen_until, lambda: None))

    def restart(self, place, device, seconds, end=Lan.kill):
        if len(self.devices) > 1:
            end(self.lan, self.devices.pop(place))
            self.truth.apart[device].append((self.lan.now, math.inf))
            if place and self.rng.random() < 0.5:
                self.readdress(place, self.lan.new_address())
            self.endings.append((self.lan.now + seconds, lambda: self.start(place)))

    def stop(self, place, device, seconds):
        self.restart(place, device, seconds, Lan.stop)

    def move(self, place, device, seconds):
        if place or not self.joins:
            self.lan.move(device)
            self.truth.apart[device].append((self.lan.now, self.lan.now))
            self.readdress(place, device.address)

    def readdress(self, place, address):
        """Those who named the agent find its new address, as from a name server."""
        self.addresses[place] = address
        for other, device in () if self.joins else self.devices.items():
            device.member.peers.named = [self.addresses[each] for each in self.named[other]]
        self.apply_cuts()

    def wild(self, place, device, seconds):
        device.read(self.rng.choice(WILD))
        self.endings.append((self.lan.now + min(seconds, 4), lambda: self.read(place, device, 0)))

    def read(self, place, device, seconds):
        device.read(self.rng.uniform(1, 100))
