"""What a refusal says is true, and it never asks for a flag that was given."""

import numpy as np
import pytest

from prognoser.learning.evaluation import UnscorableError, to_true_end
from prognoser.logs import LogError
from tests.logs.clean import CLEAN, HEADER, STEADY, Table, assert_same, noted, read

MILLIVOLTS = CLEAN.text(row=lambda t, v, i: f"{t},{v * 1e3:.0f},{i}")
DATES = "time,voltage_v,current_a\n{} 10:00:00,4.1,1\n{} 10:00:00,4.0,1\n"


@pytest.mark.parametrize(
    ("content", "options", "ending"),
    [
        (MILLIVOLTS, {}, "give --voltage-unit cV or mV"),
        (
            MILLIVOLTS,
            {"voltage_unit": "V"},
            "with --voltage-unit V, which is no battery's; it would be one in cV or mV",
        ),
        (CLEAN.text(), {"voltage_unit": "mV"}, "with --voltage-unit mV, which is no battery's; it would be one in V"),
        (
            CLEAN.text(f"{HEADER},cell_0_v,cell_1_v", lambda t, v, i: f"{t},{v},{i},4100,4100"),
            {},
            "cell voltages must be in V",
        ),
        (CLEAN.text(None), {"time_column": "1", "voltage_column": "2"}, "give --current-column by number.*"),
        (CLEAN.text("время,а,б"), {"encoding": "utf-8"}, r"give --time-column\. The columns.*"),
        (CLEAN.text("time_s;voltage_v;current_a", lambda t, v, i: f"{t};{v};{i};1"), {}, "name every column"),
        (DATES.format("13/01/2024", "01/14/2024"), {}, "fit no one order of day and month; use ISO dates"),
        (DATES.format("13/01/2024", "14/01/2024"), {"date_order": "mdy"}, "do not all fit --date-order mdy"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 80 else "",
)
def test_a_refusal_ends_in_advice_that_would_help(tmp_path, content, options, ending):
    with pytest.raises(LogError, match=f"{ending}$"):
        read(tmp_path, content, **options)


@pytest.mark.parametrize("options", [{}, {"voltage_unit": "V"}])
def test_a_half_cell_is_read_since_no_other_unit_fits_it(tmp_path, options):
    table = Table(CLEAN.time_s, (CLEAN.voltage_v / 30).round(5), CLEAN.current_a)
    assert_same(read(tmp_path, table.text(), **options), table)


def test_a_temperature_left_out_does_not_ask_for_the_unit_that_was_given(tmp_path):
    log = read(tmp_path, CLEAN.text(f"{HEADER},Temp", lambda t, v, i: f"{t},{v},{i},25"), temperature_unit="K")
    assert noted(log, "-248.1 C with --temperature-unit K")


def test_the_lowest_voltage_told_is_one_that_the_log_reaches(tmp_path):
    voltage_v = STEADY.voltage_v.copy()
    voltage_v[[50, 100]] = 0.4, 2.2  # A dropout and a glitch.
    log = read(tmp_path, Table(STEADY.time_s, voltage_v, STEADY.current_a).text())
    lowest_v = STEADY.voltage_v.min()
    assert lowest_v < np.quantile(STEADY.voltage_v, 0.005) - 0.03
    with pytest.raises(UnscorableError, match=f"it falls to about {lowest_v} V"):
        to_true_end(log, 2.5, series=1)
    assert len(to_true_end(log, lowest_v, series=1)) == len(log)
