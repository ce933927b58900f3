"""Time the page on a real map: `python -m tests.page.measure FILE`. Prints a Markdown table."""

import os
import sys
from statistics import median

from tests.page.browser import Visitor, chromium
from tests.support.servers import nearest_serve

# Times come from inside the page: from the last input to the end of the last busy state.
# Frames count only while something moves or loads, since idle ones would flatter the figures.
WATCH = """
    window.watch = { gaps: [], stalls: [], input: 0, idle: 0 };
    const active = "[aria-busy=true], .leaflet-dragging, .leaflet-zoom-anim";
    let last;
    requestAnimationFrame(function frame(now) {
        if (last && document.querySelector(active)) watch.gaps.push(now - last);
        last = now;
        requestAnimationFrame(frame);
    });
    new PerformanceObserver((list) => watch.stalls.push(...list.getEntries()))
        .observe({ type: "longtask" });
    addEventListener("pointerup", () => (watch.input = performance.now()), true);
    new MutationObserver(() => (watch.idle = performance.now()))
        .observe(document, { subtree: true, attributeFilter: ["aria-busy"] });
"""
TAKE = """() => ({
    wait: Math.max(0, watch.idle - watch.input),
    gaps: watch.gaps.splice(0),
    stalls: watch.stalls.splice(0).length,
})"""
SCREEN = {"width": 1280, "height": 800}
PANS = [(400, 0), (0, 300), (-400, 0), (0, -300)]
REST_MS = 600  # Longer than Leaflet's animations.


def pan(visitor, right, down):
    mouse = visitor.page.mouse
    mouse.move(830 - right / 2, 420 - down / 2)
    mouse.down()
    mouse.move(830 + right / 2, 420 + down / 2, steps=30)
    visitor.page.wait_for_timeout(100)  # A drag that ends at rest does not glide on.
    mouse.up()


def report(visitor, name, actions):
    samples = []
    for action in actions:
        visitor.page.evaluate(TAKE)
        action()
        visitor.page.wait_for_timeout(REST_MS)
        visitor.settle()
        samples.append(visitor.page.evaluate(TAKE))
    waits = [sample["wait"] for sample in samples]
    gaps = sorted(gap for sample in samples for gap in sample["gaps"]) or [0]
    figures = [median(waits), max(waits), median(gaps), gaps[len(gaps) * 95 // 100]]
    cells = [name, str(len(samples)), *(f"{ms:,.0f}" for ms in figures)]
    print("|", " | ".join(cells), "|", sum(sample["stalls"] for sample in samples), "|")


def main(path):
    print("| action | times | wait, median | worst | frame, median | p95 | tasks over 50 ms |")
    print("|---|--:|--:|--:|--:|--:|--:|")
    with nearest_serve(path) as server, chromium() as browser:
        visitor = Visitor(browser, viewport=SCREEN)
        visitor.page.add_init_script(WATCH)
        visitor.page.goto(f"{server.url}/healthz")
        pans = [lambda step=step: pan(visitor, *step) for step in 2 * PANS]
        clicks = [lambda x=x: visitor.page.mouse.click(x, 400) for x in range(700, 940, 30)]
        report(visitor, "open the page", [lambda: visitor.open(server.url)])
        report(visitor, "move the point", clicks)
        report(visitor, "pan", pans)
        report(visitor, "zoom out", 3 * [visitor[".leaflet-control-zoom-out"].click])
        report(visitor, "pan, zoomed out", pans)
        report(visitor, "turn coverage on", [visitor["#cover"].check])
        report(visitor, "zoom in with coverage", 5 * [visitor[".leaflet-control-zoom-in"].click])
    print(f"\nMilliseconds. Load average {os.getloadavg()[0]:.1f} on {os.cpu_count()} cores.")


if __name__ == "__main__":
    main(sys.argv[1])
