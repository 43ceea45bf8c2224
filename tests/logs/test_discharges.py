"""Where discharges begin, and where they end."""

import numpy as np
import pytest

from prognoser.logs import Log, read_log
from tests.logs.clean import CHARGE, CLEAN, STEADY, Table, assert_same, cell, read, rest
from tests.measured import measured

TOP_UP = cell(np.full(18, -2.0), start_soc=0.95)


def as_log(table):
    return Log("log", table.time_s, table.voltage_v.copy(), table.current_a)


@pytest.mark.parametrize("table", [CLEAN, STEADY, rest(4.2, 900).then(CLEAN).then(rest(3.4, 900)), rest(4.2, 5)])
def test_a_log_with_no_recharge_is_one_discharge_whole(table):
    (only,) = as_log(table).discharges()
    assert_same(only, table)


def test_braking_is_no_recharge_even_in_a_short_log():
    table = cell(np.tile([6.0] * 30 + [-6.0] * 15, 3), start_soc=0.7, step_s=1.0)
    assert [len(part) for part in as_log(table).discharges()] == [135]


def test_a_long_rest_is_no_recharge():
    table = cell(np.r_[np.full(340, 2.0), np.zeros(720), np.full(100, 0.2)])
    assert len(as_log(table).discharges()) == 1


@pytest.mark.parametrize("charge", [CHARGE, TOP_UP], ids=["full", "top-up"])
def test_charging_before_and_after_is_left_out(charge):
    table = rest(4.2, 3).then(STEADY).then(rest(3.2, 4))
    (only,) = as_log(charge.then(table).then(CHARGE)).discharges()
    assert_same(only, table, start_s=charge.time_s[-1] + 10)


def test_a_long_rest_after_charging_leaves_its_last_row():
    (only,) = as_log(CHARGE.then(rest(4.2, 360)).then(STEADY)).discharges()
    assert_same(only, rest(4.2, 1).then(STEADY), start_s=7190)


def test_a_log_that_only_charges_has_no_discharge():
    assert as_log(CHARGE).discharges() == []


def test_cycles_are_split_and_numbered():
    parts = as_log(STEADY.then(CHARGE).then(STEADY).then(CHARGE).then(STEADY)).discharges()
    assert [part.name for part in parts] == ["log #1", "log #2", "log #3"]
    for k, part in enumerate(parts):
        assert_same(part, STEADY, start_s=7200 * k)


@pytest.mark.parametrize("table", [CLEAN, STEADY])
@pytest.mark.parametrize("gap_s", [10, 86_400])
def test_a_swapped_battery_is_a_new_discharge(table, gap_s):
    first, second = as_log(table.then(table, gap_s)).discharges()
    assert_same(first, table)
    assert_same(second, table, start_s=table.time_s[-1] + gap_s)


def test_files_joined_end_to_end_are_split_again(tmp_path):
    first, second = read(tmp_path, CLEAN.text() * 2).discharges()
    assert_same(first)
    assert_same(second, start_s=3630)


@pytest.mark.parametrize("table", [CLEAN, STEADY])
@pytest.mark.parametrize(
    ("rows", "voltage_v", "current_a"),
    [
        ([90], 40, 2),
        ([90], 5.9, 2),
        (range(60, 100), 0.02, 0),
        ([90, 91], 2.5, 2),
        ([90], 3.9, -655),
        ([90], 3.9, 9999),
    ],
)
def test_wild_readings_neither_split_a_discharge_nor_turn_its_sign(tmp_path, table, rows, voltage_v, current_a):
    wild = Table(table.time_s, table.voltage_v.copy(), table.current_a.copy())
    wild.voltage_v[list(rows)], wild.current_a[list(rows)] = voltage_v, current_a
    (only,) = read(tmp_path, wild.text()).discharges()
    assert_same(only, wild)


def test_unplugging_is_no_crossing():
    log = as_log(STEADY.then(rest(3.3, 9)))
    log.voltage_v[-5:] = [2.6, 2.0, 1.6, 0.9, 0.3]
    assert log.until_cutoff(2.7) is None


def test_the_end_is_the_first_row_at_the_cutoff():
    # Under the last peaks of load, the voltage crosses and recovers several times.
    assert len(as_log(CLEAN).until_cutoff(3.2)) == np.argmax(CLEAN.voltage_v <= 3.2) + 1
    assert as_log(CLEAN).until_cutoff(2.0) is None


@pytest.mark.parametrize(
    ("rows", "voltage_v"),
    [([100], 0), (range(100, 140), 0.02), ([0], 2.9), ([100], 3.0), ([100, 101], 2.5), ([300], 2.6)],
)
@pytest.mark.parametrize("table", [CLEAN, STEADY])
def test_a_dropout_or_a_glitch_is_no_crossing(table, rows, voltage_v):
    log = as_log(table)
    log.voltage_v[list(rows)] = voltage_v
    assert len(log.until_cutoff(3.2)) == np.argmax(table.voltage_v <= 3.2) + 1


def test_a_glitch_on_the_last_row_is_no_crossing():
    log = as_log(STEADY)[:100]
    log.voltage_v[-1] = 2.5
    assert log.until_cutoff(3.0) is None


def test_a_last_plunge_is_a_crossing():
    log = as_log(STEADY.then(rest(3.2, 9)))
    log.voltage_v[359] = 2.1
    assert len(log.until_cutoff(2.5)) == 360


def test_a_pack_ends_with_its_first_cell():
    cells_v = np.column_stack([STEADY.voltage_v + 0.3, STEADY.voltage_v])
    log = Log("log", STEADY.time_s, cells_v.sum(axis=1), STEADY.current_a, cell_voltages_v=cells_v)
    assert len(log.until_cutoff(6.4, 3.2)) == np.argmax(STEADY.voltage_v <= 3.2) + 1


@pytest.mark.parametrize(
    ("folder", "cutoff_v"),
    [("calce", 2.8), ("drone", 13.6), ("lfp", 2.5), ("nasa-aging", 2.7), ("nasa-rw9", 3.21), ("panasonic", 2.85)],
)
def test_every_measured_log_is_one_discharge_that_ends_at_its_first_crossing(folder, cutoff_v):
    paths = sorted(measured(folder).glob("*.csv"))
    assert paths
    for path in paths:
        time_s, voltage_v, current_a = np.loadtxt(path, delimiter=",", skiprows=1, usecols=(0, 1, 2)).T
        (log,) = read_log(path).discharges()
        np.testing.assert_array_equal([log.time_s, log.voltage_v, log.current_a], [time_s, voltage_v, current_a])
        assert len(log.until_cutoff(cutoff_v)) == np.argmax(voltage_v <= cutoff_v) + 1, path.name
