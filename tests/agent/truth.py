"""Checks every audit that any agent of a `Lan` shows against what really happened there."""

import itertools
import math
from collections import defaultdict
from fractions import Fraction
from typing import NamedTuple

LINKING_S = 15.0  # two agents count as able to reach each other once nothing has come between them for this long


class Entry(NamedTuple):
    at: float
    reading: float
    estimates: tuple


class Truth:
    """From the agents it takes only which waves they enter and whose result they show. It knows the rest itself."""

    def __init__(self, lan):
        self.lan, lan.watch = lan, self._watch
        self.checked = 0
        self.apart = defaultdict(list)  # by device or pair of devices: from when to when it could not be reached
        self._entries = defaultdict(dict)  # by wave and device
        self._figures = {}  # by wave, once an agent has shown its result
        self._in_wave, self._last_result = {}, {}
        self._company = {}  # by device: those that were in the last audit that it showed

    def _watch(self, device, ended):
        auditor = device.member.auditor
        if (last := self._in_wave.get(device, (0, 0))) != auditor._wave:
            self._in_wave[device] = auditor._wave
            # An agent that has yet to end a round under its present rule gives a reading as its estimate.
            estimates = (device.last.estimate,) if device.last else ()
            if auditor.own.estimate_peak == tuple(map(abs, auditor.own.estimate)):
                estimates += auditor.own.estimate
            for wave in itertools.takewhile(lambda wave: wave > last, reversed(auditor._entered)):
                assert wave not in self._figures, f"{device.name} has entered a wave that had ended without it"
                self._entries[wave][device] = Entry(self.lan.now, device.reading, estimates)
        if auditor.result is not self._last_result.get(device):
            self._last_result[device] = auditor.result
            self._check(device, device.member.audit(device.rate * self.lan.now))
        if ended and ended[-1].audit:
            self._check(device, ended[-1].audit)

    def _check(self, device, audit):
        wave = device.member.auditor.result[0]
        entries = self._entries[wave]
        if wave not in self._figures:
            self._check_members(entries)
            self._check_figures(audit, list(entries.values()))
            self._figures[wave] = audit[:-1]
        assert audit[:-1] == self._figures[wave], "two agents show different figures for one wave"
        assert device in entries, f"{device.name} shows an audit that left it out"
        assert abs(audit.age - device.rate * (self.lan.now - entries[device].at)) < 1e-6, "the age is wrong"
        self._company[device] = entries
        self.checked += 1

    def _check_figures(self, audit, entries):
        readings = [entry.reading for entry in entries]
        assert audit.count == len(readings), f"the count is {audit.count}, and {len(readings)} agents took part"
        total = sum(map(Fraction, readings))
        assert abs(audit.sum - total) <= math.ulp(total), f"the sum is {audit.sum}, not {float(total)}"
        assert math.isclose(audit.mean, total / len(readings), rel_tol=1e-15), "the mean is wrong"
        assert (audit.lowest, audit.highest) == (min(readings), max(readings)), "the extremes are wrong"
        offs = [[abs(estimate - audit.mean) for estimate in entry.estimates] for entry in entries]
        assert max(map(min, offs)) <= audit.error <= max(map(max, offs)), "the error is wrong"

    def _check_members(self, entries):
        assert len({device.name for device in entries}) == len(entries), "an agent is counted twice"
        began = min(entry.at for entry in entries.values())
        for other in self.lan.devices.values():
            for device in () if other in entries else entries:
                if self._should_know(device, other) and self._were_in_reach(device, other, began - LINKING_S):
                    raise AssertionError(f"{other.name} is missed, though {device.name} could reach it throughout")

    def _should_know(self, one, other):
        if one.member.peers.seeds:
            return other in self._company.get(one, ()) or one.address in other.member.peers.seeds
        return one.address in other.member.peers.named or other.address in one.member.peers.named

    def _were_in_reach(self, one, other, since):
        spells = itertools.chain(self.apart[one], self.apart[other], self.apart[frozenset((one, other))])
        return not any(start <= self.lan.now and end >= since for start, end in spells)
