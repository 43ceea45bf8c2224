"""Progress along a route, against the length that is truly left."""

import numpy as np
import pytest

from prognoser.prognosis import ConfigError, Samples, predict, restart_plan
from prognoser.tracking.advance import take_samples
from tests.motion.vehicles import battery_of, carts, path, readings, route, tracked

SPEED_MPS = 2.0
LANES = [(200.0 * ((k + 1) // 2 % 2), 10.0 * (k // 2)) for k in range(1, 14)]
SHAPES = {
    "closed loop": [(300, 0), (300, 300), (0, 300), (0, 0)],
    "the same loop twice": [(300, 0), (300, 300), (0, 0)] * 2,
    "out and back": [(600, 0), (0, 0)],
    "figure of eight": [(300, 300), (300, 0), (0, 300), (0, 0)],
    "close lanes": LANES,
    "dense": [(0.5 * k, 40 * np.sin(k / 200)) for k in range(1, 1500)],
}


def following(stops, **each):
    return battery_of(model=carts().model("cart"), load=route(*stops, speed_mps=SPEED_MPS, **each))


def left_s(battery, columns, row=None):
    return predict(battery, tracked(battery, columns, row)).to_finish.time_s.median


@pytest.mark.parametrize("name", SHAPES)
def test_what_is_left_follows_the_motion(name):
    battery, places = following(SHAPES[name]), path(*SHAPES[name], speed_mps=SPEED_MPS)
    columns = readings(places, jitter_m=0.5)
    for row in np.linspace(1, len(places), 12).astype(int):
        assert left_s(battery, columns, row) == pytest.approx(len(places) - row, rel=0.06, abs=8), row


def test_a_detour_that_crosses_a_later_leg_skips_nothing():
    stops = [(1000, 0), (1000, 150), (0, 150)]
    places = path((300, 0), (300, 200), (500, 200), (500, 0), *stops, speed_mps=SPEED_MPS)
    battery, columns = following(stops), readings(places)
    found = [predict(battery, tracked(battery, columns, row)) for row in range(150, 460, 25)]
    assert {each.next_point for each in found} == {0}
    assert "off_route" in {warning.code for warning in found[5].warnings}
    assert left_s(battery, columns, len(places) - 200) == pytest.approx(200, rel=0.06)


def test_after_a_short_cut_the_route_is_found_again():
    places = path((200, 0), *LANES[8:], speed_mps=SPEED_MPS)
    assert left_s(following(LANES), readings(places), len(places) - 50) == pytest.approx(50, abs=6)


def test_a_reported_leg_is_believed():
    columns = readings(path((100, 0), speed_mps=SPEED_MPS)) | {"leg": 3.0}
    battery = following(SHAPES["the same loop twice"])
    assert left_s(battery, columns) == pytest.approx((200 + 300 + 424) / SPEED_MPS, rel=0.04)


def test_a_wait_counts_down_and_is_over_once_the_vehicle_leaves():
    load = route((200, 0), (400, 0), speed_mps=SPEED_MPS)
    load["points"][0]["wait_s"] = 300
    battery = battery_of(model=carts().model("cart"), load=load)
    columns = readings(path((200, 0), 200.0, (400, 0), speed_mps=SPEED_MPS))
    assert [left_s(battery, columns, row) for row in (50, 200, 350)] == pytest.approx([450, 300, 50], abs=12)


def test_a_finished_route_stays_finished():
    battery = following([(200, 0)])
    found = predict(battery, tracked(battery, readings(path((200, 0), (0, 100), speed_mps=SPEED_MPS))))
    assert (found.to_finish.energy_wh.upper, found.completion_probability, found.next_point) == (0, 1, 1)


def test_a_new_route_starts_from_where_the_vehicle_is():
    columns, battery = readings(path((400, 0), (400, 300), speed_mps=SPEED_MPS)), following([(400, 500), (0, 0)])
    before = restart_plan(tracked(following([(400, 0)]), columns, 200))
    tracker = take_samples(battery, before, Samples.from_columns(**columns)[200:]).tracker
    assert predict(battery, tracker).to_finish.time_s.median == pytest.approx((200 + 640) / SPEED_MPS, rel=0.04)


@pytest.mark.parametrize("power", [{}, {"power_w": 137}])
def test_waypoints_follow_the_odometer_and_not_the_clock(power):
    # The vehicle waits for twice as long as the whole plan takes, and then covers half of it.
    columns = readings(path((20, 0), 1200.0, (600, 0), speed_mps=SPEED_MPS))
    legs = [{"distance_m": 400, "speed_mps": SPEED_MPS, **power}] * 3
    battery = battery_of(model=carts().model("cart"), load={"kind": "waypoints", "legs": legs})
    tracker = tracked(battery, columns)
    if power:
        assert (tracker.run.progress.leg, tracker.run.progress.leg_distance_m) == pytest.approx((1, 200), abs=3)
    else:
        assert (predict(battery, tracker).next_point, tracker.motion.progress.along_m) == pytest.approx(
            (1, 600), rel=0.01
        )


@pytest.mark.parametrize(
    ("load", "cause"),
    [
        ({"points": [{"east_m": 1.0}]}, "give either east_m and north_m"),
        ({"points": [{"east_m": 1.0, "north_m": 0.0}, {"latitude_deg": 1.0, "longitude_deg": 2.0}]}, "every place"),
        ({"points": [{"latitude_deg": 0.0, "longitude_deg": 0.0}]}, "before its first fix"),
        ({"legs": [{"distance_m": 1, "speed_mps": 1, "power_w": 5}, {"distance_m": 1, "speed_mps": 1}]}, "every step"),
    ],
)
def test_a_route_that_makes_no_sense_is_refused_with_the_cause(load, cause):
    with pytest.raises((ValueError, ConfigError), match=cause):
        battery_of(load={"kind": "route" if "points" in load else "waypoints"} | load)
