"""One battery's page, in Chromium, against the real service."""

import csv
import itertools
import json
import math
import re

import pytest
from playwright.sync_api import expect

from prognoser_rover.mission import simulate
from tests.dashboard.browser import MARKUP, POWER_W, bound, create, discharge, minutes_and_seconds, sample, send, trace
from tests.live import until

OVERFLOWING = "(all) => all.filter((each) => each.scrollWidth > each.clientWidth + 1).map((each) => each.innerText)"
LEGEND_AND_PLOT = """(charts) => charts.map((chart) =>
    [".legend .bg", ".nsewdrag"].map((part) => chart.querySelector(part).getBoundingClientRect()))"""


def overlap(a, b):
    return a["left"] < b["right"] and b["left"] < a["right"] and a["top"] < b["bottom"] and b["top"] < a["bottom"]


def expect_bounds(page, prediction, elapsed_s=0, panel="time-left"):
    for name, rounded in {"lower": math.floor, "median": math.floor, "upper": math.ceil}.items():
        text = minutes_and_seconds(prediction[f"rul_{name}_s"] - elapsed_s, rounded)
        expect(bound(page, name, panel)).to_have_text(text)


def expect_history(page, predictions):
    drawn = trace(page, "history", "At least", len(predictions))
    assert drawn["y"] == pytest.approx([prediction["rul_lower_s"] / 60 for prediction in predictions])
    ends = trace(page, "end", "At most", len(predictions))
    assert ends["y"] == pytest.approx([(each["time_s"] + each["rul_upper_s"]) / 60 for each in predictions])


@pytest.mark.slow
def test_bounds_arrive_and_survive_a_restart_and_a_reload(page, server):
    create(server.http, "cell")
    page.goto("/?stale_s=600#/batteries/cell")
    expect(page.locator("#time-left")).to_contain_text("No telemetry yet")
    predictions = send(server.http, "cell", discharge(0, 200))
    expect_bounds(page, predictions[-1])
    fleet = page.context.new_page()
    fleet.goto("/")
    expect(fleet.locator("#connection")).to_have_text("Connected")

    server.kill()
    try:
        expect(page.locator("#outage")).to_contain_text("Not live")
        expect(bound(page, "lower")).to_have_css("text-decoration-line", "line-through")
        # The page stays cut off while the next predictions are made, so it can only get them by resuming.
        page.context.set_offline(True)
    finally:
        server.start()
    predictions += send(server.http, "cell", discharge(210, 400))
    page.context.set_offline(False)
    expect(page.locator("#outage")).to_be_hidden()
    expect_bounds(page, predictions[-1])
    expect(bound(page, "lower")).to_have_css("text-decoration-line", "none")

    predictions += send(server.http, "cell", discharge(410, 500))
    assert [prediction["time_s"] for prediction in predictions] == [100, 200, 300, 400, 500]
    expect_history(page, predictions)
    trace(page, "voltage", "Measured", 51)
    expect(fleet.locator(".rows .lower")).to_have_text(minutes_and_seconds(predictions[-1]["rul_lower_s"]))

    page.reload()
    expect_bounds(page, predictions[-1])
    expect_history(page, predictions)
    assert trace(page, "voltage", "Measured", 51)["y"] == [each["voltage_v"] for each in discharge(0, 500)]


def test_a_dead_link_is_replaced_and_a_namesakes_history_is_not_kept(page, server):
    links = []

    def first_link_is_dead(link):
        if links:
            link.connect_to_server()
        links.append(link)

    create(server.http, "cell")
    [old] = send(server.http, "cell", discharge(0, 100))
    page.clock.install()
    page.route_web_socket("**/stream*", first_link_is_dead)
    page.goto("/#/batteries/cell")
    expect(page.locator("#connection")).to_have_text("Connected")
    server.http.delete("/v1/batteries/cell").raise_for_status()
    create(server.http, "cell", cutoff_v=3.5)
    predictions = send(server.http, "cell", discharge(0, 200))
    expect_bounds(page, old)

    page.clock.fast_forward(31_000)
    expect_history(page, predictions)


def test_time_left_counts_down_is_lost_and_starts_afresh_with_a_run(page, server):
    create(server.http, "cell")
    [prediction] = send(server.http, "cell", discharge(0, 130))
    page.goto("/?stale_s=2#/batteries/cell")
    expect_bounds(page, prediction, elapsed_s=30)

    expect(page.locator(".banner.lost")).to_be_visible()
    expect(page.locator("#time-left h2")).to_have_text("Time left when last heard")
    expect(bound(page, "lower")).to_have_css("text-decoration-line", "line-through")
    expect(page).to_have_title("Not live · cell")

    times_s = (130 + step / 100 for step in itertools.count(1))

    def is_live_after_a_sample():
        send(server.http, "cell", [sample(next(times_s))])
        return page.locator(".badge.live").is_visible()

    until(is_live_after_a_sample)
    send(server.http, "cell", [sample(190)])
    expect_bounds(page, prediction, elapsed_s=90)

    server.http.post("/v1/batteries/cell/runs", json={}).raise_for_status()
    expect(page.locator(".state")).to_contain_text("Ended")
    expect(page.locator(".bound")).to_have_count(0)
    expect(page.locator("#history")).to_contain_text("No bounds to draw yet")


@pytest.mark.slow
def test_the_rover_shows_every_panel_and_fits_a_phone(page, server):
    mission = simulate(seed=1, weak_cell=7)
    create(server.http, "rover", **mission.config, alerts={"reserve_s": 20_000})
    samples = mission.samples[:1201]
    prediction = send(server.http, "rover", samples)[-1]
    status = server.http.get("/v1/batteries/rover").json()
    page.goto("/?stale_s=600#/batteries/rover")

    expect_bounds(page, prediction, elapsed_s=status["time_s"] - prediction["time_s"])
    expect(page.locator(".cell b")).to_have_text([f"{cell['soc']:.0%}" for cell in status["cells"]])
    assert len(status["cells"]) == 24
    expect(page.locator(".cell.weakest .index")).to_have_text("▼ 7")
    expect(page.locator("#charge .figure")).to_have_text(f"{status['soc']:.1%}")
    held_ah, rated_ah = status["health"]["capacity_ah"], status["rated_capacity_ah"]
    expect(page.locator("#health")).to_contain_text(f"{held_ah:.2f} Ah of {rated_ah:.2f} Ah rated")
    shares = sorted(prediction["importance"].values(), reverse=True)
    expect(page.locator("#uncertainty dt + dd")).to_have_text([f"{share:.0%}" for share in shares])
    shown_chance = float(page.locator("#finish .figure").inner_text().strip("<>%"))
    assert shown_chance == pytest.approx(100 * prediction["completion_probability"], abs=0.11)
    expect(page.locator(".banner.alert")).to_contain_text("under the reserve of 5 h 34 min")
    expect(page.locator("#alerts")).to_contain_text(status["alerts"][0]["message"])
    expect(page.locator("#alerts .badge")).to_have_text(["Raised"])

    assert trace(page, "voltage", "Measured")["y"][0] == pytest.approx(sum(samples[0]["cell_voltages_v"]) / 2)
    assert trace(page, "voltage", "Forecast")["y"][-1] == pytest.approx(12 * 2.5)
    assert trace(page, "load", "Load")["y"][0] == samples[0].get("power_w", samples[0].get("current_a"))

    for width in [1600, 900, 360]:
        page.set_viewport_size({"width": width, "height": 900})
        page.wait_for_function(
            "() => [...document.querySelectorAll('.main-svg')].every((svg) => svg.clientWidth < innerWidth)"
        )
        assert page.evaluate("document.documentElement.scrollWidth") == width
        assert page.locator(".panel, .bounds > div").evaluate_all(OVERFLOWING) == []
        for legend, plot in page.locator(".chart:has(.legend)").evaluate_all(LEGEND_AND_PLOT):
            assert legend["bottom"] <= plot["top"] + 1
        boxes = page.locator(".panel").evaluate_all("(panels) => panels.map((panel) => panel.getBoundingClientRect())")
        assert not [(a, b) for a, b in itertools.combinations(boxes, 2) if overlap(a, b)]


def test_what_if_answers_or_names_the_fault_and_text_stays_text(page, server):
    create(server.http, "cell")
    [prediction] = send(server.http, "cell", discharge(0, 100))
    page.goto("/#/batteries/cell")
    page.get_by_label("Level").fill(str(2 * POWER_W))
    page.keyboard.press("Tab")
    page.keyboard.type("1")
    page.keyboard.press("Enter")
    load = {"kind": "constant", "power_w": {"kind": "normal", "mean": 2 * POWER_W, "std": 1}}
    expect_bounds(page, server.http.post("/v1/batteries/cell/predictions", json={"load": load}).json(), panel="what-if")
    expect_bounds(page, prediction)

    page.get_by_label("Minutes").fill("1")
    expect(page.locator(".answer")).to_be_empty()
    page.keyboard.press("Enter")
    expect(page.locator(".answer")).to_contain_text("Chance of lasting that long: >99.9%")

    page.get_by_role("combobox").select_option("json")
    page.get_by_role("button", name="Predict", exact=True).click()
    expect(page.locator(".answer")).to_contain_text("Chance of lasting that long")
    for plan, answer in [("{", "The plan is not JSON"), (json.dumps({**load, MARKUP: 1}), MARKUP)]:
        page.get_by_label("Load, as in a config").fill(plan)
        page.get_by_role("button", name="Predict", exact=True).click()
        expect(page.locator(".answer")).to_contain_text(answer)
    expect(page.locator("#injected")).to_have_count(0)


def test_null_is_never_drawn_as_zero_and_warnings_show(page, server):
    create(server.http, "idle", load={"kind": "constant", "power_w": 0})
    resting = [{"time_s": time_s, "voltage_v": 4.14, "power_w": 0} for time_s in range(0, 101, 10)]
    resting[5]["voltage_v"] = None
    resting[-1]["voltage_v"] = 65.535
    send(server.http, "idle", resting)
    page.goto("/?stale_s=600#/batteries/idle")
    expect(page.locator("#time-left .bound")).to_have_text(["beyond horizon"] * 3)
    expect(page.locator("#finish .figure")).to_have_text("no plan")
    expect(page.locator("#history")).to_contain_text("No bounds to draw yet")
    assert trace(page, "voltage", "Measured")["y"][5] is None
    [warning] = server.http.get("/v1/batteries/idle").json()["warnings"]
    expect(page.locator(".banners .warning")).to_have_text(f"Voltage rejected {warning['message']}")


def test_history_downloads_and_a_deleted_battery_leaves_nothing_behind(page, server):
    create(server.http, "cell")
    send(server.http, "cell", discharge(0, 300))
    page.goto("/#/batteries/cell")
    for label, rows in {"Telemetry CSV": 31, "Predictions CSV": 3}.items():
        with page.expect_download() as download:
            page.get_by_role("button", name=label).click()
        table = list(csv.DictReader(download.value.path().read_text().splitlines()))
        assert (len(table), float(table[-1]["time_s"])) == (rows, 300)

    server.http.delete("/v1/batteries/cell").raise_for_status()
    expect(page.get_by_role("heading", name="No battery named cell")).to_be_visible()
    expect(page).to_have_title(re.compile("^cell"))
    create(server.http, "cell")
    expect_history(page, send(server.http, "cell", discharge(0, 100)))
