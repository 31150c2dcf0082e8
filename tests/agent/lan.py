"""Agents on a seeded network in made-up time, with no socket and no waiting."""

import heapq
import itertools
import random
from contextlib import suppress

from polyconsensus.node.agent.member import Member, Settings
from polyconsensus.node.agent.recipe import without_design
from polyconsensus.node.drivers import Host
from polyconsensus.node.errors import BadFrame, SetupError


class Device:
    def __init__(self, member, address, name, reading):
        self.member, self.address, self.name, self.reading = member, address, name, reading
        self.last, self.error, self.frozen_until = None, None, 0.0

    @property
    def remarks(self):
        return sorted(set(self.member.peers.remarks))

    def read(self, reading):
        self.reading = reading
        self.member.set_reading((reading,))


class Lan:
    def __init__(self, seed=0, loss=0.0):
        self.rng, self.loss, self.now = random.Random(seed), loss, 0.0
        self.devices, self.tape, self.blocked = {}, [], set()
        self._flying, self._order, self._ports = [], itertools.count(), itertools.count(1)

    def start(self, name, reading, *peers, address=None, method="adaptive", period_s=0.2, plugins=None):
        recipe = without_design(method, {}, plugins or {})
        settings = Settings(name, recipe, period_s, recipe.default_patience(period_s))
        columns = reading if isinstance(reading, tuple) else (float(reading),)
        member = Member(settings, columns, Host(goes_back=False), lambda: self.rng.getrandbits(63) or 1, self.now)
        member.peers.named = [getattr(peer, "address", peer) for peer in peers]
        device = Device(member, address or ("lan", next(self._ports)), name, reading)
        self.devices[device.address] = device
        return device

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
        self.blocked |= {frozenset((one.address, other.address)) for one in some for other in others}

    def drop_link(self, one, other):
        """As if each had said goodbye to the other."""
        for device, peer in (one, other), (other, one):
            links = device.member.peers.links
            del links[next(key for key, link in links.items() if link.name == peer.name)]

    def send(self, source, target, frame):
        heapq.heappush(self._flying, (self.now + self.rng.uniform(0, 0.004), next(self._order), source, target, frame))

    def run(self, seconds):
        end = self.now + seconds
        while True:
            due = {device: max(device.member.deadline, device.frozen_until) for device in self.devices.values()}
            device = min(due, key=due.get)
            is_arrival = self._flying and self._flying[0][0] < due[device]
            if (moment := self._flying[0][0] if is_arrival else due[device]) > end:
                self.now = end
                return
            self.now = max(self.now, moment)
            if not is_arrival:
                self._act(device)
                continue
            _, _, source, target, frame = heapq.heappop(self._flying)
            if (device := self.devices.get(target)) and self.now >= device.frozen_until:
                self._act(device, frame, source)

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

    def _act(self, device, *arrival):
        try:
            if arrival:
                with suppress(BadFrame):
                    device.member.receive(*arrival, self.now)
            else:
                device.last = (device.member.step(self.now) or [device.last])[-1]
        except SetupError as error:
            device.error = str(error)
            self.stop(device)
        self._collect(device)

    def _collect(self, device):
        outbox, device.member.peers.outbox = device.member.peers.outbox, []
        for target, frame in outbox:
            self.tape.append((device.address, target, frame))
            if self.rng.random() >= self.loss and frozenset((device.address, target)) not in self.blocked:
                self.send(device.address, target, frame)
