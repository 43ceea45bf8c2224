"""Maps, the countdown to turning back and the planner, in Chromium, against the real service."""

import json
import math
import re

import numpy as np
import pytest
from playwright.sync_api import expect

from prognoser.motion.geodesy import project
from tests.dashboard.browser import COUNT_NOTES, MARKUP, bound, call, minutes_and_seconds, send, trace
from tests.dashboard.rover import CONFIG, METRES_A_DEGREE, drive, on_earth
from tests.live import until

PHONE = {"width": 360, "height": 740}
HOME = {"speed_mps": 2}


def create(server, battery, **config):
    server.http.put(f"/v1/batteries/{battery}", json=CONFIG | config).raise_for_status()


def centre(locator):
    box = locator.bounding_box()
    return np.array([box["x"] + box["width"] / 2, box["y"] + box["height"] / 2])


def drawn_m(page, selector):
    """A line's points in metres east and north of the first home, as somebody with the scale bar would read them."""
    expect(page.locator(selector).first).to_be_attached()
    script = """(line) => [line.getAttribute('points'), ...['.mark.home', '.scale path', '.scale text'].map((part) =>
        line.ownerSVGElement.querySelector(part)).map((each) => each.getAttribute('transform') ?? each.getAttribute('d')
        ?? each.textContent)]"""
    points, home, bar, label = page.locator(selector).first.evaluate(script)
    points, home = (np.array(re.findall(r"-?[\d.]+", each), float).reshape(-1, 2) for each in (points, home))
    length, unit = label.split()
    return (
        (points - home) * [1, -1] * float(length) * {"m": 1, "km": 1000}[unit] / float(re.findall(r"H([\d.]+)", bar)[0])
    )


def fits_the_width(page):
    return page.evaluate("document.documentElement.scrollWidth <= innerWidth")


def test_the_map_projects_as_the_service_does_and_drops_wild_fixes(page):
    page.goto("/")
    for origin, place in [((47.4, 8.5), (48.1, 10.2)), ((-17.0, 179.99), (-17.01, -179.98)), ((78, 15), (78, 15))]:
        named = [{"latitude_deg": each[0], "longitude_deg": each[1]} for each in (place, origin)]
        at, back = call(page, "map/places", "[m.toMetres(...x), m.toPlace(m.toMetres(...x), x[1])]", named)
        assert at == pytest.approx(project(*place, *origin), abs=1e-3) and back == pytest.approx(named[0], abs=1e-6)

    samples = on_earth(drive((400, 2, 0)))
    samples[0] |= {"latitude_deg": 0, "longitude_deg": 0}
    samples[20]["latitude_deg"] = samples[21]["latitude_deg"] = 40
    samples[30] = {"time_s": 300, "voltage_v": 3.9}
    points = np.vstack([line["points"] for line in call(page, "map/scenes", "m.pastScene(x).lines", samples)])
    assert len(points) == 37 and np.ptp(points, axis=0) == pytest.approx([780, 0], abs=0.1)


def test_a_vehicle_that_has_come_home_is_not_told_to_turn_back(page):
    page.goto("/")
    cases = [("resting", 11, 0), ("discharging", 0, 0), ("discharging", 11, 0), ("resting", 11, 30), ("resting", 0, 30)]
    script = """x.map(([state, turn_back_s, median]) => m.turnBackText(m.turningOf({time_s: 0, alerts: []},
        {time_s: 0, turn_back_s, to_home: {time_s: {median}}, warnings: []}, state)))"""
    texts = call(page, "shared/turning", script, [list(each) for each in cases])
    assert texts == ["Home", "Home", "0 min 11 s", "0 min 11 s", "Turn back now"]


def test_the_countdown_comes_first_and_the_map_is_to_scale(page, server):
    route = {"kind": "route", "points": [{"east_m": 600, "north_m": 0}, {"east_m": 600, "north_m": 900}]}
    create(server, "rover", home=HOME, load=route)
    prediction = send(server.http, "rover", drive((300, 2, 0), (130, 0, 2)))[-1]
    page.goto("/?stale_s=600#/batteries/rover")
    countdown = minutes_and_seconds(prediction["turn_back_s"] - (430 - prediction["time_s"]))
    expect(bound(page, "turn", "turn")).to_have_text(countdown)
    expect(page).to_have_title(f"Turn back in {countdown} · rover")
    expect(page.locator("#turn")).to_contain_text(
        minutes_and_seconds(prediction["to_home"]["time_s"]["upper"], math.ceil)
    )

    assert drawn_m(page, "polyline.track")[[0, 30, -1]] == pytest.approx(
        np.array([[0, 0], [600, 0], [600, 260]]), abs=5
    )
    assert drawn_m(page, "polyline.route") == pytest.approx(np.array([[600, 260], [600, 900]]), abs=5)
    assert drawn_m(page, "polyline.way-home")[[0, -1]] == pytest.approx(np.array([[600, 260], [0, 0]]), abs=5)
    reach_m = np.array(server.http.get("/v1/batteries/rover/map").json()["reach"])
    page.get_by_role("button", name="Zoom out").click()
    assert drawn_m(page, "polygon.reach") == pytest.approx(reach_m, abs=20)

    page.set_viewport_size(PHONE)
    expect(bound(page, "turn", "turn")).to_be_in_viewport(ratio=1)
    assert centre(page.locator("#turn"))[1] < centre(page.locator("#map"))[1] < centre(page.locator("#time-left"))[1]
    assert fits_the_width(page)


def test_a_vehicle_with_no_position_has_an_unknown_countdown_and_says_why(page, server):
    create(server, "rover", home=HOME)
    send(server.http, "rover", [each | {"east_m": None, "north_m": None} for each in drive((100, 2, 0))])
    page.goto("/?stale_s=600")
    expect(page.locator(".rows .turn")).to_have_text("unknown")
    expect(page.locator("#fleet-map")).to_be_hidden()
    page.get_by_role("link", name="rover").click()
    expect(page.locator("#turn")).to_contain_text("No place or speed has come")
    expect(page.locator("#map")).to_contain_text("It has sent no position")


@pytest.mark.slow
def test_the_fleet_goes_by_who_must_turn_first_and_sounds_when_one_must(page, server):
    # The near one has the shorter time left, since it expects a heavy load.
    trips = {"a-near": drive((300, 0, -2), (100, 0, 2)), "b-far": drive((2000, 2, 0))}
    create(server, "a-near", home=HOME, load={"kind": "constant", "current_a": 4})
    create(server, "b-far", home=HOME)
    near = send(server.http, "a-near", on_earth(trips["a-near"]))[-1]
    far = send(server.http, "b-far", on_earth(trips["b-far"][:91], 30.01))[-1]
    assert 0 < far["turn_back_s"] < near["turn_back_s"] and far["rul_lower_s"] > near["rul_lower_s"]
    page.add_init_script(COUNT_NOTES)
    page.goto("/?stale_s=600")
    page.get_by_role("button", name="Sound: off").click()
    expect(page.locator(".rows .name")).to_have_text(["b-far", "a-near"])
    expect(page.locator(".rows .turn")).to_have_text([minutes_and_seconds(each["turn_back_s"]) for each in (far, near)])
    expect(page.locator(".legend")).to_contain_text("In reach of home for b-far")
    ends_m = [drawn_m(page, f"polyline.track >> nth={k}")[-1] for k in (0, 1)]
    assert ends_m[1] - ends_m[0] == pytest.approx([1800 + 0.01 * METRES_A_DEGREE["east"], 400], abs=15)
    assert page.evaluate("notes") == 1

    send(server.http, "b-far", on_earth(trips["b-far"][91:], 30.01))
    expect(page.locator(".rows .turn").first).to_have_text("Now")
    expect(page.locator(".rows .status").first).to_contain_text("Turn back")
    page.wait_for_function("() => notes > 1")
    page.set_viewport_size(PHONE)
    expect(page.locator(".rows .turn").first).to_be_in_viewport(ratio=1)
    page.get_by_role("button", name="Map", exact=True).click()
    assert fits_the_width(page)
    page.locator("a.vehicle.alert path").click()
    expect(page.locator(".banner.alert").first).to_contain_text("Turn back")
    expect(page.locator("#turn")).not_to_contain_text("sure to get home")


@pytest.mark.slow
def test_a_drawn_route_is_judged_before_it_is_set(page, server):
    create(server, "rover")
    send(server.http, "rover", drive((300, 2, 0)))
    page.goto("/?stale_s=600#/batteries/rover/route")
    verdict = page.locator("#verdict .banner b")
    start, vehicle = np.array(drawn_px(page)[0]), centre(page.locator(".mark.vehicle"))
    page.mouse.click(*(start + vehicle) / 2 - [0, 100])
    expect(verdict).to_have_text("It can be done")
    east, north = page.get_by_label("East (m) of point 1"), page.get_by_label("North (m) of point 1")
    metres_a_pixel = 600 / (vehicle - start)[0]
    assert [float(east.input_value()), float(north.input_value())] == pytest.approx([300, 100 * metres_a_pixel], abs=3)
    page.locator(".mark.point").hover()
    page.mouse.down()
    page.mouse.move(*start - [0, 100], steps=3)
    page.mouse.up()
    assert float(east.input_value()) == pytest.approx(0, abs=3)

    north.fill("30000")
    expect(verdict).to_have_text("It cannot be done")
    north.fill("3000")
    expect(verdict).to_have_text("It can be done")
    page.get_by_label("Way home").select_option("retrace")
    page.get_by_label("Reserve at home (s)").fill("60")
    page.keyboard.press("Enter")
    expect(verdict).to_have_text("It may not get home")
    config = server.http.get("/v1/batteries/rover").json()["config"]
    assert (config["load"]["kind"], config["home"]) == ("learned", None)

    page.get_by_role("button", name="Set route and home").click()
    expect(page.locator("#turn")).to_be_visible()
    config = server.http.get("/v1/batteries/rover").json()["config"]
    assert (config["load"]["points"][0]["north_m"], config["home"]["way"], config["home"]["reserve_s"]) == (
        3000,
        "retrace",
        60,
    )


def drawn_px(page):
    """The track's points in the window."""
    script = """(line) => [...line.points].map((point) => point.matrixTransform(line.getScreenCTM()))
        .map(({x, y}) => [x, y])"""
    return page.locator("polyline.track").evaluate(script)


@pytest.mark.slow
def test_a_group_shows_what_it_has_learned_and_judges_a_file_for_a_vehicle_that_is_off(page, server):
    server.http.put("/v1/groups/rovers", json=CONFIG).raise_for_status()
    server.http.put("/v1/batteries/rover", json={"group": "rovers"}).raise_for_status()
    page.goto("/#/groups/rovers")
    page.get_by_role("button", name="Set way home").click()
    page.get_by_role("combobox", name="Way home").select_option("straight")
    page.get_by_label("Speed home").fill("2")
    page.keyboard.press("Enter")
    until(lambda: server.http.get("/v1/batteries/rover").json()["config"]["home"])
    expect(page.locator("#motion")).to_be_hidden()
    for runs, speed_mps in enumerate((1, 3), 1):
        send(server.http, "rover", on_earth(drive((400, speed_mps, 0), (200 * speed_mps, -2, 0), seed=runs)))
        server.http.post("/v1/batteries/rover/runs").raise_for_status()
        expect(page.locator(".badges")).to_contain_text(f"{runs} run", timeout=120_000)
    motion, depth, group = (server.http.get(f"/v1/groups/rovers{part}").json() for part in ("/motion", "/depth", ""))
    expect(page.locator("#motion")).to_contain_text("From 2 runs")
    expect(page.locator("#motion dt + dd").first).to_have_text(f"{motion['best_speed_mps']:.2g} m/s")
    assert trace(page, "motion", "Median")["y"] == [each["wh_per_km"]["median"] for each in motion["speeds"]]
    expect(page.locator("#depth dt + dd")).to_have_text(f"{math.floor(100 * depth['depth']['share_seen'])}%")
    way = group["track_record"]["to_home"]
    shares = [f"{math.floor(100 * way[name] + 0.5)}%" for name in ("over", "under", "error", "timing")]
    expect(page.locator(".ways tbody td")).to_have_text(["The way home", str(way["runs"]), *shares])
    page.get_by_role("link", name="rover, run 2").click()
    assert np.ptp(drawn_m(page, "polyline.track"), axis=0) == pytest.approx([1200, 0], abs=5)

    page.set_viewport_size(PHONE)
    page.goto("/#/batteries/rover/route")
    expect(page.get_by_label("Starting")).to_have_value("next")
    page.get_by_role("button", name="Add a point").click()
    expect(page.get_by_label("Longitude of point 1")).to_have_value("30")
    choose = page.get_by_label("Route file").set_input_files
    choose({"name": MARKUP, "mimeType": "text/plain", "buffer": b"no route"})
    expect(page.locator("#route .error")).to_contain_text("injected")
    north_deg = 1000 / METRES_A_DEGREE["north"]
    items = [{"type": "SimpleItem", "command": 16, "frame": 3, "params": [0, 0, 0, 0, north_deg, 30, 0]}]
    plan = {"fileType": "Plan", "mission": {"plannedHomePosition": [0, 30, 0], "vehicleType": 10, "items": items}}
    choose({"name": "out.plan", "mimeType": "application/json", "buffer": json.dumps(plan).encode()})
    expect(page.locator("#plan header")).to_contain_text("1 point, 1 km")
    page.get_by_label("Speed (m/s)", exact=True).fill("2")
    page.get_by_role("button", name="End at home").click()
    expect(page.locator("#plan header")).to_contain_text("2 points, 2 km")
    expect(page.locator("#verdict [aria-busy=false] .banner b")).to_have_text("It can be done")
    # 1,000 s at 2.3 A take 30% of a full cell's 2.16 Ah.
    likely = re.search(r"likely (\d+)%", page.locator("#verdict").inner_text())
    assert float(likely[1]) == pytest.approx(70, abs=5)
    assert fits_the_width(page) and page.locator("#injected").count() == 0
