import pytest


@pytest.fixture(scope="session")
def browser():
    from tests import chromium  # Selenium is slow to import, and most tests here need none

    if not chromium.IS_INSTALLED:
        pytest.skip("Chromium and chromedriver are not installed")
    with chromium.open_chromium() as opened:
        yield opened
