"""The live page in a real browser, in front of real sensors."""

import csv
import json
import math
import os
import re
import signal
import time

import numpy as np
import pytest
from selenium.webdriver import Keys
from selenium.webdriver.common.by import By
from selenium.webdriver.support.select import Select

from polyconsensus.orchestrator.experiments.replay import replay
from tests.orchestrator.watch.live_page import Page
from tests.orchestrator.watch.watched import Watched
from tests.support import ROOT, events, trace, wait_for_event, wait_until

pytestmark = [pytest.mark.browser, pytest.mark.xdist_group("browser")]
NAMES = ["</script><script>document.title='ran'</script>", 'a"b,c', "<img src=x onerror=alert(1)>", "x-y@3", "温度"]


@pytest.fixture
def watch(browser, start, tmp_path):
    def open_page(*flags):
        process = start("run", "--method", "standard", "--watch", 0, "--out", tmp_path / "run", *flags)
        return Page(browser, Watched(tmp_path / "run", process))

    yield open_page
    browser.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})
    browser.get("about:blank")
    browser.get_log("browser")  # refused requests are in it, and the next test shares this browser


def test_clicks_break_the_run_which_heals_survives_a_reload_and_replays(watch, browser):
    page = watch("--topology", "ring:6", "--repair", "--period", "5ms")
    run = page.run
    page.wait_to_settle()
    page.click_between(1, 2)
    page.wait_for("#events", "cut:1-2 injected")
    page.wait_for("#key", "5 links up1 link down")
    page.click_between(1, 2)
    page.wait_for("#events", "cut:1-2 ended by hand")
    page.wait_for("#key", "^6 links up$")

    page.wait_to_settle()
    page("#pause").click()
    page.wait_for("#status", "paused")
    page.click_between(4)
    page("#crash").click()
    page.wait_for("#crash", "Revive")
    page("#step").click()
    page.wait_for("#present", "5 of 6")
    crashed = int(page.text("#round").replace(",", ""))
    assert float(page.text("#error")) == pytest.approx(trace(run.directory)[crashed]["relative_error"], rel=0.06)
    assert float(page.text("#error")) > 1e-3
    page("#pause").click()
    page.wait_to_settle()

    page("#pause").click()
    page.wait_for("#round", f"^{run.wait_for_round(run.ask('pause')['round'])['round']:,}$")
    before = page.text("#events"), page.text("#marks"), page.curve()
    page = Page(browser, run)
    assert (page.text("#events"), page.text("#marks"), page.curve()) == before
    assert len(before[2]) > 10 and page.text("#notes") == ""

    page("#stop").click()
    page.wait_for("#status", "completed")
    assert page("#verdict").text == json.loads((run.directory / "summary.json").read_text())["message"]
    wait_until(page("#report").is_displayed, "the report")
    assert browser.get_log("browser") == []
    run.process.terminate()  # ends only the serving, and the page has its own copy
    run.finish(0)
    watching = browser.current_window_handle
    page("#report").click()
    browser.switch_to.window(*wait_until(lambda: set(browser.window_handles) - {watching}, "a second tab"))
    page.wait_for("#shown-round", "Round 0")
    assert f"crash:4@{crashed}injected by hand" in page.text("main")
    browser.close()
    browser.switch_to.window(watching)
    assert replay(run.directory, {}).identical


def test_everything_works_from_the_keyboard_and_names_stay_text(watch, browser, tmp_path):
    with (tmp_path / "ring.csv").open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([("source", "target"), *zip(NAMES, NAMES[1:] + NAMES[:1], strict=True)])
    page = watch("--topology", tmp_path / "ring.csv")
    run, ids = page.run, list(page.run.state()["estimates"])
    assert "no --repair" in page.text("#notes")

    def injected(count):
        wait_until(lambda: len(events(run.directory, "fault_injected")) == count, f"fault {count}")
        return events(run.directory, "fault_injected")[-1]["fault"].rpartition("@")[0]

    page.press("p")
    page.wait_for("#status", "paused")
    held = run.wait_for_round(run.ask("pause")["round"])["round"]
    page.press("n")
    page.wait_for("#round", f"^{held + 1}$")
    page.press("p")
    page.tab_to("period")
    page.press(Keys.DOWN)
    run.wait_for(lambda state: state["period_s"] == 0.05, "the new period")

    page.tab_to("network")
    seen = set()
    for key in (Keys.LEFT, Keys.UP, Keys.RIGHT, Keys.DOWN) * 2:
        page.press(key)
        seen.add(page.text("#pointed").removeprefix("Sensor ").rpartition(": ")[0])
    assert len(seen) > 2 and seen <= set(NAMES)
    page.tab_to("sensor")
    page.press(Keys.HOME, *[Keys.DOWN] * ids.index('a"b,c'), Keys.TAB, Keys.ENTER)
    assert injected(1) == 'crash:"a""b,c"'
    page.wait_for("#present", "4 of 5")
    page.press(Keys.ENTER)
    page.wait_for("#present", "5 of 5")
    page.press(Keys.TAB, Keys.SPACE)
    assert injected(2) == 'pause:"a""b,c"'
    page.wait_for("#silence", "Wake")
    page.press(Keys.SPACE, Keys.TAB, "21.5", Keys.ENTER)
    assert injected(3) == 'reading:"a""b,c":21.5'
    page.tab_to("tell-lie")
    page.press(Keys.TAB, Keys.ENTER)
    assert injected(4).startswith("cut:") and "<" in injected(4)
    page.wait_for("#events", re.escape(injected(4)))
    page.tab_to("loss")
    page.press(Keys.PAGE_UP)
    assert injected(5) == "loss:0.1"
    assert browser.get_log("browser") == []
    page.press(Keys.TAB, "noise:loud", Keys.ENTER)
    page.wait_for("#answer", "Write it like noise:0.01")
    page.press(Keys.BACKSPACE * 4, "0.5", Keys.ENTER)
    assert injected(6) == "noise:0.5"

    assert (browser.title, browser.find_elements(By.TAG_NAME, "img")) == ("Watching ring.csv", [])
    fetched = browser.execute_script("return performance.getEntriesByType('resource').map(entry => entry.name)")
    assert all(address.startswith(run.origin) for address in fetched)
    page.tab_to("stop")
    page.press(Keys.ENTER)
    page.wait_for("#status", "completed")
    browser.get("about:blank")
    run.finish(0)
    assert replay(run.directory, {}).identical


def test_write_offs_splits_and_stalls_are_explained_and_a_killed_sensor_cannot_crash(watch, browser):
    page = watch("--topology", "ring:5", "--repair", "--period", "10ms", "--round-timeout", 600)
    run, processes = page.run, wait_for_event(page.run.directory, "start")["processes"]
    page.wait_to_settle()
    first = run.ask("inject", fault="cut:0-1")["round"]
    page.wait_for("#events", f"{first + 19:,}Written off: link 0 – 1\\.")
    page.wait_for("#marks", "written off")
    run.ask("inject", fault="cut:2-3")
    page.wait_for("#notes", "The network is split into 2 parts, which cuts off sensors 1, 2\\.")
    assert page.text("#status") == "split"
    run.ask("end", fault="cut:0-1")
    page.wait_for("#events", "Taken back: link 0 – 1.*The network is whole again")
    assert (page.text("#status"), page.text("#notes")) == ("live", "")

    os.kill(processes["3"]["pid"], signal.SIGSTOP)
    page.wait_for("#notes", "is waiting for sensor 3, which does not answer")
    assert page.text("#status") == "waiting"
    os.kill(processes["3"]["pid"], signal.SIGKILL)
    page.wait_for("#present", "4 of 5")
    page.click_between(3)
    page.wait_for("#crash", "Lost")
    assert not page("#crash").is_enabled()
    assert "has lost sensor 3" in run.ask("inject", 400, fault="crash:3")["error"]


def test_the_rounds_of_a_stall_are_drawn_as_they_were(watch):
    """By the clock the sensors go on while the orchestrator is frozen, and their reports then arrive all at once."""
    page = watch("--topology", "ring:4", "--repair", "--sync", "clock", "--period", "40ms", "--round-timeout", 600)
    run = page.run
    jump = run.wait_for_round(2)["round"] + 25
    jump = run.ask("inject", fault=f"reading:0:1000@{jump}")["round"]
    run.process.send_signal(signal.SIGSTOP)
    time.sleep(2)  # the stall itself
    run.process.send_signal(signal.SIGCONT)
    run.wait_for_round(jump + 10)
    run.ask("stop")
    page.wait_for("#status", "completed")
    powers, drawn = [math.log10(max(row["relative_error"], 1e-18)) for row in trace(run.directory)], page.curve()
    powers = powers[-301:]  # as many as the page shows
    heights = np.interp(np.linspace(drawn[0][0], drawn[-1][0], len(powers)), *zip(*drawn, strict=True))
    slope, offset = np.polyfit(powers, heights, 1)
    assert slope < -5 and heights == pytest.approx(offset + slope * np.array(powers), abs=5)  # in pixels


def test_a_sensor_lies_and_sticks_by_hand_on_a_phone_and_the_gain_shows(watch, browser):
    page = watch("--topology", "ring:5", "--method", "adaptive", "--period", "10ms")
    run = page.run
    page.set_width(390)
    wait_until(lambda: page("#network").rect["y"] > page("#error-curve").rect["y"], "the narrow layout")
    network = page("#network").rect
    assert network["y"] + network["height"] - page("#error-curve").rect["y"] < 667  # the height of a small phone
    assert not page.overflows()

    held = run.wait_for_round(run.ask("pause")["round"])["round"]
    page.wait_for("#round", f"^{held:,}$")
    row = trace(run.directory)[held]
    shown = [float(gain) for gain in page.text("#gain").split(" to ")]
    assert [shown[0], shown[-1]] == pytest.approx([row["lowest_gain"], row["highest_gain"]], abs=0.051)
    assert page("#gain-band").is_displayed()

    Select(page("#sensor")).select_by_visible_text("2")
    page("#lie").send_keys("+10", Keys.ENTER)
    page.wait_for("#tell-lie", "Stop lying")
    run.ask("step")
    page.wait_for("#notes", "False values come from sensor 2\\.")
    page.wait_for("#key", "1 lying or stuck")
    page("#tell-lie").click()
    page.wait_for("#tell-lie", "^Lie$")
    page("#stick").click()
    page.wait_for("#stick", "Unstick")
    run.ask("stop")
    page.wait_for("#verdict", "sensor 2 sent false values")
    injected = [event["fault"] for event in events(run.directory, "fault_injected")]
    assert injected == [f"lie:2:+10@{held + 1}", f"stuck:2@{held + 2}"]
    wait_until(page("#report").is_displayed, "the report")
    assert browser.get_log("browser") == []

    browser.get((run.directory / "report.html").as_uri())
    assert not page.overflows()
    assert all(words in page.text("main") for words in ("gain learnt", "those of the honest sensors", "bytes sent"))
    page("#round").send_keys(Keys.END)
    assert "1 lying or stuck" in page.text("#key")
    run.finish(0)
    assert replay(run.directory, {}).identical


def test_a_fault_that_lasts_the_whole_run_is_named_and_never_denied(watch, browser):
    page = watch("--topology", "ring:4", "--repair", "--loss", 0.05, "--link-failure", 0.1)
    assert page.text("#standing") == (
        "For the whole run: links down with probability 0.1; messages lost with probability 0.05."
    )
    denial = "return getComputedStyle(document.querySelector('#acting'), '::before').content"
    assert browser.execute_script(denial) == "none"
    assert "False values" not in page.text("#notes")


def test_the_page_is_served_during_the_design_and_then_turns_into_the_run(browser, start, tmp_path):
    # A plug-in is loaded just before the design, so this one holds the run back until the file exists.
    gate = tmp_path / "gate"
    (tmp_path / "slow.py").write_text(
        "import os, time, polyconsensus\n"
        f"while not os.path.exists({str(gate)!r}): time.sleep(0.05)\n"
        "class Slow(polyconsensus.UpdateRule):\n"
        "    name = 'slow'\n"
        "    def update(self, inbox): pass\n"
    )
    flags = "--topology", "ring:3", "--plugin", tmp_path / "slow.py", "--method", "slow", "--out", tmp_path / "run"
    process = start("run", "--watch", 0, *flags)
    browser.get(next(found for line in process.stderr if (found := re.search(r"http://\S+", line)))[0])
    script = "return document.querySelector('h1')?.textContent ?? ''"
    wait_until(lambda: "Waiting for the design of slow" in browser.execute_script(script), "the waiting page")
    gate.touch()
    script = "return document.querySelector('#status')?.textContent"
    wait_until(lambda: browser.execute_script(script) == "live", "the live page")
    browser.get("about:blank")
    browser.get_log("browser")


def test_the_page_plots_what_a_plant_logs_and_shows_its_robots_moving(watch, browser):
    page = watch("--topology", "path:4", "--radius", 0.6, "--plant", ROOT / "examples/plants/robots.py")
    page.wait_for("#plant-curves", "(?s)plant error.*centroid.*fastest")
    place = "return [...document.querySelectorAll('#sensors circle')].map((dot) => dot.getAttribute('cx'))"
    first = browser.execute_script(place)
    wait_until(lambda: browser.execute_script(place) != first, "the robots to move")
    curve = "return document.querySelector('[data-logged=plant_error]').getAttribute('d')"
    assert "L" in browser.execute_script(curve)
