"""From `BatteryState` to samples. These need no ROS."""

import math
import re
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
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
        ({}, {}, {}),
        ({"voltage": 12.0, "current": float(np.float32(0.01))}, {}, {"voltage_v": 12}),
        ({"voltage": float(np.float32(65.535)), "current": -2.0, "temperature": 327.67}, {}, {"current_a": 2}),
        ({"voltage": 0.0, "current": -2.0, "cell_voltage": [65.535]}, {}, {"current_a": 2}),
        (
            {"voltage": 8.0, "current": -1.0, "cell_voltage": [NAN, 4.0]},
            {"cell_voltages": True},
            {"cell_voltages_v": [None, 4], "power_w": 8},
        ),
    ],
    ids=range(12),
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


@pytest.mark.parametrize("settings", [{}, {"location": "id0"}])
def test_mavros_names_its_battery_late_and_no_sample_is_lost(settings):
    messages = [state(1, current=-1.0)]
    messages += [state(t, location=name, current=-1.0) for t in range(2, 900) for name in ("id1", "id0")]
    assert follow(messages, **settings)[0] == [("rover", 0, t) for t in range(1, 900)]


def test_any_driver_may_name_its_location_late():
    found, _ = follow(state(t, location="" if t < 3 else "bay") for t in range(1, 9))
    assert [time_s for *_, time_s in found] == [1, 2, 5, 6, 7, 8]


def test_a_pack_with_no_location_is_not_mixed_with_a_named_one():
    found, _ = follow(state(t, location="" if t < 3 or t % 2 else "spare") for t in range(1, 20))
    assert [time_s for *_, time_s in found] == [1, 2, *range(3, 20, 2)]


def test_a_current_of_zero_counts_only_from_a_driver_that_measures():
    slot = Slot(Settings(battery="rover", send="current"), (warnings := []).append)
    currents_a = [0.0] * 30 + [-1.0, 0.0]
    sent = [slot.read(state(t, voltage=12.0, current=a), 77).get("current_a") for t, a in enumerate(currents_a, 1)]
    assert sent == [None] * 30 + [1, 0]
    assert ["no measured current" in warning for warning in warnings] == [True]


@pytest.mark.parametrize("is_opposite", [False, True])
@pytest.mark.parametrize(
    "load_a",
    [np.full(900, 2.0), np.where(np.arange(900) // 35 % 2, 4.0, 0.5), np.repeat([-2.0, 0.3, 3.0, -1.0, 2.0], 180)],
    ids=["steady", "stop and go", "from the dock"],
)
def test_the_other_sign_is_noticed_by_the_voltage_alone(load_a, is_opposite):
    noise_v = np.random.default_rng(0).normal(0, 0.03, len(load_a))
    voltages_v = 12.4 - load_a.cumsum() / 3600 - 0.1 * load_a + noise_v
    slot = Slot(Settings(battery="rover"), (warnings := []).append)
    for t, (voltage_v, current_a) in enumerate(zip(voltages_v, load_a * (1 if is_opposite else -1), strict=True), 1):
        slot.read(state(t, voltage=voltage_v, current=current_a), 77)
    assert len(warnings) == is_opposite
    assert ("see discharge_sign" in (slot.sign.contradiction or "")) == is_opposite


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
