"""The Open MCT plugin, in the real Open MCT. Its page has another origin than the service, which has keys."""

import math
import re
import threading
import time
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest
from playwright.sync_api import expect

from prognoser import __version__
from tests.clients.cell import samples
from tests.dashboard import rover
from tests.dashboard.browser import create, send
from tests.live import Server, until
from tests.measured import unavailable

pytestmark = pytest.mark.slow

FOLDER = Path(__file__).parents[2] / "clients" / "openmct"
# What the browser itself says of a request that fails, as some are meant to here.
REFUSED = re.compile("Failed to load resource|Access to fetch|WebSocket connection to")
WRITE_KEY, READ_KEY = "write-key", "read key ~?>"


class Files(SimpleHTTPRequestHandler):
    """clients/openmct, with the test's service in place of the default one."""

    def do_GET(self):
        if self.path != "/":
            return super().do_GET()
        self.send_response(200)
        self.send_header("Content-Type", "text/html")
        self.end_headers()
        page = (FOLDER / "index.html").read_text().replace("http://127.0.0.1:8000", self.server.service_url)
        self.wfile.write(page.encode())
        return None

    def log_message(self, *_):
        pass


@pytest.fixture(scope="module")
def site():
    if not (FOLDER / "node_modules" / "openmct").is_dir():
        unavailable("Open MCT is not installed; `make test-slow` does that")
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Files, directory=FOLDER)) as files:
        threading.Thread(target=files.serve_forever).start()
        yield files
        files.shutdown()


@pytest.fixture(scope="module")
def shared_server(site, tmp_path_factory):
    keys = {"PROGNOSER_API_KEY": WRITE_KEY, "PROGNOSER_READ_KEY": READ_KEY}
    origin = f"http://127.0.0.1:{site.server_port}"
    with Server(tmp_path_factory.mktemp("openmct") / "fleet.db", "--allow-origin", origin, env=keys) as server:
        server.http.headers["Authorization"] = f"Bearer {WRITE_KEY}"
        site.service_url = server.url
        yield server


@pytest.fixture
def page(browser, site, server):
    """A page that types the keys in `page.keys` when asked. A script's error or a key in an address fails the test."""
    context = browser.new_context(
        base_url=f"http://127.0.0.1:{site.server_port}", viewport={"width": 1400, "height": 800}
    )
    page = context.new_page()
    page.keys, faults, addresses = [READ_KEY], [], []
    page.on("dialog", lambda dialog: dialog.accept(page.keys.pop(0)) if page.keys else dialog.dismiss())
    page.on("pageerror", lambda error: faults.append(error.stack))
    page.on("console", lambda said: said.type == "error" and not REFUSED.match(said.text) and faults.append(said.text))
    page.on("request", lambda request: addresses.append(request.url))
    page.on("websocket", lambda socket: addresses.append(socket.url))
    yield page
    context.close()
    assert faults == []
    assert [
        each for each in addresses if "key" in each or not re.match(r"(blob:)?\w+://(127.0.0.1|localhost):", each)
    ] == []


def show(page, *keys):
    page.goto("/#/browse/" + "/".join(f"prognoser:{key}" for key in ("_fleet", *keys)))


def clock(seconds):
    return time.strftime("%-H:%M:%S", time.gmtime(seconds))


def shifted(sent, by_s):
    return [sample | {"time_s": sample["time_s"] + by_s} for sample in sent]


def request(page, key, **options):
    """What Open MCT's own telemetry API gives for a point."""
    script = """async ([key, options]) => {
        const point = await openmct.objects.get({namespace: "prognoser", key});
        return openmct.telemetry.request(point, options);
    }"""
    return page.evaluate(script, [key, options])


def row_of(page, battery):
    return page.locator(".c-lad-table tbody tr", has_text=f"{battery} lower bound")


def connection(page):
    return page.locator(".c-indicator", has_text="Batteries:")


def test_the_fleets_table_follows_bounds_limits_and_members(page, server):
    create(server.http, "rover-1", alerts={"reserve_s": 2400})
    create(server.http, "rover-2", load={"kind": "learned"})
    [first] = send(server.http, "rover-1", samples(0, 101))
    send(server.http, "rover-2", [{"time_s": t, "voltage_v": 4.0} for t in (0, 100)])
    page.keys.insert(0, "a wrong one")
    show(page, "_table")
    expect(row_of(page, "rover-1")).to_contain_text(clock(first["rul_lower_s"]))
    expect(row_of(page, "rover-2")).to_contain_text("unknown")
    expect(page.locator(".c-lad-table .is-limit--red")).to_have_count(0)
    expect(connection(page)).to_contain_text("connected")
    expect(connection(page)).to_have_attribute("title", f"prognoser plugin {__version__}")

    last = send(server.http, "rover-1", samples(101, 1001))[-1]
    assert last["rul_lower_s"] < 2400 < first["rul_lower_s"]
    expect(row_of(page, "rover-1").locator(".is-limit--red")).to_have_text(clock(last["rul_lower_s"]))

    server.http.post("/v1/batteries/rover-1/runs").raise_for_status()
    expect(row_of(page, "rover-1")).to_contain_text("unknown")

    create(server.http, "rover-3")
    server.http.delete("/v1/batteries/rover-2").raise_for_status()
    expect(page.locator(".c-lad-table tbody tr td:first-child")).to_have_text(
        ["rover-1 lower bound", "rover-3 lower bound"]
    )


def test_a_bound_that_the_service_distrusts_is_unknown(page, server):
    create(server.http, "rover-1")
    last = send(server.http, "rover-1", [s | {"current_a": -s["current_a"]} for s in samples(0, 1001)])[-1]
    assert last["rul_lower_s"] > 0
    assert not last["trusted"]
    show(page, "_table")
    expect(row_of(page, "rover-1")).to_contain_text("unknown")


def test_the_plot_shows_history_and_the_reserve_and_goes_on_live(page, server):
    create(server.http, "rover-1", alerts={"reserve_s": 1900}, prediction={"every_s": 30})
    last = send(server.http, "rover-1", samples(0, 1501))[-1]
    show(page, "rover-1", "rover-1~time-left")
    legend = page.locator(".plot-legend-item .plot-series-name")
    expect(legend).to_have_text([re.compile(f"rover-1 {name}") for name in ("lower bound", "median", "upper bound")])
    lines = page.locator(".js-limit-area .c-plot-limit-line")
    expect(lines.last).to_be_in_viewport()
    expect(lines.first).not_to_be_in_viewport()
    expect(page.locator(".gl-plot-y-tick-label").first).to_have_text(re.compile(r"\d:\d\d:\d\d"))

    def under_the_pointer(share):
        area = page.locator(".gl-plot-chart-area canvas").last
        box = area.bounding_box()
        area.hover(position={"x": share * box["width"], "y": box["height"] / 2})
        return page.locator(".plot-legend-item .plot-series-value").first

    expect(under_the_pointer(0.995)).to_have_text(clock(last["rul_lower_s"]))
    last = send(server.http, "rover-1", samples(1501, 1531))[-1]
    until(lambda: under_the_pointer(0.995).inner_text() == clock(last["rul_lower_s"]))


def test_history_is_on_the_senders_clock_if_that_is_unix_time(page, server):
    start_s = int(time.time()) - 7200
    create(server.http, "rover-1", discharge_sign="negative", alerts={"reserve_s": 2500})
    sent = [sample | {"current_a": -sample["current_a"]} for sample in shifted(samples(0, 1001), start_s)]
    del sent[250]["voltage_v"]
    made = send(server.http, "rover-1", sent)
    show(page)
    span = {"start": 1000 * (start_s + 200), "end": 1000 * (start_s + 900)}
    lower = request(page, "rover-1~lower", **span)
    assert [(datum["utc"], datum["value"]) for datum in lower] == [
        (1000 * p["time_s"], p["rul_lower_s"]) for p in made if 200 <= p["time_s"] - start_s <= 900
    ]
    assert len(lower) >= 8
    assert request(page, "rover-1~lower", strategy="latest", **span) == lower[-1:]
    expected_v = [sample.get("voltage_v", float("nan")) for sample in sent[200:901]]
    assert [datum["value"] for datum in request(page, "rover-1~voltage", **span)] == pytest.approx(
        expected_v, nan_ok=True
    )
    power = request(page, "rover-1~power", strategy="minmax", size=5, **span)
    assert [datum["value"] for datum in power] == pytest.approx([10] * 5, rel=1e-3)
    [alert] = request(page, "rover-1~alerts", **span)
    assert alert["value"].startswith("Raised reserve: The lower bound")


def test_the_time_until_turning_back_is_a_point(page, server):
    server.http.put("/v1/batteries/rover-1", json=rover.CONFIG | {"home": {}}).raise_for_status()
    start_s = int(time.time()) - 7200
    made = send(server.http, "rover-1", shifted(rover.drive((300, 2, 0)), start_s))
    show(page)
    found = request(page, "rover-1~turn_back", start=1000 * start_s, end=1000 * (start_s + 300))
    assert [datum["value"] for datum in found] == [each["turn_back_s"] for each in made] and found[-1]["value"] > 0


def test_earlier_runs_are_history_too_and_end_in_unknown(page, server):
    create(server.http, "rover-1")
    made = send(server.http, "rover-1", samples(0, 201))
    before_ms = 1000 * time.time()
    server.http.post("/v1/batteries/rover-1/runs").raise_for_status()
    after_ms = 1000 * time.time()
    until(lambda: server.http.get("/v1/batteries/rover-1/runs").json()["runs"][0]["summary"])
    show(page)
    first, second, end = request(page, "rover-1~lower", start=before_ms - 1_000_000, end=after_ms + 10)
    assert [first["value"], second["value"]] == [prediction["rul_lower_s"] for prediction in made]
    assert math.isnan(end["value"])
    # This sender's clock is not Unix time and ran fast, so the run is placed by when it ended.
    assert before_ms - 1 <= first["utc"] + 100_000 == second["utc"] <= after_ms + 1


def test_the_tree_leads_to_every_view(page, server):
    create(server.http, "rover-1", alerts={"reserve_s": 5000})
    send(server.http, "rover-1", samples(0, 601))
    page.goto("/")
    tree = page.get_by_role("tree", name="Main Tree")
    for folder in ("Batteries", "rover-1"):
        tree.get_by_label(f"Expand {folder} folder").click()
    for point in ("voltage", "power", "charge"):
        tree.get_by_text(f"rover-1 {point}").click()
        expect(page.locator(".plot-legend-item .plot-series-name")).to_contain_text(f"rover-1 {point}")
        expect(page.locator(".gl-plot-y-tick-label").first).to_have_text(re.compile(r"\d\.\d"))
    tree.get_by_text("rover-1 alerts").click()
    expect(page.locator(".c-telemetry-table__body")).to_contain_text("Raised reserve")


def test_a_lost_service_makes_values_stale_and_it_is_found_again(page, server):
    create(server.http, "rover-1")
    send(server.http, "rover-1", samples(0, 101))
    show(page, "_table")
    expect(row_of(page, "rover-1")).to_contain_text(re.compile(r" 0:\d\d:\d\d"))
    server.kill()
    try:
        expect(connection(page)).to_contain_text("does not answer")
        expect(page.locator(".c-lad-table-wrapper")).to_have_class(re.compile("is-stale"))
    finally:
        server.start()
    [made] = send(server.http, "rover-1", samples(101, 201))
    expect(row_of(page, "rover-1")).to_contain_text(clock(made["rul_lower_s"]))
    expect(page.locator(".c-lad-table-wrapper")).not_to_have_class(re.compile("is-stale"))


def test_a_missing_key_and_a_forbidden_origin_are_named(page, site):
    page.keys.clear()
    show(page)
    expect(connection(page)).to_contain_text("The key is missing or wrong.")
    page.goto(f"http://localhost:{site.server_port}/")
    expect(connection(page)).to_contain_text(f"--allow-origin http://localhost:{site.server_port}")
