"""The report in a real browser that can resolve no name."""

import csv
import json
import shlex
from xml.etree import ElementTree

import pytest
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.common.by import By

from tests.support import cli_json, trace, wait_until, whole_lines

pytestmark = [pytest.mark.browser, pytest.mark.xdist_group("browser")]
NAMES = [
    "</script><script>document.title='ran'</script>",
    "=1+1",
    "<img src=x onerror=alert(1)>",
    "$\\frac{$",
    "a&b",
    "温度",
]


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    with (folder / "ring.csv").open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([("source", "target"), *zip(NAMES, NAMES[1:] + NAMES[:1], strict=True)])
    faults = ["--fault", f'cut:"{NAMES[0]}"-"{NAMES[1]}"@3..6', "--fault", f'crash:"{NAMES[3]}"@8..12']
    cli_json("simulate", "--topology", folder / "ring.csv", "--method", "standard", *faults, "--out", folder / "my run")
    cli_json("report", folder / "my run")
    return folder / "my run"


@pytest.fixture
def page(browser, run):
    browser.get((run / "report.html").as_uri())
    yield lambda selector: browser.find_element(By.CSS_SELECTOR, selector)
    assert browser.get_log("browser") == []


def slide_to(page, round_number):
    page("#round").send_keys(Keys.HOME, *[Keys.RIGHT] * round_number)


def test_the_verdict_and_plots_show_with_nothing_fetched(page, browser, run):
    assert page("#verdict").text == json.loads((run / "summary.json").read_text())["message"]
    assert browser.execute_script("return [...document.images].map(image => image.naturalWidth > 0)") == [True, True]
    assert browser.execute_script("return performance.getEntriesByType('resource').length") == 0


def test_the_slider_shows_each_round_s_error_and_faults(page, run):
    for number, key in ((2, "6 links up"), (3, "5 links up1 link down"), (6, "6 links up"), (9, "4 links up1 absent")):
        slide_to(page, number)
        heading, _, error = page("#shown-round").text.partition(" · relative error ")
        assert (heading, page("#key").get_attribute("textContent")) == (f"Round {number}", key)
        assert float(error) == pytest.approx(trace(run)[number]["relative_error"], rel=0.05)


def test_names_stay_text_and_show_their_estimates(page, browser, run):
    slide_to(page, 4)
    snapshot, shown = json.loads(whole_lines(run / "snapshots.jsonl")[4]), {}
    for dot in browser.find_elements(By.CSS_SELECTOR, "#sensors circle"):
        ActionChains(browser, duration=0).move_to_element(dot).perform()
        name, _, state = page("#pointed").text.removeprefix("Sensor ").rpartition(": ")
        shown[name] = float(state.partition(",")[0])
    assert (set(shown), list(shown.values())) == (set(NAMES), snapshot["estimates"])
    assert browser.title == "converged: my run"
    assert NAMES[0] in page("table").text


def test_the_command_on_the_page_gives_the_same_trace(page, run, tmp_path):
    cli_json(*shlex.split(page("#rerun").text)[1:], "--out", tmp_path / "again")
    assert trace(tmp_path / "again") == trace(run)


def test_pictures_are_saved_from_the_page(page, browser, tmp_path):
    browser.execute_cdp_cmd("Browser.setDownloadBehavior", {"behavior": "allow", "downloadPath": str(tmp_path)})
    page("[data-name=network] [data-save=svg]").click()
    page("[data-name=error] [data-save=png]").click()
    drawing, picture = tmp_path / "network.svg", tmp_path / "error.png"
    wait_until(lambda: set(tmp_path.iterdir()) == {drawing, picture} and picture.stat().st_size, "the downloads")
    assert len(ElementTree.parse(drawing).findall(".//{*}circle")) == len(NAMES)
    assert picture.read_bytes().startswith(b"\x89PNG")


def test_a_comparison_s_page_holds_its_table(browser, tmp_path):
    out = tmp_path / "out"
    summary = cli_json("compare", "--topology", "ring:8", "--trials", 3, "--workers", 1, "--out", out)
    cli_json("report", out)
    browser.get((out / "report.html").as_uri())
    rows = [row.text.split()[:2] for row in browser.find_elements(By.CSS_SELECTOR, "tbody tr")]
    assert rows == [[variant["method"], str(variant["median_rounds"])] for variant in summary["variants"]]
    assert browser.get_log("browser") == []
