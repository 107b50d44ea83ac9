"""Chromium, driven by Playwright, with no way off the machine: the CDN is served from npm packages."""

import re
import shutil
from contextlib import contextmanager
from dataclasses import dataclass, field
from urllib.parse import urlsplit

import pytest

from tests.support.needs import ROOT, program

PACKAGES = ROOT / "tests" / "node_modules"
FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]
CDN_PATHS = {
    r"/npm/leaflet@[\d.]+/dist/(.+)": "leaflet",
    r"/ajax/libs/leaflet\.draw/[\d.]+/(.+)": "leaflet-draw",
}


@dataclass
class Tab:
    """A Playwright page, the script errors it met, and the outside addresses it asked for."""

    page: object
    map: str = "map_emgrid"
    errors: list = field(default_factory=list)
    served: list = field(default_factory=list)
    refused: list = field(default_factory=list)
    held: list | None = field(default_factory=list)

    def release(self):
        """Let a CDN that hangs answer at last."""
        held, self.held = self.held, None
        for answer, route in held:
            answer(route)
        self.page.wait_for_load_state("load")

    def pan(self, start, end):
        """Drag the map and wait until it rests. It starts to glide only a frame after the release."""
        self.page.evaluate(
            "() => { window.rested = new Promise((done) => map_emgrid.once('moveend', done)) }"
        )
        drag(self.page, start, end)
        self.page.evaluate("rested.then(() => null)")

    def pixel(self, lon, lat):
        """Where a place lies on the screen, by Leaflet's own projection."""
        at = self.page.evaluate(f"place => {self.map}.latLngToContainerPoint(place)", [lat, lon])
        return at["x"], at["y"]

    def hover(self, lon, lat):
        """The text that the map shows with the mouse on a place."""
        self.page.mouse.move(*self.pixel(lon, lat))
        return "".join(self.page.locator(".emgrid-hover").all_text_contents())


@contextmanager
def chromium():
    playwright = pytest.importorskip("playwright.sync_api")
    executable = shutil.which("chromium-headless-shell") or program("chromium")  # the shell is the quicker
    if not all((PACKAGES / package).is_dir() for package in CDN_PATHS.values()):
        pytest.skip("needs the npm packages of tests/package.json: make tests/node_modules")
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=executable, args=FLAGS)
        yield browser
        browser.close()


@contextmanager
def open_tab(browser, address, *, size=(1280, 800), cdn="answers", **options):
    """Open a file or a loopback URL. The `cdn` "answers", "fails" or "hangs" until `tab.release()`."""
    context = browser.new_context(viewport={"width": size[0], "height": size[1]}, **options)
    tab = Tab(context.new_page())

    def answer(route):
        url = route.request.url
        if cdn == "hangs" and tab.held is not None:
            tab.held.append((answer, route))
            return
        copy = None if cdn == "fails" else _local_copy(url)
        (tab.served if copy else tab.refused).append(url)
        route.fulfill(path=copy) if copy else route.abort()

    def note_console(message):
        if message.type == "error" and not message.text.startswith("Failed to load resource"):
            tab.errors.append(message.text)

    context.route(re.compile(r"^(?!file:|http://127\.0\.0\.1[:/])"), answer)
    tab.page.on("pageerror", lambda error: tab.errors.append(str(error)))
    tab.page.on("console", note_console)
    tab.page.on("dialog", lambda dialog: (tab.errors.append(f"dialog: {dialog.message}"), dialog.dismiss()))
    try:
        tab.page.goto(
            address if isinstance(address, str) else address.as_uri(),
            wait_until="commit" if cdn == "hangs" else "load",
        )
        yield tab
    finally:
        context.close()


def _local_copy(url):
    for pattern, package in CDN_PATHS.items():
        if match := re.fullmatch(pattern, urlsplit(url).path):
            copy = PACKAGES / package / "dist" / match[1]
            return copy if copy.is_file() else None
    return None


def click_points(page, points):
    """Draw a line or a polygon with Leaflet.draw, which ignores clicks that come too fast for a hand."""
    for point in points:
        page.mouse.move(*point, steps=2)
        page.wait_for_timeout(120)
        page.mouse.click(*point, delay=30)
        page.wait_for_timeout(120)


def drag(page, start, end):
    page.mouse.move(*start)
    page.mouse.down()
    page.mouse.move(*end, steps=4)
    page.mouse.up()
