"""Measures the audit and `--join` on real agents in made-up time, and exits 1 if a target is missed.

    python -m benchmarks.audit [storms] [bugs] [scale] [third] [--seeds N]

`storms` runs 2,000 seeds of tests/agent/storm.py. One in 50 has 12 or 20 agents, and the others have 3 to 8.

`bugs` plants three bugs in the agent's source, one at a time, and runs those seeds until one fails.

`scale` lets 20 and then 1,000 agents join through one, 100 a second, over links of 5 ms. It times ten new readings
until each is in the line of every agent, and counts the bytes sent meanwhile, with the headers and a key's tag.

`third` kills 33 of 100 agents at once, the seed among them, in 100 seeds. The rest must never show an audit of fewer
than 67, and must all show 67 within 10 s. The period is 1 s, to save time. It does not affect how peers are found.
"""

import math
import sys
from statistics import fmean

from benchmarks.figures import Figure, parser_for, print_figures, spread
from tests.agent.lan import Lan
from tests.agent.storm import BUGS, Storm, planted

LINK_S = 0.005, 0.005


def _failure(seed):
    """Returns what went wrong in a seed, or nothing, and the number of audits that were checked."""
    storm = Storm(seed, sizes=(12, 20), periods_s=(0.2, 0.5)) if seed % 50 == 49 else Storm(seed)
    try:
        storm.run()
    except AssertionError as error:
        return f"seed {seed}: {error}", storm.truth.checked
    return "", storm.truth.checked


def storms(seeds):
    failed = checked = 0
    for failure, audits in map(_failure, range(seeds or 2000)):
        failed, checked = failed + bool(failure), checked + audits
        if failure:
            yield Figure("a failure", failure)
    yield Figure(
        f"seeds that fail, of {seeds or 2000:,}", f"{failed}, with {checked:,} audits checked", "0", not failed
    )


def bugs(seeds):
    for name in BUGS:
        with planted(name):
            failure = next(filter(None, (_failure(seed)[0] for seed in range(seeds or 2000))), "")
        yield Figure(name, failure[:70] or "not caught", "caught", bool(failure))


def scale(_seeds):
    rates = {}
    for size, settling_s in (20, 60), (1000, 5):  # a small group sends more in its first minute, which would flatter
        lan = Lan(delay_s=LINK_S)
        devices = lan.group(size, over_s=size / 100)
        yield Figure(f"{size:,} agents: all counted after the last start", f"{_until_counted(lan, 60):.1f} s")
        lan.run(settling_s)
        began, before = lan.now, [device.sent_bytes for device in devices]
        delays_s = [_until_in_every_total(lan, devices) for _ in range(10)]
        rates[size] = [(one.sent_bytes - sent) / (lan.now - began) for one, sent in zip(devices, before, strict=True)]
        name = f"{size:,} agents: a new reading is in every total"
        yield Figure(name, f"{spread(delays_s, '.2f')} s", "2 s", max(delays_s) <= 2)
        yield Figure(f"{size:,} agents: peers", spread([len(device.member.peers.links) for device in devices]))
        yield Figure(f"{size:,} agents: bytes a second of each", spread(rates[size], ",.0f"))
    for name, figure in ("the mean", fmean), ("the busiest", max):
        ratio = figure(rates[1000]) / figure(rates[20])
        yield Figure(f"bytes among 1,000 and among 20: {name}", f"{ratio:.2f} times", "1.3", ratio <= 1.3)


def _until_in_every_total(lan, devices):
    lan.run(lan.rng.uniform(0, 0.2))
    lan.rng.choice(devices).read(lan.rng.uniform(0, 100))
    total = math.fsum(device.reading for device in devices)
    return _until(lan, lambda audit: audit.sum == total, 10)


def _until_counted(lan, most_s):
    return _until(lan, lambda audit: audit.count == len(lan.devices), most_s)


def _until(lan, holds, most_s):
    """Returns the seconds until this holds for the audit in every agent's last line, or infinity."""
    began = lan.now
    while not all(device.audit and holds(device.audit) for device in lan.devices.values()):
        if lan.now - began > most_s:
            return math.inf
        lan.run(0.01)
    return lan.now - began


def third(seeds):
    times_s = [_after_a_third_dies(seed) for seed in range(seeds or 100)]
    whole = sum(time_s <= 10 for time_s in times_s)
    yield Figure("seeds that stay one group", f"{whole} of {len(times_s)}", "99 %", whole >= 0.99 * len(times_s))
    yield Figure("seconds until every audit counts 67", spread(times_s, ".1f"))


def _after_a_third_dies(seed):
    lan = Lan(seed, delay_s=LINK_S)
    first, *others = lan.group(100, period_s=1.0)
    assert _until_counted(lan, 30) < math.inf, f"seed {seed} never formed one group"
    lan.run(3)
    for device in first, *lan.rng.sample(others, 32):
        lan.kill(device)
    counts = set()
    lan.watch = lambda device, ended: counts.update(each.audit.count for each in ended)
    time_s = _until_counted(lan, 10)
    return time_s if min(counts) == 67 else math.inf


PARTS = {"storms": storms, "bugs": bugs, "scale": scale, "third": third}


def main():
    parser = parser_for(PARTS, __doc__)
    parser.add_argument("--seeds", type=int)
    options = parser.parse_args()
    return print_figures(figure for part in options.parts or PARTS for figure in PARTS[part](options.seeds))


if __name__ == "__main__":
    sys.exit(main())
