"""Where the vehicle is taken to be, through all that happens to fixes."""

import numpy as np
import pytest

from prognoser.motion.geodesy import project
from prognoser.prognosis import WhatIf, predict, what_if
from tests.motion.vehicles import battery_of, carts, on_earth, path, readings, tracked

HOME = {"speed_mps": 2.0}
OUT = path((1200, 0), speed_mps=2.0)
PLACE = ("east_m", "north_m", "up_m")


@pytest.mark.parametrize(
    ("origin", "place", "expected_m"),
    [
        # The lengths of a degree on the WGS 84 ellipsoid, as tables give them.
        ((44.5, 10), (45.5, 10), (0, 111_132)),
        ((0, 10), (0, 11), (111_319, 0)),
        ((0, 179.5), (0, -179.5), (111_319, 0)),
        ((60, 10), (60, 10.01), (558.0, 0)),
        ((89.5, 0), (89.5, 180), (0, 111_694)),
    ],
)
def test_degrees_have_their_known_lengths(origin, place, expected_m):
    assert project(*place, *origin) == pytest.approx(expected_m, rel=2e-4, abs=0.1)


def homeward(columns, **home):
    battery = battery_of(model=carts().model("cart"), home=HOME | home)
    return predict(battery, tracked(battery, columns))


def spoiled(rows, change, earth=False):
    """`change` is given each coordinate's name and its values in these rows."""
    columns = on_earth(readings(OUT)) if earth else readings(OUT)
    for name in ("latitude_deg", "longitude_deg") if earth else PLACE[:2]:
        columns[name][rows] = change(name, columns[name][rows])
    return columns


def east(by_m):
    return lambda name, values: values + by_m * (name == "east_m")


MISHAPS = {
    "lost for a while": (spoiled(slice(200, 400), lambda *_: np.nan), None),
    "lost until now": (spoiled(slice(300, None), lambda *_: np.nan), "no_position"),
    "zeros until now": (spoiled(slice(300, None), lambda *_: 0.0), "no_position"),
    "zero degrees until now": (spoiled(slice(300, None), lambda *_: 0.0, earth=True), "no_position"),
    "zero degrees before the first fix": (spoiled(slice(1), lambda *_: 0.0, earth=True), None),
    "one wild fix, at home": (spoiled(slice(-1, None), east(-1200)), None),
    "a glitch that goes away": (spoiled(slice(200, 260), east(-900)), None),
    "wild fixes all over": (spoiled(slice(5, None, 7), lambda _, values: values * 40 + 3000), None),
    "origin moved to the vehicle": (spoiled(slice(500, None), east(-1000)), "position_jumped"),
    "origin found before setting off": (spoiled(slice(1, None), east(5000)), None),
    "frozen at speed": (spoiled(slice(300, None), lambda _, values: values[0]) | {"speed_mps": 2.0}, "no_position"),
    "frozen and then caught up": (spoiled(slice(200, 500), lambda _, values: values[0]), None),
}


@pytest.mark.parametrize("way", ["straight", "retrace"])
@pytest.mark.parametrize("name", MISHAPS)
def test_home_stays_as_far_as_it_is(name, way):
    columns, warning = MISHAPS[name]
    found = homeward(columns, way=way)
    assert found.to_home.time_s.median == pytest.approx(600, rel=0.05)
    assert {each.code for each in found.warnings} & {"no_position", "position_jumped"} == {warning} - {None}


def test_after_a_jump_the_further_home_counts_until_home_is_placed_anew():
    battery = battery_of(model=carts().model("cart"), home=HOME)
    tracker = tracked(battery, spoiled(slice(500, None), east(800)))
    assert predict(battery, tracker).to_home.time_s.median == pytest.approx(1000, rel=0.03)
    settled = what_if(battery, tracker, WhatIf(home={"east_m": 800.0, "north_m": 0.0}))
    assert settled.to_home.time_s.median == pytest.approx(600, rel=0.03)
    assert "position_jumped" not in {each.code for each in settled.warnings}


def test_a_log_that_begins_at_speed_has_not_jumped():
    battery = battery_of()
    motion = tracked(battery, readings(path((3000, 0), speed_mps=30.0), factor=0.1)).motion
    assert motion.odometry.place - motion.track.points[0, :3] == pytest.approx([3000, 0, 0], abs=1)


def test_degrees_and_metres_give_the_same_answer():
    columns = readings(path((500, 900, 30), speed_mps=2.0))
    local, earth = homeward(columns), homeward(on_earth(columns))
    assert earth.to_home.energy_wh.median == pytest.approx(local.to_home.energy_wh.median, rel=2e-3)
    assert earth.turn_back_s == pytest.approx(local.turn_back_s, rel=2e-3)


def test_a_vehicle_that_knows_only_its_speed_is_as_far_from_home_as_it_has_gone():
    columns = readings(path((600, 0), (600, 600), speed_mps=2.0))
    found = homeward({name: columns[name] for name in columns if name not in PLACE} | {"speed_mps": 2.0})
    assert found.to_home.time_s.median == pytest.approx(600, rel=0.03)


@pytest.mark.parametrize("sent", [{}, {"east_m": 1.0, "north_m": 2.0}])
def test_a_home_that_cannot_be_placed_is_unknown(sent):
    columns = {name: values for name, values in readings(OUT).items() if name not in PLACE}
    found = homeward(columns | sent, latitude_deg=47.0, longitude_deg=8.0)
    assert (found.status, found.to_home, found.turn_back_s, found.home_probability) == ("ok", None, None, None)
    assert "no_position" in {each.code for each in found.warnings}


def test_a_retraced_way_keeps_its_length_and_shrinks_on_the_way_back():
    bends = [(40.0 * k, 60.0 * (k % 2) + 0.05 * k**2) for k in range(1, 121)]
    out = path(*bends, speed_mps=2.0)
    columns = readings(np.vstack([out, out[::-1]]), factor=0.3)
    battery = battery_of(model=carts().model("cart"), home=HOME | {"way": "retrace"})
    # The zigzag has far more corners than the track has points.
    for row, left_s in ((len(out), len(out)), (len(out) * 3 // 2, len(out) / 2), (2 * len(out), 0)):
        found = predict(battery, tracked(battery, columns, row))
        assert found.to_home.time_s.median == pytest.approx(left_s, rel=0.06, abs=10)


def test_a_loop_that_crosses_the_track_is_retraced_whole():
    loop = path((600, 0), (600, 300), (300, 300), (300, -300), speed_mps=2.0)
    assert homeward(readings(loop), way="retrace").to_home.time_s.median == pytest.approx(900, rel=0.04)
