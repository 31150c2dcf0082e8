"""The live page in a real browser, in front of real sensors."""

import csv
import json
import re

import pytest
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.common.by import By

from polyconsensus.orchestrator.experiments.replay import replay
from tests.orchestrator.watch.watched import Watched
from tests.support import events, trace, wait_until

pytestmark = [pytest.mark.browser, pytest.mark.xdist_group("browser")]
NAMES = ["</script><script>document.title='ran'</script>", 'a"b,c', "<img src=x onerror=alert(1)>", "x-y@3", "温度"]


class Page:
    def __init__(self, browser, run):
        self.browser, self.run = browser, run
        browser.get(run.url)
        self.wait_for("#status", "live|paused")

    def __call__(self, selector):
        return self.browser.find_element(By.CSS_SELECTOR, selector)

    def text(self, selector):
        """In one step, since the page may replace the element between two."""
        return self.browser.execute_script("return document.querySelector(arguments[0])?.textContent ?? ''", selector)

    def wait_for(self, selector, pattern):
        return wait_until(lambda: re.search(pattern, self.text(selector)), f"{pattern} in {selector}")

    def click_between(self, *sensors):
        dots = self.browser.find_elements(By.CSS_SELECTOR, "#sensors circle")
        first, last = dots[sensors[0]].rect, dots[sensors[-1]].rect
        offset = [round((last[axis] - first[axis]) / 2) for axis in "xy"]
        ActionChains(self.browser, duration=0).move_to_element_with_offset(dots[sensors[0]], *offset).click().perform()

    def press(self, *keys):
        ActionChains(self.browser, duration=0).send_keys(*keys).perform()

    def tab_to(self, name):
        for _ in range(40):
            if self.browser.switch_to.active_element.get_attribute("id") == name:
                return
            self.press(Keys.TAB)
        pytest.fail(f"the keyboard does not reach {name}")

    def wait_to_settle(self):
        wait_until(lambda: float(self.text("#error")) < 1e-9, "the error to fall")

    def curve(self):
        drawn = self.browser.execute_script("return document.querySelector('#error-line').getAttribute('d')")
        return [tuple(map(float, pair)) for pair in re.findall(r"([\d.]+),([\d.]+)", drawn)]


@pytest.fixture
def watch(browser, start, tmp_path):
    def open_page(*flags):
        process = start("run", "--method", "standard", "--watch", 0, "--out", tmp_path / "run", *flags)
        return Page(browser, Watched(tmp_path / "run", process))

    yield open_page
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
    page.press(Keys.TAB, Keys.TAB, Keys.ENTER)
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
