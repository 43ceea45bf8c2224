"""Real Chromium, and ways to give the page something to show."""

import math
import os
import shutil
from contextlib import contextmanager

from playwright.sync_api import sync_playwright

from tests.measured import unavailable

QUIET_FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
MARKUP = '<img src="x" id="injected"><b>bold</b>'
COUNT_NOTES = """
window.notes = 0;
const start = OscillatorNode.prototype.start;
OscillatorNode.prototype.start = function (when) { window.notes += 1; start.call(this, when); };
"""
POWER_W = 8.0
STEADY = {"kind": "constant", "power_w": {"kind": "normal", "mean": POWER_W, "std": 0.5}}


@contextmanager
def chromium():
    path = os.environ.get("PROGNOSER_TEST_CHROMIUM") or shutil.which("chromium")
    if not path:
        unavailable("no chromium on PATH or in PROGNOSER_TEST_CHROMIUM")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, args=QUIET_FLAGS)
        yield browser
        browser.close()


def create(http, battery, **config):
    """One full `rover-cell` that expects a steady load."""
    body = {"model": "rover-cell", "initial_soc": 1.0, "load": STEADY, **config}
    http.put(f"/v1/batteries/{battery}", json=body).raise_for_status()


def sample(time_s):
    """Close to a full `rover-cell` at 8 W, for its first ten minutes."""
    return {"time_s": time_s, "voltage_v": 3.89 - 4e-5 * time_s if time_s else 4.14, "power_w": POWER_W}


def discharge(from_s, to_s):
    return [sample(time_s) for time_s in range(from_s, to_s + 1, 10)]


def send(http, battery, samples):
    """Returns the predictions that the samples made due."""
    reply = http.post(f"/v1/batteries/{battery}/telemetry", params={"wait": True}, json=samples, timeout=60)
    return reply.raise_for_status().json()["predictions"]


def bound(page, name, panel="time-left"):
    return page.locator(f"#{panel} [data-bound={name}]")


def trace(page, panel, name, length=None):
    """A curve of a chart, once it is there and has that many points."""
    find = """([panel, name, length]) => document.querySelector(`#${panel} .canvas`)?.data
        ?.find((trace) => trace.name === name && trace.y.length === (length ?? trace.y.length))"""
    return page.wait_for_function(find, arg=[panel, name, length]).json_value()


def minutes_and_seconds(seconds, rounded=math.floor):
    return "{} min {:02} s".format(*divmod(rounded(seconds), 60))


def call(page, module, script, argument=None):
    """Evaluate an expression in the page, with one of its modules as `m` and the argument as `x`."""
    return page.evaluate(
        f"async (x) => {{ const m = await import('/static/{module}.js'); return {script}; }}", argument
    )
