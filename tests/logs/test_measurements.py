"""Units, signs, other systems' formats, and the columns that pass through."""

import struct
import sys

import numpy as np
import pytest

from prognoser.battery.samples import CURRENT, FIRST_CELL, LEG, LEG_DISTANCE, POWER, VOLTAGE
from prognoser.logs import LogError, LogOptions, read_log
from tests.logs.clean import CHARGE, CLEAN, HEADER, STEADY, Table, assert_same, cell, noted, read, rest
from tests.measured import measured

PACK = Table(CLEAN.time_s, (CLEAN.voltage_v * 18).round(2), CLEAN.current_a)


def negative(table):
    return table.text(row=lambda t, v, i: f"{t},{v},{-i}")


def whole(x, per_unit):
    return round(x * per_unit)


def mavlink_cells(v):
    parts = [min(whole(v, 1e3), 65534), whole(v, 1e3) - 65534 if v > 65.534 else 65535, *[65535] * 8]
    return f"{parts},[0, 0, 0, 0]"


FORMATS = {
    "PX4": ("timestamp,voltage_v,voltage_filtered_v,current_a", lambda t, v, i: f"{whole(t, 1e6)},{v},70,{i}"),
    "ArduPilot BAT": ("TimeUS,Inst,Volt,VoltR,Curr,CurrTot,Temp", lambda t, v, i: f"{whole(t, 1e6)},0,{v},70,{i},9,0"),
    "ArduPilot CURR": ("TimeMS,Volt,Curr,Volt2", lambda t, v, i: f"{whole(t, 1e3)},{whole(v, 100)},{whole(i, 100)},0"),
    "MAVLink": (
        "timestamp,id,voltages,voltages_ext,current_battery,current_consumed,time_remaining",
        lambda t, v, i: f"{t},0,{mavlink_cells(v)},{whole(i, 100)},5,0",
    ),
    "ROS": ("%time,field.header.seq,field.voltage,field.current", lambda t, v, i: f"{whole(t, 1e9)},1,{v},{-i}"),
    "ROS Battery": (
        "header.stamp.sec,header.stamp.nanosec,voltage,current,percentage",
        lambda t, v, i: f"{t - 1:.0f},{10**9},{v},{-i},0.5",
    ),
    "ROS BatteryState": (
        "__time,/battery/current,/battery/voltage,/battery/percentage",
        lambda t, v, i: f"{t},{i},{v},1",
    ),
    "Battery Data Format": ("Unix Time / s,Test Time / s,Voltage / V,Current / A", lambda t, v, i: f"5,{t},{v},{-i}"),
}


@pytest.mark.parametrize("name", FORMATS)
def test_other_systems_read_as_the_clean_file(tmp_path, name):
    log = read(tmp_path, PACK.text(*FORMATS[name]))
    assert_same(log, PACK)
    assert noted(log, f"format: {name}")
    assert log.temperature_c is None


@pytest.mark.parametrize(
    ("header", "per_volt", "per_amp", "no_voltage"),
    [
        ("timestamp,voltage_v,current_a,cell_count", 1, 1, 0),
        ("TimeUS,voltage_battery,current_battery,load", 1e3, 100, 65535),
    ],
)
def test_marks_for_unknown(tmp_path, header, per_volt, per_amp, no_voltage):
    def row(t, v, i):
        return f"{t * 1e6:.0f},{no_voltage if t == 50 else round(v * per_volt, 3)},{-1 if t == 70 else i * per_amp},4"

    log = read(tmp_path, CLEAN.text(header, row))
    np.testing.assert_array_equal(log.voltage_v, np.where(CLEAN.time_s == 50, np.nan, CLEAN.voltage_v))
    np.testing.assert_array_equal(log.current_a, np.where(CLEAN.time_s == 70, np.nan, CLEAN.current_a))


def ulog(*tables):
    def message(kind, body):
        return struct.pack("<HB", len(body), ord(kind)) + body

    data = b"ULog\x01\x12\x35\x01" + bytes(8)
    data += message("F", b"battery_status:uint64_t timestamp;float voltage_v;float current_a;float discharged_mah;")
    for k, table in enumerate(tables):
        data += message("A", struct.pack("<BH", k, k) + b"battery_status")
        data += b"".join(message("D", struct.pack("<HQfff", k, whole(t, 1e6), v, i, 0)) for t, v, i in table.rows())
    return data


def test_ulog(tmp_path):
    assert_same(read(tmp_path, ulog(CLEAN)))
    with pytest.raises(LogError, match="no battery_status"):
        read(tmp_path, ulog())


def test_ulog_without_its_library_says_what_to_install(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyulog", None)
    with pytest.raises(LogError, match="pip install pyulog"):
        read(tmp_path, ulog(CLEAN))


@pytest.mark.parametrize(
    "content",
    [ulog(STEADY, CLEAN), CLEAN.text("time_s,Instance,Volt,Curr", lambda t, v, i: f"{t},0,12.5,1\n{t},1,{v},{i}")],
    ids=["ulog", "csv"],
)
def test_several_batteries_are_a_question(tmp_path, content):
    with pytest.raises(LogError, match="batteries 0, 1; choose one with --instance"):
        read(tmp_path, content)
    assert_same(read(tmp_path, content, instance="1"))


@pytest.mark.parametrize("header", ["time_s,Voltage (mV),I/mA", "time_s,voltagemV,currentMa", "time_s,millivolts,mA"])
def test_thousandths(tmp_path, header):
    assert_same(read(tmp_path, CLEAN.text(header, lambda t, v, i: f"{t},{whole(v, 1e3)},{whole(i, 1e3)}")))


def test_large_values_with_no_unit_are_a_question(tmp_path):
    text = CLEAN.text("time_s,voltage,current", lambda t, v, i: f"{t},{whole(v, 1e3)},{whole(i, 1e3)}")
    with pytest.raises(LogError, match="--voltage-unit"):
        read(tmp_path, text)
    with pytest.raises(LogError, match="--current-unit"):
        read(tmp_path, text, voltage_unit="mv")
    assert_same(read(tmp_path, text, voltage_unit="mv", current_unit="mA"))
    with pytest.raises(LogError, match=r"no battery's.*--voltage-unit"):
        read(tmp_path, text.replace("voltage", "voltage_v"))


@pytest.mark.parametrize(
    ("name", "value"), [("Temp", 25), ("T (°C)", 25), ("Temperature [°F]", 77), ("temp_K", 298.15)]
)
def test_temperature(tmp_path, name, value):
    text = CLEAN.text(f"{HEADER},Ambient Temp,{name}", lambda t, v, i: f"{t},{v},{i},5,{value}")
    np.testing.assert_allclose(read(tmp_path, text).temperature_c, 25)
    assert read(tmp_path, text, temperature_column="none").temperature_c is None


def test_a_temperature_in_doubt_is_left_out_and_told(tmp_path):
    log = read(tmp_path, CLEAN.text(f"{HEADER},Temp", lambda t, v, i: f"{t},{v},{i},77"))
    assert log.temperature_c is None
    assert noted(log, "--temperature-unit")


@pytest.mark.parametrize(
    "table", [CLEAN, STEADY, CHARGE.then(STEADY), CHARGE], ids=["steps", "steady", "cycle", "charge"]
)
def test_the_voltage_shows_the_sign(tmp_path, table):
    assert_same(read(tmp_path, table.text()), table)
    log = read(tmp_path, negative(table))
    assert_same(log, table)
    assert noted(log, "discharge is negative")


def test_a_resistor_is_no_charger(tmp_path):
    table = Table(STEADY.time_s, STEADY.voltage_v, STEADY.voltage_v / 2)
    assert_same(read(tmp_path, negative(table)), table)


def test_a_sign_that_nothing_shows_is_a_question(tmp_path):
    table = Table(CLEAN.time_s, np.full(len(CLEAN.time_s), 3.7), CLEAN.current_a)
    with pytest.raises(LogError, match="--discharge-sign"):
        read(tmp_path, negative(table))
    assert_same(read(tmp_path, negative(table), discharge_sign="negative"), table)


def test_a_current_with_no_sign_needs_its_mode(tmp_path):
    table = CHARGE.then(rest(4.2, 5)).then(STEADY)
    with pytest.raises(LogError, match="--discharge-sign"):
        read(tmp_path, table.text(row=lambda t, v, i: f"{t},{v},{abs(i)}"))
    modes = {-1: "CC_Chg", 0: "Rest", 1: "CC_DChg"}
    text = table.text(f"{HEADER},Status", lambda t, v, i: f"{t},{v},{abs(i)},{modes[np.sign(i)]}")
    assert_same(read(tmp_path, text), table)


@pytest.mark.parametrize("header", ["time_s,voltage_v,power_w", "time_s,voltage_v,power_w,current_a"])
def test_power_stands_in_for_current(tmp_path, header):
    log = read(tmp_path, STEADY.text(header, lambda t, v, i: f"{t},{v},-7.5,"))
    np.testing.assert_array_equal(log.samples("power_w").rows[:, POWER], 7.5)
    np.testing.assert_allclose(log.current_a, 7.5 / STEADY.voltage_v)


def test_a_missing_voltage_does_not_lose_the_power(tmp_path):
    log = read(tmp_path, f"{HEADER}\n0,4,2\n1,,3\n2,3.5,2\n", discharge_sign="positive")
    assert log.samples("power_w").rows[:, POWER].tolist() == [8, 12, 7]


def test_the_load_that_was_held_constant(tmp_path):
    pulses = cell(np.tile([4.0, 0.0], 180))
    by_power = Table(STEADY.time_s, STEADY.voltage_v, (7 / STEADY.voltage_v).round(3))
    loads = [read(tmp_path, table.text()).steadier_load() for table in (STEADY, pulses, by_power)]
    assert loads == ["current_a", "current_a", "power_w"]


@pytest.mark.parametrize(
    ("names", "cells"),
    [(",".join(f"cell_voltages_v[{k}]" for k in range(4)), "{v},4,{v},4"), ("cell_voltages_v", '"[{v}, 4, {v}, 4]"')],
)
def test_cells_and_legs_pass_through(tmp_path, names, cells):
    header = f"time_s,voltage_v,current_a,leg,leg_distance_m,{names}"
    log = read(tmp_path, CLEAN.text(header, lambda t, v, i: f"{t},,{i},{t // 1000},{t % 1000},{cells.format(v=v)}"))
    pack = log.for_pack(series=2, parallel=2)
    rows = pack.samples("current_a").rows
    np.testing.assert_array_equal(rows[:, FIRST_CELL + 2], CLEAN.voltage_v)
    np.testing.assert_array_equal(rows[:, CURRENT], CLEAN.current_a)
    np.testing.assert_array_equal(rows[:, LEG] * 1000 + rows[:, LEG_DISTANCE], CLEAN.time_s)
    np.testing.assert_allclose(pack.samples("power_w").rows[:, POWER], (CLEAN.voltage_v + 4) * CLEAN.current_a)
    with pytest.raises(LogError, match=r"4 cell voltages.*--series"):
        log.for_pack(series=1, parallel=1)


def test_cells_that_the_battery_lacks_give_way_to_the_pack(tmp_path):
    text = CLEAN.text(f"{HEADER},cell_voltage_v_1,cell_voltage_v_2", lambda t, v, i: f"{t},{v},{i},{v / 2},{v / 2}")
    rows = read(tmp_path, text).for_pack(series=1, parallel=1).samples("power_w").rows
    assert rows.shape[1] == FIRST_CELL
    np.testing.assert_array_equal(rows[:, VOLTAGE], CLEAN.voltage_v)


# The expected rows were read from the files themselves.
@pytest.mark.parametrize(
    ("name", "rows", "last"),
    [
        ("amovfly_mavros_R_P200Random_1.csv", 2921, (1728999487.78, 13.3840007782, 0)),
        ("ardupilot_log171_CURR.csv", 2384, (254.071, 14.94, 21.18)),
        ("biologic_btlab_CA1.txt", 1397, (139.52401, 3.48545, 0.89983)),
        ("bitrode_nissan_leaf_hppc_25C.csv", 13248, (58968.2, 3.0, 10)),
        ("px4_fmu_v5_test.ulg", 46, (12.068262, 14.013802, 0)),
        ("px4_fmu_v5_test_battery_status_0.csv", 46, (12.068262, 14.013802, 0)),
    ],
)
def test_real_exports(name, rows, last):
    log = read_log(measured(f"exports/{name}"))
    assert len(log) == rows
    assert (log.time_s[-1], log.voltage_v[-1], log.current_a[-1]) == pytest.approx(last, rel=1e-12, abs=1e-5)
    assert len(log.discharges()) == 1


def test_a_real_cycler_log_with_no_header():
    options = LogOptions(time_column="2", current_column="9", voltage_column="10")
    discharges = read_log(measured("exports/bitrode_nissan_leaf_3C.csv"), options).discharges()
    assert [d.current_a.max() for d in discharges] == pytest.approx([91.8] * 5, abs=0.1)
    assert [d.voltage_v.min() for d in discharges] == pytest.approx([3.0] * 5, abs=0.01)
