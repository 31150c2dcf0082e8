"""The live page as a user sees it, in a browser."""

import re

import pytest
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.common.by import By

from tests.support import wait_until


class Page:
    def __init__(self, browser, run):
        self.browser, self.run = browser, run
        browser.get(run.url)
        self.wait_for("#status", "live|paused|split")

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

    def set_width(self, width):
        metrics = {"width": width, "height": 844, "deviceScaleFactor": 0, "mobile": False}
        self.browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)

    def overflows(self):
        return self.browser.execute_script(
            "const all = document.documentElement; return all.scrollWidth > all.clientWidth"
        )
