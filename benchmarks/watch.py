"""What watching costs a run at full speed, and exits 1 if that is 10 % of its round rate or more.

    python -m benchmarks.watch [PART ...]

`elsewhere` asks for the page's updates as a browser on another machine would. `here` has Chromium draw them on the
cores that the sensors use. A ratio is the median of ratios between turns taken one after the other.
docs/watch.md has the results.
"""

import json
import os
import sys
import threading
from contextlib import contextmanager
from functools import partial
from statistics import median
from urllib.parse import urlencode

from benchmarks.contenders import ours_without_end
from benchmarks.figures import Figure, parser_for, print_figures, spread
from benchmarks.turns import rates_in_turns
from tests import chromium
from tests.orchestrator.watch.watched import Watched

LEAST_RATIO = 0.9


@contextmanager
def elsewhere(run):
    ended, rounds = threading.Event(), []

    def follow():
        query = {"after": -1, "events": 0, "sensor": 0}
        while not ended.is_set():
            update = json.loads(run.request("GET", f"/feed?{urlencode(query)}")[1])
            query |= {"seen": update["news"], "faults": update["revision"]}
            if update["points"]:
                query["after"] = update["points"][-1][0]
            query["events"] += len(update["events"])
            rounds.append(update["frame"]["round"])

    follower = threading.Thread(target=follow)
    follower.start()
    try:
        yield lambda: rounds[-1]
    finally:
        ended.set()
        follower.join()


@contextmanager
def here(run):
    with chromium.open_chromium() as browser:
        browser.get(run.url)
        yield lambda: int(browser.find_element("id", "round").text.replace(",", ""))


PARTS = {part.__name__: part for part in (elsewhere, here)}


@contextmanager
def watched(flags, viewer):
    """A viewer waits for its next update while the run is held, and so takes nothing from the other's turn."""
    with ours_without_end(*flags, "--watch", 0) as (process, progress):
        run = Watched(progress.parent, process)
        run.ask("period", period_s=0)
        with viewer(run) as shown_round:
            yield process, progress
            assert shown_round() > 0.8 * run.state()["round"], "the page did not follow the run"


def figures(part, topology, sync, passes):
    flags = ["--topology", topology, "--method", "standard", "--sync", sync]
    contenders = {"plain": partial(ours_without_end, *flags), "watched": partial(watched, flags, PARTS[part])}
    rates = rates_in_turns(contenders, passes)
    ratios = [own / plain for own, plain in zip(rates["watched"], rates["plain"], strict=True)]
    yield Figure(f"rounds/s, {topology}, {sync}", spread(rates["plain"], ".0f"))
    yield Figure(f"watched {part} / plain", spread(ratios), f"> {LEAST_RATIO}", median(ratios) > LEAST_RATIO)


def main():
    parser = parser_for(PARTS, __doc__)
    parser.add_argument("--topology", default="rgg:50")
    parser.add_argument("--sync", choices=("barrier", "neighbor"), default="barrier")
    parser.add_argument("--passes", type=int, default=8, metavar="COUNT")
    arguments = parser.parse_args()
    parts = arguments.parts or list(PARTS)
    if "here" in parts and not chromium.IS_INSTALLED:
        parser.error("here needs Chromium and chromedriver")
    print(f"{os.cpu_count()} cores, load {os.getloadavg()[0]:.1f}")
    settings = arguments.topology, arguments.sync, arguments.passes
    return print_figures(figure for part in parts for figure in figures(part, *settings))


if __name__ == "__main__":
    sys.exit(main())
