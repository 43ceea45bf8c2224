"""Clocks, dates, units of time, and rows out of order."""

from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pytest

from prognoser.logs import LogError
from tests.logs.clean import CLEAN, STEADY, Table, assert_same, cell, noted, read

# The log runs through midnight, into a new month.
START = datetime(2024, 3, 31, 23, 30)
UNIX_S = 1_711_927_800
LINES = CLEAN.text().splitlines(keepends=True)


def timed(name, write, table=CLEAN):
    return table.text(f"{name};voltage_v;current_a", lambda t, v, i: f"{write(t)};{v};{i}")


def dated(form, start=START):
    return lambda t: (start + timedelta(seconds=t)).strftime(form)


def summer_time(t):
    moment = START.replace(tzinfo=UTC) + timedelta(seconds=t)
    return moment.astimezone(timezone(timedelta(hours=1 if t < 900 else 2))).isoformat()


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("Time", dated("%Y-%m-%dT%H:%M:%S")),
        ("Time", dated("%Y-%m-%d %H:%M:%S.%fZ")),
        ("Time", dated("%Y%m%dT%H%M%S")),
        ("Time", summer_time),
        ("Timestamp", dated("%d.%m.%Y %H:%M:%S,000")),
        ("DateTime", dated("%m/%d/%y %I:%M:%S %p")),
        ("Date", dated("%a, %d %b %Y %H:%M:%S GMT")),
        ("Time", dated("%c")),
        ("Time", lambda t: dated("%d/%m/%Y %H:%M:%S")(t).removesuffix(" 00:00:00")),
        ("Time", dated("%H:%M:%S")),
        ("Time", dated("%M:%S.0")),
        ("Time (mm:ss)", lambda t: f"{t // 60:.0f}:{t % 60:02.0f}"),
        ("Test Time", lambda t: timedelta(seconds=t + 85_000)),
        ("Date;Time", dated("%d/%m/%Y;%H:%M:%S")),
        ("time_ms", lambda t: int(t * 1e3)),
        ("TIMEUS", lambda t: int(t * 1e6)),
        ("Time [µs]", lambda t: int(t * 1e6)),
        ("Time (min)", lambda t: t / 60),
        ("Hours", lambda t: f"{t / 3600:.8f}"),
    ],
)
def test_counts_from_zero_as_the_clean_file_does(tmp_path, name, write):
    assert_same(read(tmp_path, timed(name, write)))


@pytest.mark.parametrize("per_second", [1, 10**3, 10**6, 10**9])
def test_unix_time_shows_its_own_unit(tmp_path, per_second):
    log = read(tmp_path, timed("timestamp", lambda t: (UNIX_S + int(t)) * per_second))
    assert_same(log, start_s=UNIX_S, within_s=1e-6)


@pytest.mark.parametrize(
    ("name", "write", "unit", "start_s"),
    [
        ("time", lambda t: int(t * 1e3), "ms", 0),
        ("time", lambda t: int(t * 1e6) + 10**9, "us", 1000),
        ("time", lambda t: t / 60, "min", 0),
        ("time (ticks)", lambda t: t, "s", 0),
        ("time", lambda t: f"{t // 60:.0f}:{t % 60:02.0f}", "s", 0),
    ],
)
def test_a_time_that_fits_two_units_is_a_question(tmp_path, name, write, unit, start_s):
    with pytest.raises(LogError, match="--time-unit"):
        read(tmp_path, timed(name, write))
    assert_same(read(tmp_path, timed(name, write), time_unit=unit), start_s=start_s)


def test_a_spreadsheets_count_of_days_shows_its_own_unit(tmp_path):
    assert_same(read(tmp_path, timed("time", lambda t: 45382 + t / 86400)), start_s=45382 * 86400)


def test_day_and_month_are_a_question_only_where_they_matter(tmp_path):
    assert_same(read(tmp_path, timed("time", dated("%d/%m/%Y %H:%M:%S", datetime(2024, 2, 1, 23, 30)))))
    text = "time,voltage_v,current_a\n01/02/2024 10:00:00,4.1,0.01\n03/02/2024 10:00:00,4.0,0.01\n"
    with pytest.raises(LogError, match="--date-order"):
        read(tmp_path, text)
    assert read(tmp_path, text, date_order="dmy").time_s[1] == 2 * 86400
    assert read(tmp_path, text, date_order="mdy").time_s[1] == 60 * 86400


def test_two_columns_can_be_joined_by_hand(tmp_path):
    assert_same(read(tmp_path, timed("a;b", dated("%d/%m/%Y;%H:%M:%S")), time_column="a+b"))
    log = read(tmp_path, timed("a;b", lambda t: f"{t:.0f};250000000"), time_column="1+2")
    assert_same(log, start_s=0.25)


@pytest.mark.parametrize(
    ("lines", "told"),
    [
        (LINES[:1] + LINES[:0:-1], "newest to oldest"),
        ([*LINES[:50], LINES[52], LINES[50], LINES[51], *LINES[53:]], "sorted"),
        (LINES[:1] + sorted(LINES[1:], key=lambda line: line.split(",")[::-1]), "sorted"),
        (LINES[:200] + LINES[150:], "50 rows repeat a time"),
        (LINES[:1] + [line for line in LINES[1:] for _ in "12"], "363 rows repeat a time"),
        ([*LINES[:51], "490,3.5,9\n", *LINES[51:]], "1 rows repeat a time"),
        ([*LINES[:51], "0,3.5,9\n", *LINES[51:]], "stray time, the first on line 52"),
        ([*LINES[:51], "4294967,3.5,9\n", *LINES[51:]], "stray time, the first on line 52"),
    ],
    ids=["reversed", "late", "shuffled", "overlap", "doubled", "step change", "zero", "huge"],
)
def test_rows_are_put_in_order(tmp_path, lines, told):
    log = read(tmp_path, "".join(lines))
    assert_same(log)
    assert noted(log, told)


@pytest.mark.parametrize("jump_s", [-1500, UNIX_S])
def test_time_runs_on_through_a_reset_of_the_clock(tmp_path, jump_s):
    log = read(tmp_path, timed("time_s", lambda t: t + jump_s * (t >= 1500)))
    assert_same(log)
    assert noted(log, "first on line 152")


@pytest.mark.parametrize(("after", "stray"), [(50, "00:05:00"), (200, "23:59:55")])
def test_one_stray_time_of_day_adds_no_day(tmp_path, after, stray):
    lines = timed("time", dated("%H:%M:%S")).splitlines(keepends=True)
    assert_same(read(tmp_path, "".join([*lines[:after], f"{stray};3.5;9\n", *lines[after:]])))


def test_a_time_that_only_counts_each_step_is_a_question(tmp_path):
    with pytest.raises(LogError, match=r"starts again 72 times.*--time-column"):
        read(tmp_path, timed("time_s", lambda t: t % 50))


def test_a_gap_is_kept_and_told(tmp_path):
    log = read(tmp_path, timed("time_s", lambda t: t + 7200 * (t >= 1500)))
    assert log.time_s[150] == 8700
    assert noted(log, "longest gap is 7,210 s")


def test_a_clock_with_no_seconds_has_its_rows_spread(tmp_path):
    late = Table(STEADY.time_s + 20, STEADY.voltage_v, STEADY.current_a)
    assert_same(read(tmp_path, timed("time", dated("%Y-%m-%d %H:%M"), late)), late)


def test_readings_on_rows_of_their_own_are_joined(tmp_path):
    assert_same(read(tmp_path, CLEAN.text(row=lambda t, v, i: f"{t},{v},\n{t},,{i}")))


def test_two_batteries_with_one_clock_are_not_mixed(tmp_path):
    steady = cell(np.full(100, 0.5))
    with pytest.raises(LogError, match="several batteries"):
        read(tmp_path, steady.text(row=lambda t, v, i: f"{t},{v},{i}\n{t},{v - 0.1},{i}"))
