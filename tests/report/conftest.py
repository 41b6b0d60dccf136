"""A headless browser for the pages."""

import shutil
from pathlib import Path

import pytest
from playwright.sync_api import sync_playwright

BROWSERS = ("chromium", "chromium-browser", "google-chrome")
# A phone, A4 within its margins, and a desktop.
PHONE, PAPER, DESKTOP = 380, 680, 1200
OVERFLOW = "document.documentElement.scrollWidth > document.documentElement.clientWidth"
BROKEN_IMAGES = "[...document.images].filter(image => !image.naturalWidth).length"


# Playwright holds the thread's event loop while it lives, so it must end before other tests start.
@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        own = playwright.chromium.executable_path
        found = next(filter(None, map(shutil.which, (*BROWSERS, own))), None)
        if found is None:
            pytest.skip("no Chromium: install it, or run `playwright install chromium`")
        browser = playwright.chromium.launch(executable_path=found)
        yield browser
        browser.close()


@pytest.fixture
def open_page(browser):
    """Open a file offline. Fails on a request, a message, a broken image or sideways overflow."""
    context = browser.new_context(offline=True)

    def open_(path):
        page, address, events = context.new_page(), Path(path).resolve().as_uri(), []
        page.on("request", lambda request: events.append(request.url))
        for event in ("console", "pageerror"):
            page.on(event, lambda message: events.append(str(message)))
        page.goto(address)
        assert [event for event in events if not event.startswith("data:")] == [address]
        assert page.evaluate(BROKEN_IMAGES) == 0
        for width, media in ((PHONE, "screen"), (PAPER, "print"), (DESKTOP, "screen")):
            page.set_viewport_size({"width": width, "height": 900})
            page.emulate_media(media=media)
            assert not page.evaluate(OVERFLOW), f"the page is wider than {width} pixels"
        page.emulate_media(media="null")
        return page

    yield open_
    context.close()
