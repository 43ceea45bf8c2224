"""Route files, and what a mission's items become."""

import json
import math
import random

import numpy as np
import pytest
from pymavlink import mavwp
from pymavlink.dialects.v20 import ardupilotmega as mav

from prognoser.logs import LogError
from prognoser.logs.routes import read_route
from tests.api.wire import ok, refused

HOME = (47.0, 8.0, 500.0)
A, B = (47.001, 8.0), (47.001, 8.002)
PLACE = ("latitude_deg", "longitude_deg", "altitude_m")


def item(command, *params, at=(0, 0), height=0, frame=mav.MAV_FRAME_GLOBAL_RELATIVE_ALT):
    return getattr(mav, f"MAV_CMD_{command}"), frame, [*params, *[0] * (4 - len(params)), *at, height]


def waypoint(at, height=30, hold_s=0, **how):
    return item("NAV_WAYPOINT", hold_s, at=at, height=height, **how)


TAKE_OFF = item("NAV_TAKEOFF", height=30)
MISSION = [
    TAKE_OFF,
    item("DO_SET_ROI", at=(48, 9)),
    waypoint(A, hold_s=4),
    item("DO_CHANGE_SPEED", 1, 7, -1),
    waypoint(B, 545, frame=mav.MAV_FRAME_GLOBAL),
    item("DO_JUMP", 3, 1),
    item("NAV_LOITER_TIME", 20),
    item("NAV_RETURN_TO_LAUNCH"),
    waypoint(A),
]
# Each is a place, a speed and a wait.
FLOWN = [
    (47, 8, 530, None, 0),
    (*A, 530, None, 4),
    (*B, 545, 7, 0),
    (*A, 530, 7, 4),
    (*B, 545, 7, 0),
    (*B, 545, None, 20),
    (47, 8, 545, None, 0),
    (*HOME, None, 0),
]


def simple(number, command, frame, params):
    params = [None if k == 3 else value for k, value in enumerate(params)]
    return {"type": "SimpleItem", "doJumpId": number, "command": command, "frame": frame, "params": params}


def plan(items, **mission):
    items = [each if isinstance(each, dict) else simple(number, *each) for number, each in enumerate(items, 1)]
    mission = {"items": items, "plannedHomePosition": HOME, "vehicleType": 2, "hoverSpeed": 5, **mission}
    return json.dumps({"fileType": "Plan", "mission": mission, "version": 1}, indent=4).encode()


def waypoints(folder, items, home=HOME):
    loader = mavwp.MAVWPLoader()
    for command, frame, params in [waypoint(home[:2], home[2], frame=0), *items]:
        loader.add(mav.MAVLink_mission_item_message(1, 1, 0, frame, command, 0, 1, *params))
    loader.save(folder / "saved.waypoints")
    return (folder / "saved.waypoints").read_bytes()


def gpx(body):
    return (
        f'<?xml version="1.0" encoding="UTF-8"?>\n<gpx xmlns="http://www.topografix.com/GPX/1/1">{body}</gpx>'.encode()
    )


def flown(content):
    points = read_route("file", content).load.points
    return [(*(getattr(point, name) for name in PLACE), point.speed_mps, point.wait_s) for point in points]


def test_a_plan_and_a_waypoints_file_give_the_route_that_is_flown(tmp_path):
    text = waypoints(tmp_path, MISSION)
    for content in (plan(MISSION), text, text.replace(b".", b",").decode().encode("utf-16")):
        assert flown(content) == FLOWN
        assert read_route("file", content).home.model_dump(exclude_none=True) == dict(zip(PLACE, HOME, strict=True))


def test_a_survey_gives_its_saved_waypoints_and_a_landing_pattern_its_approach():
    inner = [simple(2, *waypoint(A)), simple(3, *item("DO_SET_CAM_TRIGG_DIST", 25)), simple(4, *waypoint(B))]
    survey = {"type": "ComplexItem", "complexItemType": "survey", "TransectStyleComplexItem": {"Items": inner}}
    landing = {
        "complexItemType": "fwLandingPattern",
        "landingApproachCoordinate": [*A, 20],
        "landCoordinate": [47, 8, 0],
    }
    places = [point[:3] for point in flown(plan([TAKE_OFF, survey, landing]))]
    assert places == [(47, 8, 530), (*A, 530), (*B, 530), (*A, 520), (47, 8, 520), HOME]


def test_a_delivery_lands_waits_and_takes_off_again_but_a_spare_landing_is_not_flown():
    items = [TAKE_OFF, item("NAV_LAND", at=A), item("NAV_DELAY", 60), TAKE_OFF, item("NAV_LAND", at=B), waypoint(A)]
    found = [(*point[:3], point[4]) for point in flown(plan(items))]
    assert found[1:] == [(*A, 530, 0), (*A, 500, 0), (*A, 500, 60), (*A, 530, 0), (*B, 530, 0), (*B, 500, 0)]


def test_a_rovers_heights_are_not_driven():
    found = read_route("file", plan([waypoint(A, 100), item("NAV_RETURN_TO_LAUNCH")], vehicleType=10))
    assert [(point.latitude_deg, point.altitude_m) for point in found.load.points] == [(A[0], None), (47, None)]


def test_turns_are_as_long_as_their_circles():
    points = np.array([point[:2] for point in flown(plan([item("NAV_LOITER_TURNS", 3, 0, -50, at=A, height=30)]))[1:]])
    steps_m = np.diff(points, axis=0) * [111_195, 111_195 * math.cos(math.radians(47))]
    assert np.hypot(*steps_m.T).sum() == pytest.approx(3 * math.tau * 50, rel=0.02)


@pytest.mark.parametrize(
    ("content", "points", "note"),
    [
        (plan([TAKE_OFF, waypoint(A), waypoint(B), item("DO_JUMP", 2, -1)]), 201, "repeats for ever"),
        (plan([TAKE_OFF, item("NAV_LOITER_UNLIM", at=A), waypoint(B)]), 2, "waits for ever"),
        (plan([waypoint(A, frame=mav.MAV_FRAME_GLOBAL_TERRAIN_ALT)]), 1, "above the terrain"),
        (plan([TAKE_OFF, waypoint(A)], plannedHomePosition=[0, 0, 0]), 1, "left out: the heights"),
        (plan([waypoint(A), item("NAV_DELAY", -1, 12)]), 1, "time of day"),
        (plan([waypoint(A), item("NAV_GUIDED_ENABLE", 1)]), 1, "left out: item 2"),
    ],
    ids=range(6),
)
def test_what_a_route_cannot_hold_is_noted(content, points, note):
    found = read_route("file", content)
    assert len(found.load.points) == points and any(note in each for each in found.notes)


def test_gpx_gives_its_route_before_its_track_and_its_waypoints():
    marks = '<wpt lat="1" lon="1"/>'
    track = '<trk><trkseg><trkpt lat="2" lon="2"><ele>0</ele></trkpt></trkseg>'
    track += '<trkseg><trkpt lat="3" lon="3"/></trkseg></trk>'
    route = (
        '<rte><name>Zürich</name><rtept lat="47" lon="8"><ele> 500.5 </ele></rtept><rtept lat="47.1" lon="-8"/></rte>'
    )
    assert [point[:3] for point in flown(gpx(marks + route + track))] == [(47, 8, 500.5), (47.1, -8, None)]
    assert [point[:3] for point in flown(gpx(marks + track))] == [(2, 2, None), (3, 3, None)]
    assert len(flown(gpx(marks))) == 1


def test_a_long_track_keeps_its_corners():
    steps = np.repeat([[1, 0], [0, 1]] * 50, 250, axis=0)
    track = 10 + np.cumsum(steps, axis=0) * 1e-5
    points = "".join(f'<trkpt lat="{north:.5f}" lon="{east:.5f}"/>' for north, east in track)
    kept = np.array([point[:2] for point in flown(gpx(f"<trk><trkseg>{points}</trkseg></trk>"))])
    assert len(kept) == 10_000 and (np.diff(kept, axis=0) == 0).any(axis=1).all()


def test_our_own_json_in_each_of_its_forms():
    points = [{"east_m": 5, "north_m": 6, "wait_s": 7}]
    config = {"model": "rover-cell", "load": {"kind": "route", "points": points}, "home": {"east_m": 1, "north_m": 2}}
    found = [read_route("file", json.dumps(each).encode()) for each in (points, config["load"], config)]
    assert [each.load.model_dump(exclude_defaults=True) for each in found] == [{"points": points}] * 3
    assert [each.home and each.home.north_m for each in found] == [None, None, 2]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"time_s,voltage_v\n0,4", "no QGroundControl .plan"),
        (plan(MISSION)[:-40], "cut short at line"),
        (plan([{"complexItemType": "StructureScan"}]), "StructureScan item does not hold its waypoints"),
        (plan([item("DO_JUMP", 9, 1)]), "jumps to 9"),
        (plan([item("DO_JUMP", 1, -1)]), "loop that goes nowhere"),
        (plan([waypoint(A), waypoint(B), item("DO_JUMP", 1, 6000)]), "over 10,000 points"),
        (plan([waypoint((5, 5), frame=mav.MAV_FRAME_LOCAL_NED)]), "frame 1"),
        (plan([waypoint((95, 5))]), "points.0.latitude_deg"),
        (b"QGC WPL 110\n0\t1\t0\t16\t0", "line 2"),
        (b"<kml/>", "not GPX"),
        (gpx(""), "no route, track or waypoint"),
        (gpx('<wpt lat="1"/>'), "point 1"),
        (b'<!DOCTYPE gpx [<!ENTITY a "b">]><gpx/>', "entities"),
        (b'{"points": [{"east_m": 1}]}', "points.0: give either"),
    ],
    ids=range(15),
)
def test_a_file_that_cannot_be_read_is_refused_with_its_cause(content, cause):
    with pytest.raises(LogError, match=f"^my.file: .*{cause}"):
        read_route("my.file", content)


def test_damage_gives_a_route_or_a_clear_error(tmp_path):
    generator, outcomes = random.Random(0), set()
    pieces = [b"", b"null", b"1e999", b"-1", b"[]", b"{}", b'"x"', b"nan", b"\xff", b"9" * 400, b"true"]
    for content in (plan(MISSION), waypoints(tmp_path, MISSION), gpx('<wpt lat="1" lon="2"> <ele> 3 </ele></wpt>')):
        for _ in range(400):
            words = content.replace(b",", b" ,").replace(b"\t", b" ").split(b" ")
            words[generator.choice([k for k, word in enumerate(words) if word])] = generator.choice(pieces)
            try:
                outcomes.add(bool(read_route("file", b" ".join(words)).load.points))
            except LogError:
                outcomes.add(False)
    assert outcomes == {True, False}


def test_the_service_reads_a_file_into_a_load_that_it_takes(server):
    found = ok(server.http.post("/v1/routes/read", content=plan(MISSION)))
    config = {"model": "uav-pack", "load": found["load"], "home": found["home"]}
    stored = ok(server.http.put("/v1/batteries/from-a-plan", json=config), 201)["config"]
    assert [point["altitude_m"] for point in stored["load"]["points"]] == [point[2] for point in FLOWN]
    reply = server.http.post("/v1/routes/read", params={"name": "a.gpx"}, content=b"<gpx>")
    assert refused(reply, 422, "invalid")["message"].startswith("a.gpx: its XML is damaged")
