"""Workbooks, Parquet and JSON, whose cells have types."""

import json
from datetime import UTC, datetime, timedelta

import numpy as np
import pyarrow as pa
import pytest

from prognoser.logs import LogError
from tests.logs.clean import CLEAN, HEADER, STEADY, Table, assert_same, noted, read
from tests.logs.writers import parquet_file, sheet, workbook

pytestmark = pytest.mark.usefixtures("unconfined")

# One row falls exactly on midnight.
START = datetime(2024, 3, 31, 23, 30)
MOMENTS = [START + timedelta(seconds=t) for t in CLEAN.time_s.tolist()]
NAMES = HEADER.split(",")
RECORDS = [dict(zip(NAMES, row, strict=True)) for row in CLEAN.rows()]
ABOUT = [["Test report"], ["Voltage limit", 2.5, "Current limit", 5], ["Started", START]]


def timed(names, cells):
    rows = [[*cells(moment), v, i] for moment, (_, v, i) in zip(MOMENTS, CLEAN.rows(), strict=True)]
    return [[*names, "Voltage (V)", "Current (A)"], *rows]


def formatted(form):
    def change(book):
        for cell in book["log"]["A"]:
            cell.number_format = form

    return change


def lines(records):
    return "".join(json.dumps(record) + "\n" for record in records)


@pytest.mark.parametrize(
    "rows",
    [
        sheet(CLEAN),
        [[], *ABOUT, [], *([None, *row] for row in sheet(CLEAN)), [], [None, "Average", 3.7, 2]],
        [NAMES, *([str(x).replace(".", ",") for x in row] for row in CLEAN.rows())],
        timed(["Time"], lambda m: [m]),
        timed(["Time"], lambda m: [m.time()]),
        timed(["Date", "Time"], lambda m: [m.date(), m.time()]),
        timed(["Test Time"], lambda m: [m - START + timedelta(hours=23.5)]),
    ],
    ids=["plain", "titled", "numbers as text", "dates", "times of day", "date and time", "durations"],
)
def test_a_sheet_reads_as_the_clean_file(tmp_path, rows):
    assert_same(read(tmp_path, workbook({"About": ABOUT, "Empty": [], "log": rows})))


@pytest.mark.parametrize("start_days", [0, 47 / 48, 95 / 48])
def test_days_that_are_only_formatted_as_a_time(tmp_path, start_days):
    rows = timed(["Time"], lambda m: [start_days + (m - START) / timedelta(days=1)])
    assert_same(read(tmp_path, workbook({"log": rows}, formatted("h:mm:ss"))))


def test_a_typed_number_is_never_taken_for_thousands(tmp_path):
    table = Table(np.arange(4.0), np.array([400, 399, 398, 397.0]), np.array([100, 1.234, 200, 2.345]))
    assert_same(read(tmp_path, workbook({"log": sheet(table)}), discharge_sign="positive"), table)


def test_several_sheets_are_a_question(tmp_path):
    data = workbook({"About": ABOUT, "Cell A": sheet(STEADY), "Cell B": sheet(CLEAN)})
    with pytest.raises(LogError, match="sheets Cell A, Cell B; choose one with --sheet"):
        read(tmp_path, data)
    with pytest.raises(LogError, match="--sheet Cell C is not among its sheets, which are About, Cell A, Cell B"):
        read(tmp_path, data, sheet="Cell C")
    assert_same(read(tmp_path, data, sheet="Cell B"))
    assert_same(read(tmp_path, data, sheet="2"), STEADY)


def test_a_record_that_goes_on_in_the_next_sheet_can_be_joined(tmp_path):
    rows = sheet(CLEAN)
    assert_same(read(tmp_path, workbook({"one": rows[:200], "two": [rows[0], *rows[200:]]}), sheet="one+two"))


def test_a_bad_cell_is_told_by_its_row_in_the_sheet(tmp_path):
    rows = [[], ["Title"], *sheet(CLEAN)]
    rows[6] = [30, "high", 2.25]
    assert noted(read(tmp_path, workbook({"log": rows})), '"high" on line 7')


@pytest.mark.parametrize(
    ("name", "times"),
    [
        ("time_s", CLEAN.time_s),
        ("time", pa.array(MOMENTS, pa.timestamp("ns"))),
        # Summer time starts at 01:00 UTC, half an hour into this log.
        (
            "time",
            pa.array(
                [m.replace(tzinfo=UTC) - timedelta(hours=23) for m in MOMENTS], pa.timestamp("ms", "Europe/Berlin")
            ),
        ),
        ("__index_level_0__", pa.array(MOMENTS)),
        ("elapsed", pa.array([m - START for m in MOMENTS], pa.duration("us"))),
        ("time", pa.array([m.time() for m in MOMENTS])),
    ],
    ids=["seconds", "timestamps", "zoned", "pandas index", "durations", "times of day"],
)
def test_parquet(tmp_path, name, times):
    pack = pa.StructArray.from_arrays([CLEAN.voltage_v.astype(np.float32), CLEAN.current_a], NAMES[1:])
    assert_same(read(tmp_path, parquet_file({"picture": [b"\xff"] * len(times), "battery": pack, name: times})))


def test_a_null_is_unknown(tmp_path):
    records = [RECORDS[0], RECORDS[1] | {"voltage_v": None}, *RECORDS[2:]]
    for content in (lines(records), parquet_file(pa.Table.from_pylist(records))):
        np.testing.assert_array_equal(read(tmp_path, content).voltage_v, np.r_[4.2, np.nan, CLEAN.voltage_v[2:]])


JSON = {
    "lines": lines(RECORDS),
    "utf-16 with blank lines": lines(RECORDS).replace("\n", "\r\n\r\n").encode("utf-16"),
    "keys in any order": lines(dict(sorted(r.items(), reverse=k % 2)) for k, r in enumerate(RECORDS)),
    "nested": lines({"time_s": t, "battery": {"voltage": v, "current": i}} for t, v, i in CLEAN.rows()),
    "numbers as text": lines({key: str(x) for key, x in r.items()} for r in RECORDS),
    "a record of settings first": lines([{"logger": "v2", "rate": 10}, *RECORDS]),
    "readings on lines of their own": lines({"time_s": r["time_s"], key: r[key]} for r in RECORDS for key in NAMES[1:]),
    "half a character": lines(r | {"note\ud83d": "\ud83d"} for r in RECORDS),
    "list": json.dumps(RECORDS, indent=2),
    "list never closed": "[\n" + lines(RECORDS).replace("\n", ",\n"),
    "the service's own body": json.dumps({"samples": RECORDS}),
}


@pytest.mark.parametrize("kind", JSON)
def test_json(tmp_path, kind):
    assert_same(read(tmp_path, JSON[kind]))


def test_json_in_another_code_page_asks_for_its_encoding(tmp_path):
    data = lines(r | {"note": "X"} for r in RECORDS).replace("X", "表").encode("cp932")
    with pytest.raises(LogError, match="--encoding"):
        read(tmp_path, data)
    assert_same(read(tmp_path, data, encoding="cp932"))


def test_json_tells_its_own_line_numbers(tmp_path):
    log = read(tmp_path, "\n" + lines([RECORDS[0] | {"current_a": "off"}, *RECORDS[1:]]) + '{"time_s": 36')
    assert noted(log, '"off" on line 2')
    assert noted(log, "1 lines that are no JSON object, the first on line 365")
