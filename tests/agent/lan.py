"""Real agents on a seeded network in made-up time, with no socket and no waiting."""

import heapq
import itertools
import math
import random

from polyconsensus.node.agent.member import Member, Settings
from polyconsensus.node.agent.recipe import without_design
from polyconsensus.node.drivers import Host
from polyconsensus.node.errors import BadFrame, SetupError

BUFFER = 200  # the datagrams that wait for a frozen device
HEADER_BYTES = 44  # of IPv4 and UDP, and the tag of a key


class Device:
    def __init__(self, member, address, name, reading, rate):
        self.member, self.address, self.name, self.reading = member, address, name, reading
        self.rate = rate  # of its clock
        self.last, self.error, self.frozen_until = None, None, 0.0
        self.waiting, self.wakes_at, self.sent_bytes = [], math.inf, 0

    @property
    def remarks(self):
        return sorted(set(self.member.peers.remarks))

    @property
    def audit(self):
        return self.last and self.last.audit

    def read(self, reading):
        self.reading = reading
        self.member.set_reading(reading if isinstance(reading, tuple) else (reading,))


class Lan:
    def __init__(self, seed=0, loss=0.0, delay_s=(0.0, 0.004), repeats=0.0):
        self.rng, self.now = random.Random(seed), 0.0
        self.loss, self.delay_s, self.repeats = loss, delay_s, repeats
        self.devices = {}  # by address
        self.blocked = set()  # pairs of a sender's and a receiver's address
        self.tape = None  # a list, to record every datagram in
        self.watch = None  # a function, to call with a device whenever it has acted, and the rounds that have ended
        self._events, self._order, self._hosts = [], itertools.count(), itertools.count(1)

    def new_address(self):
        return "10.0.{}.{}".format(*divmod(next(self._hosts), 256)), 7400

    def start(self, name, reading, *peers, join=(), address=None, rate=1.0, period_s=0.2, **rule):
        recipe = without_design(rule.get("method", "adaptive"), {}, rule.get("plugins", {}))
        settings = Settings(name, recipe, period_s, recipe.default_patience(period_s))
        columns = reading if isinstance(reading, tuple) else (float(reading),)
        member = Member(settings, columns, Host(goes_back=False), self._draw, rate * self.now)
        member.peers.named = [getattr(peer, "address", peer) for peer in peers]
        member.peers.seeds = [getattr(seed, "address", seed) for seed in join]
        device = Device(member, address or self.new_address(), name, reading, rate)
        self.devices[device.address] = device
        return device

    def group(self, size, over_s=0.0, **options):
        """Starts agents that all join through the first, evenly over so many seconds."""
        seed, devices = self.new_address(), []
        for place in range(size):
            address, reading = None if place else seed, self.rng.uniform(0, 100)
            devices.append(self.start(f"s{place}", reading, join=[seed], address=address, **options))
            self.run(over_s / size)
        return devices

    def ring(self, size, **options):
        devices = []
        for place in range(size):
            ends = devices[-1:] + devices[:1] * (place == size - 1)
            devices.append(self.start(f"s{place}", self.rng.uniform(0, 100), *ends, **options))
        return devices

    def kill(self, device):
        del self.devices[device.address]

    def stop(self, device):
        device.member.peers.leave()
        self._collect(device)
        self.kill(device)

    def block(self, some, others):
        pairs = {(one.address, other.address) for one in some for other in others}
        self.blocked |= pairs | {pair[::-1] for pair in pairs}

    def move(self, device):
        del self.devices[device.address]
        device.address = self.new_address()
        self.devices[device.address] = device

    def drop_link(self, one, other):
        """As if each had said goodbye to the other."""
        for device, peer in (one, other), (other, one):
            links = device.member.peers.links
            del links[next(key for key, link in links.items() if link.name == peer.name)]

    def send(self, source, target, frame):
        least_s, most_s = self.delay_s
        arrives_at = self.now + least_s + (most_s - least_s) * self.rng.random()
        heapq.heappush(self._events, (arrives_at, next(self._order), target, frame, source))

    def run(self, seconds):
        end, events, devices = self.now + seconds, self._events, self.devices
        for device in devices.values():
            self._set_alarm(device)
        while events and events[0][0] <= end:
            self.now, _, target, frame, source = heapq.heappop(events)
            if frame is None:
                if target.wakes_at == self.now and devices.get(target.address) is target:
                    self._wake(target)
            elif (device := devices.get(target)) is None:
                pass
            elif self.now >= device.frozen_until:
                self._act(device, frame, source)
            elif len(device.waiting) < BUFFER:
                device.waiting.append((frame, source))
        self.now = end

    def error(self, devices=None):
        """The furthest that an estimate is from the mean of these devices' readings."""
        devices = list(self.devices.values() if devices is None else devices)
        mean = sum(device.reading for device in devices) / len(devices)
        return max(abs(device.last.estimate - mean) if device.last else float("inf") for device in devices)

    def settle(self, devices=None, most_s=90):
        for _ in range(most_s):
            self.run(1)
            if self.error(devices) < 1e-7:
                return
        raise AssertionError(f"still {self.error(devices):g} off after {most_s} s")

    def _draw(self):
        return self.rng.getrandbits(63) or 1

    def _set_alarm(self, device):
        due = device.member.deadline / device.rate + 1e-9
        if due < device.wakes_at and (due := max(due, device.frozen_until, self.now)) < device.wakes_at:
            device.wakes_at = due
            heapq.heappush(self._events, (due, next(self._order), device, None, None))

    def _wake(self, device):
        device.wakes_at = math.inf
        if self.now < device.frozen_until:
            self._set_alarm(device)
            return
        self._act(device)
        while device.waiting and device.error is None:
            self._act(device, *device.waiting.pop(0))

    def _act(self, device, frame=None, source=None):
        member, ended = device.member, ()
        try:
            if frame is None:
                ended = member.step(device.rate * self.now)
            else:
                member.receive(frame, source, device.rate * self.now)
        except BadFrame:
            pass
        except SetupError as error:
            device.error = str(error)
            self.stop(device)
            return
        if self.watch:
            self.watch(device, ended)
        if ended:
            device.last = ended[-1]
        if member.peers.outbox:
            self._collect(device)
        self._set_alarm(device)

    def _collect(self, device):
        outbox, device.member.peers.outbox = device.member.peers.outbox, []
        source, chance = device.address, self.rng.random
        for target, frame in outbox:
            device.sent_bytes += len(frame) + HEADER_BYTES
            if self.tape is not None:
                self.tape.append((source, target, frame))
            if chance() >= self.loss and (source, target) not in self.blocked:
                self.send(source, target, frame)
                if self.repeats and chance() < self.repeats:
                    self.send(source, target, frame)
