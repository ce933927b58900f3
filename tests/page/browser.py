"""Headless Chromium, and a visitor who uses the page as a person would."""

import math
import shutil
from contextlib import contextmanager
from urllib.parse import parse_qs, urlencode, urlsplit

from playwright.sync_api import expect, sync_playwright

PATIENCE_MS = 60_000  # Only a failing test waits this long.
FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--no-proxy-server",
]
PHONE = {"viewport": {"width": 360, "height": 640}, "is_mobile": True, "has_touch": True}
SMALL_PHONE = PHONE | {"viewport": {"width": 320, "height": 568}}

_TWO_FRAMES = "new Promise(go => requestAnimationFrame(() => requestAnimationFrame(go)))"
_PIXEL = """(canvas, [x, y]) => {
    const box = canvas.getBoundingClientRect();
    const scale = canvas.width / box.width;
    const copy = new OffscreenCanvas(1, 1).getContext("2d");
    copy.drawImage(canvas, -Math.floor((x - box.x) * scale), -Math.floor((y - box.y) * scale));
    return [...copy.getImageData(0, 0, 1, 1).data];
}"""


def find_chromium():
    return shutil.which("chromium") or shutil.which("chromium-browser")


@contextmanager
def chromium():
    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=find_chromium(), args=FLAGS)


def _mercator(lat, lon):
    return lon / 360, -math.asinh(math.tan(math.radians(lat))) / (2 * math.pi)


class Visitor:
    """One tab. `faults` collects script errors and breaches of the content security policy."""

    def __init__(self, browser, **options):
        self.context = browser.new_context(**{"viewport": {"width": 1200, "height": 800}} | options)
        self.context.set_default_timeout(PATIENCE_MS)
        self.page = self.context.new_page()
        self.faults, self.requested = [], []
        self.page.on("pageerror", lambda error: self.faults.append(error.stack))
        self.page.on("console", self._note)
        self.context.on("request", lambda request: self.requested.append(request.url))

    def _note(self, message):
        if "Content Security Policy" in message.text:
            self.faults.append(message.text)

    def __getitem__(self, selector):
        return self.page.locator(selector)

    def open(self, url, clock=False, **view):
        """With `clock`, a test can move the page's time forward."""
        if clock:
            self.page.clock.install()
        self.page.goto(f"{url}/#{urlencode(view, doseq=True)}")
        return self

    def settle(self):
        """Wait until the answer and the roads are drawn."""
        expect(self["#roads[aria-busy=false]"]).to_be_attached()
        expect(self["[aria-busy=true]"]).to_have_count(0)
        # A change of layout reaches the map a frame later, and makes it paint again.
        self.page.evaluate(_TWO_FRAMES)
        expect(self["[aria-busy=true]"]).to_have_count(0)

    def press(self, name):
        self.page.get_by_role("button", name=name, exact=True).last.click()

    def sees(self, *trips):
        """Wait for exactly these (name, cost) pairs in the list."""
        shown = self["#results .name, #results .cost"]
        expect(shown).to_have_text([text for trip in trips for text in trip])
        self.settle()

    def link(self):
        return self.page.evaluate("location.href")

    def view(self):
        return parse_qs(urlsplit(self.link()).fragment)

    def pixel(self, lat, lon):
        """Work out where a position is on screen, from the camera in the URL."""
        zoom, centre = self.view()["map"][0].split("@")
        centre_x, centre_y = _mercator(*map(float, centre.split(",")))
        x, y = _mercator(lat, lon)
        box, world = self["#map"].bounding_box(), 256 * 2 ** float(zoom)
        return (
            box["x"] + box["width"] / 2 + math.remainder(x - centre_x, 1) * world,
            box["y"] + box["height"] / 2 + (y - centre_y) * world,
        )

    def click(self, position):
        self.page.mouse.click(*self.pixel(*position))

    def road_colour(self, position):
        """Return the colour painted at a position, or None where there is no road."""
        *colour, alpha = self["#roads"].evaluate(_PIXEL, self.pixel(*position))
        return "#{:02x}{:02x}{:02x}".format(*colour) if alpha else None

    def tab_to(self, selector):
        for _ in range(40):
            if self[selector].first.evaluate("node => node === document.activeElement"):
                return
            self.page.keyboard.press("Tab")
        raise AssertionError(f"Tab never reaches {selector}")
