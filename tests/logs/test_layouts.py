"""However a table is encoded, separated and framed, it reads as the clean one."""

import gzip

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from prognoser.logs import LogError, read_log_bytes
from tests.logs.clean import CLEAN, HEADER, assert_same, noted, read

TEXT = CLEAN.text()
LINES = TEXT.splitlines(keepends=True)
BODY = "".join(LINES[1:])
EUROPEAN = TEXT.replace(",", ";").replace(".", ",")

SAME = {
    "clean": TEXT,
    **{name: TEXT.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    "code page": ("Prüfstand 3, 25 °C\n" + TEXT).encode("cp1252"),
    "gzip": gzip.compress(TEXT.encode()),
    "windows lines": TEXT.replace("\n", "\r\n"),
    "mac lines": TEXT.replace("\n", "\r"),
    "no last line end": TEXT.rstrip(),
    "nul padding": TEXT + "\0" * 300_000,
    **{f"separator {s!r}": TEXT.replace(",", s) for s in (";", "\t", "|", " ", "    ", ", ", " ; ")},
    "spaced header with units": "# Time (s)  Voltage (V)  Current (A)\n" + BODY.replace(",", "  "),
    "decimal commas": EUROPEAN,
    "decimal commas and tabs": EUROPEAN.replace(";", "\t"),
    "decimal commas and spaces": EUROPEAN.replace(";", " "),
    "decimal commas in quotes": CLEAN.text(row=lambda *r: ",".join(f'"{x}"'.replace(".", ",") for x in r)),
    "one decimal comma": TEXT.replace("10,4.2,", '10,"4,2",', 1),
    "thousands commas": CLEAN.text(row=lambda t, v, i: f'"{t:,.0f}",{v},{i}'),
    "thousands points": CLEAN.text(
        "time_s;voltage_mv;current_ma", lambda t, v, i: f"{t:,.0f};{v * 1e3:,.0f};{i * 1e3:,.0f}".replace(",", ".")
    ),
    "thousands spaces": CLEAN.text(row=lambda t, v, i: f"{t:_.0f},{v},{i}".replace("_", "\u202f")),
    "exponents": CLEAN.text(row=lambda t, v, i: f"{t:E},{v:E},{i:E}"),
    "typographic minus": TEXT.replace("-", "−"),
    "bracketed negatives": TEXT.replace("-0.75", "(0.75)"),
    "trailing minus": TEXT.replace("-0.75", "0.75-"),
    "units in cells": CLEAN.text("time,voltage,current", lambda t, v, i: f"{t} s,{v}V,{i * 1e3:.0f} mA"),
    "units that change": TEXT.replace("-0.75", "-750 mA"),
    "title rows": "Discharge test\nVoltage limit,2.5,Current limit,5\n\nStep,Amps,Minutes\n1,2,60\n\n" + TEXT,
    "excel's separator line": "sep=;\n" + EUROPEAN,
    "commented header": "# " + TEXT,
    "units row": "Time,Voltage,Current\nms,mV,[mA]\n"
    + CLEAN.text(None, lambda *r: ",".join(f"{x * 1e3:.0f}" for x in r)),
    "group row": "Clock,Battery,\n" + TEXT,
    "header cell of two lines": '"Time\n(s)","Voltage\n(V)","Current\n(A)"\n' + BODY,
    "empty rows": TEXT.replace("\n", "\n\n,,\n   \n"),
    "trailing separators": TEXT.replace("\n", ",\n"),
    "data with a trailing separator": LINES[0] + BODY.replace("\n", ",\n"),
    "footer": TEXT + "\nAverage,3.7,2.0\nEnd of test\n",
    "repeated header": "".join(LINES[:100]) + "\ufeff" + LINES[0] + "".join(LINES[100:]),
    "cut-off last line": TEXT + "3630,2.",
    "lines quoted whole": "[Data]\n" + "".join(f'"{line}"\n' for line in TEXT.splitlines()),
    "quoted cells in lines quoted whole": CLEAN.text(f'"{HEADER},note";;', lambda t, v, i: f'"{t},{v},{i},""a, b""";;'),
    "other order and columns": CLEAN.text(",note,current_a,voltage_v,time_s", lambda t, v, i: f'7,"a, b",{i},{v},{t}'),
}


@pytest.mark.parametrize("kind", SAME)
def test_reads_as_the_clean_file(tmp_path, kind):
    assert_same(read(tmp_path, SAME[kind]))


@pytest.mark.parametrize(
    "header",
    [
        "TIME_S,VOLTAGE_V,CURRENT_A",
        "Time (s) ,Voltage [V],Current/A",
        "t,U,I",
        "Seconds,Volts,Amps",
        "elapsedTime,batteryVoltage,batteryCurrent",
        "Zeit [s],Spannung [V],Strom [A]",
        "Aika (s),Jännite (V),Virta (A)",
        "current_time,vbat,ibat",
        "Time,Voltage_measured,Current_measured",
    ],
)
def test_names(tmp_path, header):
    assert_same(read(tmp_path, CLEAN.text(header)))


@pytest.mark.parametrize(
    "decoy",
    [
        "Step Time (s)",
        "time_remaining",
        "Voltage_load",
        "VoltR",
        "Cell Voltage",
        "Current limit",
        "Charge (mAh)",
        "v_x",
    ],
)
def test_a_lookalike_column_is_passed_over(tmp_path, decoy):
    assert_same(read(tmp_path, CLEAN.text(f"{decoy},Time,Voltage,Current", lambda t, v, i: f"3.3,{t},{v},{i}")))


def with_summaries(header, sample, summary):
    return CLEAN.text(header, lambda t, v, i: sample(t, v, i) + f"\n{summary}" * (t % 200 == 100))


def elapsed(t):
    return f"{23 + t // 3600:.0f}:{t // 60 % 60:02.0f}:{t % 60:02.0f}"


NESTED = "Cycle,Charge (Ah),Efficiency\n,Step,Type,Step Time,Ah,Wh\n,,Row,Total Time,Current(A),Voltage(V),Power(W)"
SUMMARISED = {
    "steps": with_summaries(NESTED, lambda t, v, i: f",,7,{elapsed(t)},{i},{v},1", ",3,Rest,00:05:00,0.2,1.1"),
    "steps, padded": with_summaries(NESTED, lambda t, v, i: f",,7,{elapsed(t)},{i},{v},1", ",3,Rest,00:05:00,0.2,1.1,"),
    "cycles": with_summaries(NESTED, lambda t, v, i: f",,7,{elapsed(t)},{i},{v},1", "18,0.27,98.4,1.2,00:34:46,3.9"),
    "subtotals": with_summaries(f"step,{HEADER}", lambda t, v, i: f"1,{t},{v},{i}", "Step 1 Total,205,3.9,2"),
}


@pytest.mark.parametrize("kind", SUMMARISED)
def test_summary_rows_are_left_out_and_told(tmp_path, kind):
    log = read(tmp_path, SUMMARISED[kind])
    assert_same(log)
    assert noted(log, "left out: 18 summary rows")


def test_a_sample_with_failed_readings_is_no_summary(tmp_path):
    content = CLEAN.text(f"{HEADER},a,b,c", lambda t, v, i: f"{t},{v},{i}," + ("1,2,3" if t % 100 else "ERR,ERR"))
    assert_same(read(tmp_path, content))


def test_bytes_are_read_by_their_content_and_the_name_is_only_a_label():
    log = read_log_bytes(TEXT.encode(), "flight.xlsx")
    assert_same(log)
    assert log.name == "flight.xlsx"


def test_a_table_with_no_header_takes_column_numbers(tmp_path):
    with pytest.raises(LogError, match=r"no header.*--time-column.*1: 0, 2: 4.2"):
        read(tmp_path, BODY)
    assert_same(read(tmp_path, BODY, time_column="1", voltage_column="2", current_column="3"))


def test_two_likely_columns_are_a_question(tmp_path):
    text = CLEAN.text("time_s,Voltage 1,Voltage 2,current_a", lambda t, v, i: f"{t},12.6,{v},{i}")
    with pytest.raises(LogError, match=r'"Voltage 1".*"Voltage 2".*--voltage-column'):
        read(tmp_path, text)
    assert_same(read(tmp_path, text, voltage_column="voltage 2"))


def test_a_comma_that_could_mark_thousands_is_a_question(tmp_path):
    text = "time_s\tvoltage_v\tcurrent_a\n0\t4,101\t1,500\n10\t4,002\t1,500\n"
    with pytest.raises(LogError, match=r'"1,500" on line 2.*--decimal'):
        read(tmp_path, text)
    assert read(tmp_path, text, decimal="comma").voltage_v.tolist() == [4.101, 4.002]


def test_names_in_another_code_page_need_the_encoding(tmp_path):
    data = CLEAN.text("时间,电压,电流").encode("gbk")
    with pytest.raises(LogError, match="--encoding"):
        read(tmp_path, data)
    assert_same(read(tmp_path, data, encoding="gbk"))


@pytest.mark.parametrize(
    ("cell", "told"), [("", 0), ("NaN", 0), ("#N/A", 0), ("inf", 1), ("about 4", 1), ("4.1.2", 1), ("0", 1)]
)
def test_a_bad_cell_is_unknown_and_costs_nothing_else(tmp_path, cell, told):
    log = read(tmp_path, TEXT.replace("10,4.2,", f"10,{cell},", 1))
    np.testing.assert_array_equal(log.voltage_v, np.r_[4.2, np.nan, CLEAN.voltage_v[2:]])
    assert noted(log, "taken as unknown: 1") == told


@pytest.mark.parametrize(
    ("content", "options", "cause"),
    [
        ("", {}, "it is empty"),
        (HEADER, {}, "a header, but no rows of numbers"),
        ("Dear reader", {}, "no rows of numbers"),
        ("".join(LINES[:2]), {}, "fewer than two rows"),
        (HEADER + "\n0,4\n", {}, "fewer than two rows"),
        (HEADER + "\n0,4.1,2\nend,4,2\n", {}, "fewer than two of its rows have a time"),
        (b"PK\x03\x04....", {}, "damaged workbook or zip archive"),
        (gzip.compress(TEXT.encode())[:100], {}, "damaged gzip"),
        (TEXT.replace(".", ","), {}, "more than the table's 3 columns"),
        (TEXT.replace("\n50,", '\n"50,'), {}, "line 7 opens a quotation mark"),
        (TEXT + "time_s,current_a,voltage_v\n3630,2,3.0\n", {}, "line 365 starts another table"),
        (TEXT + "time_s,voltage_v,current_ma\n3630,3.0,2000\n", {}, "line 365 starts another table"),
        (CLEAN.text("time_s,voltage_v,speed"), {}, "--current-column.*3: speed"),
        (CLEAN.text(row=lambda t, v, i: f"{t},{v},high"), {}, '"high" on line 2, not a number'),
        (TEXT, {"voltage_column": "9"}, "--voltage-column 9 matches no single column"),
        (TEXT, {"current_column": "2"}, "already read as something else"),
        (TEXT, {"encoding": "klingon"}, "--encoding klingon"),
        (TEXT, {"time_unit": "weeks"}, "--time-unit weeks is not one of s, ms"),
        (TEXT, {"topic": "/battery"}, "not a ROS bag"),
        (TEXT, {"sheet": "1"}, "not a workbook"),
        (TEXT, {"instance": "1"}, "no column is named Instance"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 50 else "",
)
def test_a_refusal_names_the_file_and_the_cause(tmp_path, content, options, cause):
    with pytest.raises(LogError, match=f"^log.csv: .*{cause}"):
        read(tmp_path, content, **options)


SCRAPS = st.sampled_from([*'\n,;\t"-.:e[]() 09\0', "nan", "1e308", "1e-320", "12:30:00", "2024-01-02 ", "V", "²", "٣"])


@settings(derandomize=True, max_examples=300, deadline=None)
@given(st.lists(st.tuples(st.integers(0, 200), st.integers(0, 30), SCRAPS), max_size=6))
def test_a_damaged_file_gives_a_sound_log_or_a_clear_error(tmp_path_factory, edits):
    text = "".join(LINES[:14])
    for start, length, scrap in edits:
        text = text[:start] + scrap + text[start + length :]
    try:
        log = read(tmp_path_factory.getbasetemp(), text)
    except LogError:
        return
    assert (np.diff(log.time_s) > 0).all()
    for discharge in log.discharges():
        assert not np.isinf(discharge.samples(discharge.steadier_load()).rows).any()
