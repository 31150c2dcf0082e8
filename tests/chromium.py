"""A headless Chromium that can reach nothing but this machine's loopback."""

import shutil

from selenium import webdriver

_PROGRAM, _DRIVER = shutil.which("chromium") or shutil.which("chromium-browser"), shutil.which("chromedriver")
IS_INSTALLED = bool(_PROGRAM and _DRIVER)


def open_chromium():
    options = webdriver.ChromeOptions()
    options.binary_location = _PROGRAM
    offline = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1", "--disable-background-networking"
    for argument in ("--headless=new", "--no-sandbox", "--disable-dev-shm-usage", "--window-size=1500,1100", *offline):
        options.add_argument(argument)
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    return webdriver.Chrome(options, webdriver.ChromeService(_DRIVER))
