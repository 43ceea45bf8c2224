"""Units, signs, other systems' formats, and the columns that pass through."""

import numpy as np
import pytest

from prognoser.battery.samples import CURRENT, FIRST_CELL, LEG, LEG_DISTANCE, POWER, VOLTAGE
from prognoser.logs import LogError
from tests.logs.clean import CHARGE, CLEAN, HEADER, STEADY, Table, assert_same, cell, noted, read, rest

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


@pytest.mark.parametrize(("name", "ids"), [("Instance", "01"), ("instance", ["0.0", "1.0"]), ("battery", "ab")])
def test_several_batteries_are_a_question(tmp_path, name, ids):
    content = CLEAN.text(f"time_s,{name},Volt,Curr", lambda t, v, i: f"{t},{ids[0]},12.5,1\n{t},{ids[1]},{v},{i}")
    with pytest.raises(LogError, match=f"batteries {', '.join(ids)}; choose one with --instance"):
        read(tmp_path, content)
    assert_same(read(tmp_path, content, instance=ids[1]))


def test_devices_that_take_turns_are_not_mixed(tmp_path):
    content = CLEAN.text(f"{HEADER},device", lambda t, v, i: f"{t},{v},{i},left\n{t + 5},{v - 0.1},1,right")
    with pytest.raises(LogError, match=r'between left and right.*--instance-column "device"'):
        read(tmp_path, content)
    assert_same(read(tmp_path, content, instance_column="device", instance="left"))


@pytest.mark.parametrize(
    ("name", "value"), [("pack", lambda t: t // 1000), ("battery", lambda t: 100 - int(t) // 100), ("battery", float)]
)
def test_packs_in_turn_and_levels_of_charge_are_not_several_batteries(tmp_path, name, value):
    assert_same(read(tmp_path, CLEAN.text(f"{HEADER},{name}", lambda t, v, i: f"{t},{v},{i},{value(t)}")))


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


@pytest.mark.parametrize(
    "name",
    ["system_temp", "sys_temp", "Controller Temperature (C)", "IMU.Temp", "battery_heater_temp", "T_inverter (°C)"],
)
def test_another_parts_temperature_is_not_the_batterys(tmp_path, name):
    text = CLEAN.text(f"{HEADER},{name}", lambda t, v, i: f"{t},{v},{i},45")
    log = read(tmp_path, text)
    assert log.temperature_c is None
    assert noted(log, "may not be the battery's")
    np.testing.assert_allclose(read(tmp_path, text, temperature_column=name).temperature_c, 45)


@pytest.mark.parametrize(
    "name",
    [
        "Aux_Temperature_1(C)",
        "main_battery_temp",
        "/robot2/battery_state.temperature",
        "Temperatur Akku",
        "cell_temp_2",
    ],
)
def test_the_batterys_temperature_is_found_beside_another(tmp_path, name):
    text = CLEAN.text(f"{HEADER},board_temp,{name}", lambda t, v, i: f"{t},{v},{i},45,25")
    np.testing.assert_allclose(read(tmp_path, text).temperature_c, 25)


@pytest.mark.parametrize("names", ["Volts (mV),Amps (mA)", "Volts [mV],Amps [mA]", "volts (millivolts),amps_ma"])
def test_a_unit_after_volts_or_amps_is_the_one_meant(tmp_path, names):
    assert_same(read(tmp_path, CLEAN.text(f"time_s,{names}", lambda t, v, i: f"{t},{v * 1e3:.0f},{i * 1e3:.0f}")))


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


@pytest.mark.parametrize("name", ["mAmps", "Current mAmp", "milli_amps", "Current (milliamps)"])
def test_spellings_of_milliamperes(tmp_path, name):
    content = CLEAN.text(f"time_s,mAmp-hr,{name},Volts", lambda t, v, i: f"{t},0,{whole(i, 1e3)},{v}")
    assert_same(read(tmp_path, content))


@pytest.mark.parametrize("name", ["Current (?A)", "I/\ufffdA"])
def test_a_garbled_micro_sign_is_not_taken_for_none(tmp_path, name):
    with pytest.raises(LogError, match="--current-unit"):
        read(tmp_path, CLEAN.text(f"time_s,voltage_v,{name}"))


def test_a_column_called_volts_may_hold_millivolts(tmp_path):
    low = Table(CLEAN.time_s, (CLEAN.voltage_v - 2.3).round(3), CLEAN.current_a)
    content = low.text("TestTime (s),mAmps,Volts", lambda t, v, i: f"{t},{whole(i, 1e3)},{whole(v, 1e3)}")
    assert_same(read(tmp_path, content), low)
    with pytest.raises(LogError, match="--voltage-unit"):
        read(tmp_path, content.replace("mAmps", "Current (mA)"))


@pytest.mark.parametrize("controllers", [1, 2])
def test_vesc_tool(tmp_path, controllers):
    header = (
        "ms_today;input_voltage;temp_mos_max;temp_mos_1;temp_motor;current_motor;current_in;d_axis_current;"
        "d_axis_voltage;ms_today_setup;current_in_setup;num_vescs;gnss_posTime;"
    )

    def row(t, v, i):
        # The ride goes through midnight, where the clock starts again.
        ms = int(85_000 + t) % 86_400 * 1000
        return f"{ms};{v};41;41;55;{3 * i};{i / controllers};0;1.5;{ms + 3};{i};{controllers};-1;"

    log = read(tmp_path, PACK.text(header, row))
    assert_same(log, PACK, start_s=85_000)
    assert log.temperature_c is None


def test_a_cold_battery_that_warms_under_load_is_not_taken_for_charging(tmp_path):
    flight = Table(10.0 * np.arange(60), np.r_[np.linspace(8.6, 10, 30), np.full(30, 10)].round(3), np.full(60, 18.0))
    hop = Table(10.0 * np.arange(5), np.full(5, 9.9), np.full(5, 18.0))
    table = rest(12.2, 5).then(flight).then(rest(11.3, 5)).then(hop).then(rest(11.2, 5))
    assert_same(read(tmp_path, table.text()), table)
