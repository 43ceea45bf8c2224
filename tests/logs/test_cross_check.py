"""The unit of the time is checked against a second clock, and against a count of charge."""

from datetime import datetime, timedelta

import numpy as np
import pytest

from prognoser.logs import LogError
from tests.logs.clean import CHARGE, CLEAN, STEADY, assert_same, noted, read

PER_S = {"s": 1, "ms": 1e3, "ns": 1e9, "min": 1 / 60, "h": 1 / 3600}
START = datetime(2024, 3, 31, 23, 30)


def used_ah(table):
    return np.r_[0, np.cumsum(table.current_a[:-1] * np.diff(table.time_s))] / 3600


CLOCKS = {
    "DPT Time": [f"{START + timedelta(seconds=t):%m/%d/%Y %I:%M:%S %p}" for t in CLEAN.time_s],
    "Date": [f"{START + timedelta(seconds=t):%Y-%m-%d %H:%M}" for t in CLEAN.time_s],
    "Host clock": [f"{START + timedelta(seconds=t):%H:%M:%S}" for t in CLEAN.time_s],
    "GPS time": 1_711_927_800 + CLEAN.time_s,
}
COUNTERS = {
    "Capacity (Ah)": used_ah(CLEAN).round(5),
    "Cap. [Ah]": used_ah(CLEAN).round(1),
    "mAmp-hr": (used_ah(CLEAN) % 0.5 * 1e3).round(2),
    "remaining_mah": (2000 - used_ah(CLEAN) * 1e3).round(),
}


def text(time_name, unit, others, current_name="current_a", per_a=1, table=CLEAN):
    columns = [table.time_s * PER_S[unit], table.voltage_v, table.current_a * per_a, *others.values()]
    rows = [[time_name, "voltage_v", current_name, *others], *zip(*columns, strict=True)]
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


@pytest.mark.parametrize("witness", CLOCKS | COUNTERS)
@pytest.mark.parametrize("unit", PER_S)
def test_a_time_with_no_unit_takes_the_one_that_agrees(tmp_path, unit, witness):
    log = read(tmp_path, text("TestTime", unit, {witness: (CLOCKS | COUNTERS)[witness]}))
    assert_same(log)
    assert noted(log, f'time: "TestTime" in {unit}, as "{witness}" shows')


@pytest.mark.parametrize("clock", CLOCKS)
def test_a_calendar_overrules_a_wrong_label(tmp_path, clock):
    log = read(tmp_path, text("Test Time (s)", "ms", {clock: CLOCKS[clock]}))
    assert_same(log)
    assert noted(log, "though it is labelled s")


@pytest.mark.parametrize(
    "others", [{"Capacity (Ah)": COUNTERS["Capacity (Ah)"]}, {"Run time (h)": CLEAN.time_s / 3600}]
)
def test_two_labels_that_disagree_are_both_named(tmp_path, others):
    content = text("time_s", "ms", others)
    with pytest.raises(LogError, match=r"spans 3,620,000 s .* gives 3,620 s; give --time-unit ms or --time-unit s"):
        read(tmp_path, content)
    assert_same(read(tmp_path, content, time_unit="ms"))
    insisted = read(tmp_path, content, time_unit="s")
    assert insisted.time_s[-1] == 3_620_000
    assert noted(insisted, "check --time-unit")


def test_the_charge_takes_a_side_between_two_labels(tmp_path):
    charge = {"Capacity (Ah)": COUNTERS["Capacity (Ah)"]}
    assert_same(read(tmp_path, text("time_s", "ms", {"Run time (s)": CLEAN.time_s} | charge)))
    assert_same(read(tmp_path, text("time_s", "s", {"Run time (s)": CLEAN.time_s * 1e3} | charge)))


@pytest.mark.parametrize("unit", ["s", "ms"])
@pytest.mark.parametrize("others", [{}, {"DPT Time": CLOCKS["DPT Time"]}])
def test_a_thousandfold_that_may_lie_in_the_current_is_a_question(tmp_path, others, unit):
    content = text("time", unit, others | {"Capacity (mAh)": used_ah(CLEAN).round(5)}, "current")
    with pytest.raises(LogError, match="--current-unit"):
        read(tmp_path, content)
    log = read(tmp_path, content, current_unit="mA")
    assert (log.time_s[-1], log.current_a.max()) == (3620, 0.0035)


@pytest.mark.parametrize(
    "others",
    [
        {"Capacity (Ah)": np.full(363, 2.0)},
        {"Capacity (mAh/g)": used_ah(CLEAN) * 60e3},
        {"Capacity (Ah)": 2 + np.random.default_rng(1).normal(0, 0.3, 363)},
        {"Capacity (Ah)": used_ah(CLEAN) * 4},
        {"Loop time (ms)": np.random.default_rng(1).uniform(1, 20, 363)},
        {"Step Time (ms)": CLEAN.time_s},
        {"Wall clock": 1_711_927_800 + CLEAN.time_s / 7},
    ],
    ids=["constant", "per gram", "noise", "four strings", "no clock", "a step's", "fast simulation"],
)
def test_a_column_that_proves_nothing_changes_nothing(tmp_path, others):
    assert_same(read(tmp_path, text("time_s", "s", others)))


def test_a_labelled_current_that_the_counter_contradicts_is_told(tmp_path):
    others = {"DPT Time": CLOCKS["DPT Time"], "Capacity (Ah)": COUNTERS["Capacity (Ah)"]}
    assert noted(read(tmp_path, text("time_s", "s", others, per_a=1e3)), "check the units")


def test_a_counter_that_counts_only_the_discharges_of_a_cycler(tmp_path):
    table = STEADY.then(CHARGE).then(STEADY)
    counter = np.r_[used_ah(STEADY), np.zeros(360), used_ah(STEADY)]
    assert_same(read(tmp_path, text("time", "min", {"Discharge_Capacity(Ah)": counter}, table=table)), table)


@pytest.mark.parametrize(
    ("name", "written"),
    [
        ("Cumulative Time (s)", str),
        ("Program time (min)", lambda t: t / 60),
        ("DateTime", lambda t: START + timedelta(seconds=float(t))),
    ],
)
def test_a_time_that_starts_again_at_each_step_gives_way_to_one_that_runs_on(tmp_path, name, written):
    text = CLEAN.text(f"Time (s),{name},voltage_v,current_a", lambda t, v, i: f"{t % 730},{written(t)},{v},{i}")
    assert_same(read(tmp_path, text))


def test_a_clock_that_counts_the_whole_log_takes_no_days_from_the_date(tmp_path):
    def row(t, v, i):
        return f"{(START + timedelta(seconds=float(t))).date()},{timedelta(seconds=float(t))},{v},{i}"

    assert_same(read(tmp_path, CLEAN.text("Date,Cumulative Time,voltage_v,current_a", row)))
