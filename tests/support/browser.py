import shutil
from contextlib import contextmanager

import pytest
from playwright.sync_api import sync_playwright

CHROMIUM = shutil.which("chromium") or shutil.which("google-chrome")
needs_browser = pytest.mark.skipif(not (CHROMIUM and shutil.which("npm")), reason="needs chromium and npm")


@contextmanager
def opened(path):
    """The page in a browser without a network. It must not ask for one, nor let a script of the data's run."""
    outside, dialogs = [], []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=["--disable-background-networking"])
        page = browser.new_context(offline=True, viewport={"width": 1400, "height": 900}).new_page()
        page.set_default_timeout(45_000)
        page.on("request", lambda it: it.url.startswith(("file:", "data:", "blob:")) or outside.append(it.url))
        page.on("dialog", lambda dialog: (dialogs.append(dialog.message), dialog.dismiss()))
        page.goto(path.as_uri())
        yield page
        assert page.locator("img[src=x]").count() == 0
        browser.close()
    assert (outside, dialogs) == ([], [])
