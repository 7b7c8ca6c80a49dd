"""Drives the dashboard in a real Chromium as a user would, and watches for what must never happen."""

import json
import shutil
from contextlib import contextmanager
from pathlib import Path

from playwright.sync_api import expect, sync_playwright

WIDE, NARROW = {"width": 1440, "height": 900}, {"width": 390, "height": 800}
_OFFLINE = [
    "--disable-gpu",
    "--disable-quic",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
_PATIENCE_MS = 60_000


@contextmanager
def chromium():
    path = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    assert path, "these tests need Chromium on PATH"
    expect.set_options(timeout=_PATIENCE_MS)
    with sync_playwright() as playwright, playwright.chromium.launch(executable_path=path, args=_OFFLINE) as browser:
        yield browser


class Visitor:
    """`errors` collects console errors, script errors, breaches of the policy and requests to any other host."""

    def __init__(self, browser, url, viewport=WIDE, **options):
        self.url, self.errors, self.expected_statuses = url, [], set()
        self.context = browser.new_context(viewport=viewport, **options)
        self.context.set_default_timeout(_PATIENCE_MS)
        self.context.on("console", self._logged)
        self.context.on("weberror", lambda error: self.errors.append(str(error.error)))
        self.context.on("request", self._requested)
        self.page = self.context.new_page()

    def _logged(self, message):
        # Chromium logs every response of 400 or more, so a test that provokes one lists it in `expected_statuses`.
        expected = any(f"responded with a status of {status}" in message.text for status in self.expected_statuses)
        if message.type in ("error", "warning") and not expected:
            self.errors.append(message.text)

    def _requested(self, request):
        if not request.url.removeprefix("blob:").startswith((f"{self.url}/", "file:", "data:")):
            self.errors.append(f"outside request: {request.url}")

    def open(self, path="/"):
        self.page.goto(f"{self.url}/#{path}")

    def drop(self, name, content):
        self.page.locator("input[type=file]").set_input_files({"name": name, "mimeType": "text/csv", "buffer": content})

    def hold(self, pattern):
        """Hold back the next request that matches. Return a function that waits for it, and then lets it through."""
        held = []
        self.page.route(pattern, lambda route: route.continue_() if held else held.append(route))

        def release():
            for _ in range(_PATIENCE_MS // 10):
                if held:
                    break
                self.page.wait_for_timeout(10)
            with self.page.expect_request_finished(lambda request: request == held[0].request):
                held[0].continue_()
            self.page.evaluate("() => new Promise((done) => setTimeout(done, 100))")  # the page takes the response

        return release

    def press(self, name):
        self.page.get_by_role("button", name=name, exact=True).click()

    def follow(self, name):
        self.page.locator("main").get_by_role("link", name=name).first.click()

    def tab(self, name):
        self.page.get_by_role("tab", name=name).click()

    def field(self, path):
        return self.page.locator(f'.field[data-path="{path}"]').locator("input, select").first

    def sees(self, text):
        expect(self.page.get_by_text(text).locator("visible=true").first).to_be_visible()

    def tile(self, name):
        return self.page.locator(".tile").filter(has=self.page.get_by_text(name, exact=True)).locator("dd").first

    def chart(self, title):
        """Once it has something drawn in it."""
        chart = self.page.get_by_role("img", name=f"Chart: {title}")
        expect(chart.locator(".point, .js-line").first).to_be_attached()
        return chart

    def plotted(self, title):
        """The traces that Plotly holds."""
        return json.loads(self.chart(title).evaluate("box => JSON.stringify(box.data)"))

    def run_id(self):
        self.page.wait_for_url("**/#/runs/*")
        return self.page.url.split("#/runs/")[1].split("?")[0]

    def download(self, name, menu=None):
        if menu:
            self.page.locator("summary", has_text=menu).locator("visible=true").click()
        with self.page.expect_download() as started:
            self.press(name)
        return started.value.suggested_filename, Path(started.value.path()).read_bytes()

    def fits(self):
        """Whether the page needs no scrolling sideways."""
        return self.page.evaluate("() => document.documentElement.scrollWidth <= innerWidth")
