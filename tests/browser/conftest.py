import os
import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.browser.actions import PHONE

CHROMIUM = os.environ.get("CHROMIUM") or next(
    filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
)
# Without a graphics card, emulating one costs more than drawing directly. Tabs that share one
# process compile the plotting library once.
FLAGS = ["--disable-gpu", "--renderer-process-limit=1", "--disable-site-isolation-trials"]
expect.set_options(timeout=30_000)


@pytest.fixture(scope="package")
def window():
    """Shared, as each new one costs Chromium seconds. The page keeps a token only in its tab.

    It ends with its package, because Playwright's event loop would stop other tests running one.
    """
    if not CHROMIUM:
        pytest.skip("needs Chromium on PATH, or its path in CHROMIUM")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=FLAGS)
        context = browser.new_context(viewport=PHONE)
        context.new_page()  # or the window would close with each test's tab
        yield context
        browser.close()


@pytest.fixture
def page(window):
    with window.new_page() as page:
        problems = []
        page.on("pageerror", problems.append)
        page.on(
            "request",
            lambda r: (
                r.url.startswith(("http://127.0.0.1", "data:", "blob:")) or problems.append(r.url)
            ),
        )
        page.on("dialog", lambda question: question.accept())
        yield page
        assert page.evaluate("document.documentElement.scrollWidth") <= page.viewport_size["width"]
    assert not problems
