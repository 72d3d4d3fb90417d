"""The console in a real Chromium, against a live demo.

    def test_a_page(open_console):
        page = open_console("log", role="operator")

A test fails if its pages log an error, raise one, or ask anything of another server.
Chromium is the one that KAIBEL_CHROMIUM names, or else the one on PATH, or else Playwright's own.
"""

import re

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.api.console.chromium import find_chromium, launch
from tests.live_service import live_demo
from tests.support import require

MONITOR, PHONE = {"width": 1600, "height": 900}, {"width": 375, "height": 720}
PATIENCE_MS = 30_000
SAVE_DATA = "Object.defineProperty(navigator.connection, 'saveData', { value: true })"
"""So that only the pages that plot spend a second on loading Plotly."""

expect.set_options(timeout=PATIENCE_MS)


# Not for the session: Playwright keeps an event loop running, under which asyncio.run fails.
@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        path = find_chromium(playwright)
        require(path, "Chromium")
        with launch(playwright, path) as browser:
            yield browser


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    with live_demo(tmp_path_factory.mktemp("demo"), speed=3) as demo:
        yield demo


@pytest.fixture
def demo(running):
    """One demo serves a whole module; each test finds it untripped, in auto and without faults."""
    yield running
    running.restore()


class Consoles:
    """Call it to open a page. `tolerate` excuses the errors that a test means to cause."""

    def __init__(self, browser, demo):
        self._browser, self._demo = browser, demo
        self._contexts, self._complaints, self._tolerated = [], [], []

    def __call__(self, route="overview", role="engineer", *, phone=False, demo=None, **options):
        """With `role=None` nobody is signed in. `options` go to Playwright's `new_context`."""
        demo = demo or self._demo
        defaults = {"viewport": PHONE if phone else MONITOR, "reduced_motion": "reduce"}
        context = self._browser.new_context(**defaults | options)
        self._contexts.append(context)
        context.set_default_timeout(PATIENCE_MS)
        context.add_init_script(SAVE_DATA)
        context.on("console", self._hear)
        context.on("weberror", lambda error: self._complaints.append(error.error.stack))
        context.on("request", lambda request: self._check_address(request.url, demo.url))
        page = context.new_page()
        page.goto(demo.link(role).replace("#", f"#/{route}#") if role else demo.url)
        page.wait_for_selector(".page > *:visible" if role else "form")
        return page

    def tolerate(self, pattern):
        """Chromium logs each refusal as an error, such as "a status of 409"."""
        self._tolerated.append(pattern)

    def close(self):
        found = [c for c in self._complaints if not any(re.search(t, c) for t in self._tolerated)]
        for context in self._contexts:
            context.close()
        assert found == []

    def _hear(self, message):
        if message.type == "error":
            self._complaints.append(f"{message.text} at {message.location['url']}")

    def _check_address(self, url, own):
        if not url.removeprefix("blob:").startswith((f"{own}/", "data:")):
            self._complaints.append(f"a request to {url}")


@pytest.fixture
def open_console(browser, demo):
    consoles = Consoles(browser, demo)
    yield consoles
    consoles.close()
