"""From `BatteryState` to samples. These need no ROS."""

import math
import re
import subprocess
import sys
from types import SimpleNamespace

import pytest

from prognoser.battery.config import ID_PATTERN
from prognoser_client import InvalidRequestError
from prognoser_client.ros.settings import Settings
from prognoser_client.ros.slot import Slot

NAN = math.nan
# What ROS puts in the fields that a driver does not set.
UNSET = {"voltage": 0.0, "current": 0.0, "temperature": 0.0, "cell_voltage": [], "power_supply_status": 0}
UNSET |= {"present": False, "location": "", "serial_number": ""}


def state(time_s, **fields):
    stamp = SimpleNamespace(sec=int(time_s), nanosec=round(time_s % 1 * 1e9))
    return SimpleNamespace(header=SimpleNamespace(stamp=stamp), **UNSET | fields)


def follow(messages, **settings):
    """The battery, number of restarts and time of each sample; and the warnings."""
    warnings = []
    slot = Slot(Settings(**{"battery": "rover", **settings}), warnings.append)
    found = [(slot.battery, slot.clock.restarts, s["time_s"]) for m in messages if (s := slot.read(m, now_s=77))]
    return found, warnings


@pytest.mark.parametrize(
    ("fields", "settings", "expected"),
    [
        (
            {"voltage": 24.0, "current": -2.0, "temperature": -5.0},
            {},
            {"voltage_v": 24, "power_w": 48, "temperature_c": -5},
        ),
        ({"voltage": 24.0, "current": 2.0}, {"send": "current"}, {"voltage_v": 24, "current_a": -2}),
        ({"voltage": 24.0, "current": 2.0}, {"discharge_sign": "positive"}, {"voltage_v": 24, "power_w": 48}),
        ({"voltage": 12.100000381469727, "current": NAN, "temperature": NAN}, {}, {"voltage_v": 12.1}),
        ({"voltage": NAN, "current": -2.0, "cell_voltage": [NAN, 4.0]}, {}, {"current_a": 2}),
        ({"voltage": NAN, "current": -2.0, "cell_voltage": [3.5, 4.0]}, {}, {"voltage_v": 7.5, "power_w": 15}),
        ({"voltage": math.inf, "current": 3.4e38}, {}, {}),
        ({}, {}, {"current_a": 0}),
        (
            {"voltage": 8.0, "current": -1.0, "cell_voltage": [NAN, 4.0]},
            {"cell_voltages": True},
            {"cell_voltages_v": [None, 4], "power_w": 8},
        ),
    ],
    ids=range(9),
)
def test_signs_and_unknown_marks(fields, settings, expected):
    slot = Slot(Settings(battery="rover", **settings), pytest.fail)
    assert slot.read(state(10.25, **fields), now_s=77) == {"time_s": 10.25, **expected}


@pytest.mark.parametrize(
    ("stamps_s", "expected"),
    [
        ([0], [(0, 77)]),
        ([10, 10, 9, 11], [(0, 10), (0, 11)]),
        ([100, 5, 101], [(0, 100), (0, 101)]),
        ([100, 5, 6, 7], [(0, 100), (1, 6), (1, 7)]),
        ([100, 700, 1_800_000_000], [(0, 100), (0, 700), (1, 1_800_000_000)]),
    ],
    ids=["no stamp", "repeated and late", "one stale", "reset", "clock set"],
)
def test_time(stamps_s, expected):
    assert follow(map(state, stamps_s))[0] == [("rover", *each) for each in expected]


def test_with_no_stamp_and_no_simulated_time_yet_there_is_no_sample():
    assert Slot(Settings(battery="rover"), pytest.fail).read(state(0), now_s=0) is None


def test_a_pack_that_is_taken_out_ends_its_run():
    found, _ = follow(state(t, present=present) for t, present in enumerate([False, True, False, False, True], 1))
    assert found == [("rover", 0, 1), ("rover", 0, 2), ("rover", 1, 5)]


@pytest.mark.parametrize(("battery", "names"), [("rover", ["rover"] * 2), ("pack-{serial}", ["pack-A", "pack-B"])])
def test_another_serial_number_is_another_run(battery, names):
    messages = [state(t, serial_number=serial) for t, serial in [(1, "A"), (2, ""), (60, "B"), (61, "B\0 ")]]
    assert follow(messages, battery=battery) == ([(names[0], 0, 1), (names[0], 0, 2), (names[1], 1, 61)], [])


@pytest.mark.parametrize("field", ["location", "serial_number"])
@pytest.mark.parametrize("period_s", [1, 10])
def test_two_packs_on_one_topic_are_not_mixed(field, period_s):
    found, [warning] = follow(state(period_s * k, **{field: "AB"[k % 2]}) for k in range(2, 10))
    assert found == [("rover", 0, period_s * k) for k in (2, 4, 6, 8)]
    assert "'A', not 'B'" in warning


def test_a_location_can_be_chosen():
    messages = [state(k, location=f"id{k % 2}") for k in range(1, 5)]
    assert follow(messages, location="id1") == ([("rover", 0, 1), ("rover", 0, 3)], [])


def test_any_serial_number_makes_an_id_of_its_own():
    serials = ["SN 12/7", "SN 12 7", "SN-12-7", "電池", "..", "x" * 80, "x" * 81]
    names = [follow([state(1, serial_number=serial)], battery="{serial}")[0][0][0] for serial in serials]
    assert all(re.fullmatch(ID_PATTERN, name) for name in names)
    assert (len(set(names)), names[2]) == (len(serials), "SN-12-7")


def test_without_a_serial_number_no_pack_is_named():
    slot = Slot(Settings(battery="pack-{serial}"), pytest.fail)
    assert slot.read(state(1), now_s=1) is None
    assert "no serial_number" in slot.problem


@pytest.mark.parametrize(("first_a", "warnings"), [(1.0, 1), (-1.0, 0)])
def test_the_other_sign_is_told_from_braking(first_a, warnings):
    messages = [
        state(t, current=current_a, power_supply_status=2) for t, current_a in enumerate([first_a] + [1.0] * 50, 1)
    ]
    assert len(follow(messages)[1]) == warnings


def test_parameters_are_taken_as_yaml_gives_them():
    assert Settings.checked({"battery": 7, "cutoff_v": 13, "model": None}) == Settings(battery="7", cutoff_v=13.0)
    for wrong in ({"battery": None}, {"send": "both"}, {"series": 2.5}, {"series": True}, {"keep_health": "no"}):
        with pytest.raises(InvalidRequestError, match=next(iter(wrong))):
            Settings.checked({"battery": "rover"} | wrong)


def test_without_ros_the_command_says_what_it_needs():
    hidden = "import sys; sys.modules['rclpy'] = None; from prognoser_client.ros.command import main; main()"
    done = subprocess.run([sys.executable, "-c", hidden], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (1, "Error: the node needs ROS 2's rclpy: source your ROS setup first\n")
