"""Files as real tools wrote them."""

import numpy as np
import pytest

from prognoser.logs import LogOptions, read_log
from tests.logs.clean import assert_same, noted
from tests.measured import measured

pytestmark = pytest.mark.usefixtures("unconfined")


def export(name):
    return read_log(measured(f"exports/{name}"))


# The expected rows were read from the files themselves.
@pytest.mark.parametrize(
    ("name", "rows", "last"),
    [
        ("amovfly_mavros_R_P200Random_1.csv", 2921, (1728999487.78, 13.3840007782, 0)),
        ("ardupilot_log171_CURR.csv", 2384, (254.071, 14.94, 21.18)),
        ("ardupilot_flight.tlog", 2868, (1436057055.279204, 10.617, 0.71)),
        ("biologic_btlab_CA1.txt", 1397, (139.52401, 3.48545, 0.89983)),
        ("bitrode_nissan_leaf_hppc_25C.csv", 13248, (58968.2, 3.0, 10)),
        ("maccor_milliamps.txt", 55, (3240, 1.8533608, 0)),
        ("novonix_quoted_lines.csv", 62, (63.52, 0.13722624, 0)),
        ("px4_fmu_v5_test.ulg", 46, (12.068262, 14.013802, 0)),
        ("px4_fmu_v5_test_battery_status_0.csv", 46, (12.068262, 14.013802, 0)),
    ],
)
def test_real_exports(name, rows, last):
    log = export(name)
    assert len(log) == rows
    assert (log.time_s[-1], log.voltage_v[-1], log.current_a[-1]) == pytest.approx(last, rel=1e-12, abs=1e-5)
    assert len(log.discharges()) == 1


def test_a_real_cycler_log_with_no_header():
    options = LogOptions(time_column="2", current_column="9", voltage_column="10")
    discharges = read_log(measured("exports/bitrode_nissan_leaf_3C.csv"), options).discharges()
    assert [d.current_a.max() for d in discharges] == pytest.approx([91.8] * 5, abs=0.1)
    assert [d.voltage_v.min() for d in discharges] == pytest.approx([3.0] * 5, abs=0.01)


def test_a_dataflash_log_reads_as_mavlogdumps_table_of_it():
    assert_same(export("ardupilot_log171.bin"), export("ardupilot_log171_CURR.csv"))


def test_a_real_link_with_a_reboot():
    log = export("ardupilot_flight.tlog")
    assert noted(log, "rebooted at 1436056257 s")
    assert not noted(log, "left out")


def test_maccors_minutes():
    (discharge,) = export("maccor_minutes.txt").discharges()
    ended = discharge.until_cutoff(1.5)
    assert np.trapezoid(ended.current_a, ended.time_s) / 3600 == pytest.approx(0.00225, abs=0.00001)


def test_newares_summary_rows():
    log = export("neware_summary_rows.csv")
    assert np.ptp(log.time_s) == 5125
    assert not noted(log, "gap")
    assert noted(log, "6 summary rows")
    assert (log.voltage_v.min(), log.voltage_v.max()) == pytest.approx((3.9, 4.7), abs=0.01)


def test_newares_clock_that_starts_again_at_each_step():
    log = export("neware_step_clock.csv")
    assert np.ptp(log.time_s) == 72_300
    assert np.trapezoid(log.current_a.clip(0), log.time_s) / 3.6 == pytest.approx(2.010, abs=0.001)


def test_a_ups_logs_millivolts():
    log = export("ups_millivolts.csv")
    assert (len(log), np.ptp(log.time_s), log.voltage_v[0]) == (2896, 14_833, 4.138)
    assert np.trapezoid(log.power_w, log.time_s) / 3600 == pytest.approx(33.59, abs=0.01)


def test_a_simulation_at_17_times_the_recorders_speed():
    log = read_log(measured("sitl/arducopter-17x-wall-stamps.tlog"))
    assert log.until_cutoff(10.2).time_s[-1] == pytest.approx(265.1, abs=0.3)
    assert np.trapezoid(log.current_a, log.time_s) / 3600 == pytest.approx(2.1, abs=0.05)
