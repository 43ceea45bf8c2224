"""How smoothly the fleet's page scrolls while every battery reports once a second.

python -m benchmarks.dashboard [BATTERIES]
"""

import sys
import tempfile
import threading
import time
from pathlib import Path

import numpy as np

from tests.dashboard.browser import chromium, create, sample
from tests.live import Server

SECONDS = 20
SCROLL = """(seconds) => new Promise((resolve) => {
    const frames_ms = [];
    requestAnimationFrame(function frame(now_ms) {
        frames_ms.push(now_ms);
        scrollBy(0, 10);
        if (now_ms - frames_ms[0] < 1000 * seconds) requestAnimationFrame(frame);
        else resolve(frames_ms);
    });
})"""


def report(http, batteries, stop):
    time_s = 0
    while not stop.is_set():
        began = time.monotonic()
        http.post("/v1/telemetry", json=[{"battery": each, **sample(time_s)} for each in batteries]).raise_for_status()
        time_s += 1
        stop.wait(began + 1 - time.monotonic())


def busy_s(devtools):
    return {m["name"]: m["value"] for m in devtools.send("Performance.getMetrics")["metrics"]}["TaskDuration"]


def measure(page, url):
    devtools = page.context.new_cdp_session(page)
    devtools.send("Performance.enable", {"timeDomain": "threadTicks"})
    began = time.monotonic()
    page.goto(url)
    page.locator(".rows tr").first.wait_for()
    print(f"first rows after {time.monotonic() - began:.2f} s; {page.locator('.rows tr').count()} rows in the page")
    before_s = busy_s(devtools)
    page.wait_for_timeout(1000 * SECONDS)
    print(f"at rest: the page's thread is busy {(busy_s(devtools) - before_s) / SECONDS:.1%} of the time")
    before_s = busy_s(devtools)
    frames_ms = np.diff(page.evaluate(SCROLL, SECONDS))
    work_ms = 1000 * (busy_s(devtools) - before_s) / len(frames_ms)
    median, p99 = np.percentile(frames_ms, [50, 99])
    print(f"scrolling: {work_ms:.1f} ms of work a frame; frames {median:.1f} ms apart (median), {p99:.1f} ms (99%)")


def main(count=1000):
    batteries = [f"unit-{number:04}" for number in range(count)]
    with tempfile.TemporaryDirectory() as folder, Server(Path(folder) / "fleet.db") as server, chromium() as browser:
        for number, battery in enumerate(batteries):
            # Uneven periods, so that predictions come all the time and keep reordering the table.
            create(server.http, battery, prediction={"every_s": 5 + number % 30})
        stop = threading.Event()
        reporter = threading.Thread(target=report, args=(server.http, batteries, stop))
        reporter.start()
        try:
            measure(browser.new_page(viewport={"width": 1920, "height": 1080}), server.url)
        finally:
            stop.set()
            reporter.join()


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
