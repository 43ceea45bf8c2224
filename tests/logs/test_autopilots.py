"""ArduPilot's DataFlash logs, ground stations' .tlog files and PX4's ULog."""

import numpy as np
import pytest
from pymavlink import DFReader

from prognoser.logs import LogError
from tests.logs.clean import CLEAN, STEADY, Table, assert_same, noted, read, write
from tests.logs.writers import (
    UNIX_S,
    battery_status,
    dataflash,
    dataflash_format,
    dataflash_message,
    frame,
    system_status,
    tlog,
    ulog,
)

pytestmark = pytest.mark.usefixtures("unconfined")

HUNDREDTHS = Table(CLEAN.time_s, CLEAN.voltage_v.round(2), CLEAN.current_a)
OVER_65_V = Table(CLEAN.time_s, (CLEAN.voltage_v * 18).round(2), CLEAN.current_a)


def test_dataflash_reads_as_the_clean_file_and_as_pymavlink_reads_it(tmp_path):
    log = read(tmp_path, dataflash(CLEAN))
    assert_same(log)
    assert not noted(log, "left out")
    reference = DFReader.DFReader_binary(str(write(tmp_path, dataflash(CLEAN))))
    with reference.filehandle:
        theirs = [(m.Volt, m.Curr, m.Temp) for m in iter(lambda: reference.recv_match(type="BAT"), None)]
    np.testing.assert_allclose(np.column_stack([log.voltage_v, log.current_a, log.temperature_c]), theirs, rtol=1e-6)


@pytest.mark.parametrize(
    ("name", "codes", "clock", "per_s", "scale", "instance"),
    [
        ("CURR", "Ihh", "TimeMS", 1e3, lambda x: round(x * 100), "0"),
        ("CURR", "Qff", "TimeUS", 1e6, float, "0"),
        ("CUR2", "Qff", "TimeUS", 1e6, float, "1"),
        ("BAT2", "Qff", "TimeUS", 1e6, float, "1"),
    ],
)
def test_the_messages_of_older_firmware(tmp_path, name, codes, clock, per_s, scale, instance):
    data = dataflash_format(9, name, codes, f"{clock},Volt,Curr")
    data += b"".join(dataflash_message(9, codes, int(t * per_s), scale(v), scale(i)) for t, v, i in HUNDREDTHS.rows())
    assert_same(read(tmp_path, data, instance=instance), HUNDREDTHS)


def test_firmware_too_old_to_log_a_time(tmp_path):
    with pytest.raises(LogError, match="its battery messages have no time"):
        read(tmp_path, dataflash_format(9, "CURR", "hh", "Volt,Curr") + dataflash_message(9, "hh", 1200, 50) * 9)


def test_mission_planners_text_log(tmp_path):
    head = "FMT, 128, 89, FMT, BBnNZ, Type,Length,Name,Format,Columns\n"
    head += "FMT, 40, 24, BAT, QBfff, TimeUS,Inst,Volt,VoltR,Curr"
    text = CLEAN.text(head, lambda t, v, i: f"POWR, {t * 1e6:.0f}, 5, 5, 0, 0\nBAT, {t * 1e6:.0f}, 0, {v}, 70, {i}")
    assert_same(read(tmp_path, text))


def test_bytes_lost_inside_a_dataflash_log_cost_only_their_message(tmp_path):
    data = dataflash(CLEAN)
    inside = data.index(dataflash_message(40, "Q", 1000 * 10**6)) + 13
    log = read(tmp_path, data[:inside] + data[inside + 2 :])
    kept = CLEAN.time_s != 1000
    assert_same(log, Table(CLEAN.time_s[kept], CLEAN.voltage_v[kept], CLEAN.current_a[kept]))
    assert noted(log, "bytes that are damaged")


def test_a_dataflash_message_of_no_length_is_passed_over(tmp_path):
    assert_same(read(tmp_path, dataflash_format(7, "LOOP", "", "", length=0) + b"\xa3\x95\x07" + dataflash(CLEAN)))


@pytest.mark.parametrize(
    ("table", "how"),
    [
        (CLEAN, {}),
        (OVER_65_V, {}),
        (CLEAN, {"signed": True}),
        (CLEAN, {"version": 1}),
        (CLEAN, {"write": system_status, "version": 1}),
    ],
)
def test_tlog(tmp_path, table, how):
    log = read(tmp_path, tlog(table, **how))
    assert_same(log, table, start_s=UNIX_S)
    assert log.temperature_c is None
    assert not noted(log, "left out")


@pytest.mark.parametrize("message", [battery_status, system_status])
def test_mavlinks_marks_for_unknown(tmp_path, message):
    rows = [message(t, 65535 if t == 50 else v * 1e3, -1 if t == 70 else i * 100) for t, v, i in CLEAN.rows()]
    log = read(tmp_path, b"".join(rows))
    np.testing.assert_array_equal(log.voltage_v, np.where(CLEAN.time_s == 50, np.nan, CLEAN.voltage_v))
    np.testing.assert_array_equal(log.current_a, np.where(CLEAN.time_s == 70, np.nan, CLEAN.current_a))


def test_a_vehicle_with_no_current_sensor_is_not_sent_looking_for_another_column(tmp_path):
    with pytest.raises(LogError, match=r"so the current was not measured$"):
        read(tmp_path, b"".join(system_status(t, v * 1e3, -1) for t, v, _ in CLEAN.rows()))


def test_a_gimbals_battery_is_not_mixed_in(tmp_path):
    rows = [
        battery_status(t, v * 1e3, i * 100, cdegc=2550) + battery_status(t + 1, 8000, 30, sender=(1, 154))
        for t, v, i in CLEAN.rows()
    ]
    log = read(tmp_path, b"".join(rows))
    assert_same(log, start_s=UNIX_S)
    assert set(log.temperature_c) == {25.5}
    assert noted(log, "left out: the battery of component 154")


def test_an_autopilot_with_an_unusual_number_is_known_by_its_heartbeat(tmp_path):
    data = tlog(CLEAN, sender=(1, 50))
    with pytest.raises(LogError, match=r"no SYS_STATUS or BATTERY_STATUS messages from an autopilot"):
        read(tmp_path, data)
    assert_same(read(tmp_path, frame(0, "heartbeat", 2, 3, 0, 0, 4, sender=(1, 50)) + data), start_s=UNIX_S)


def test_the_two_battery_messages_are_not_mixed(tmp_path):
    both = [battery_status(t, v * 1e3, i * 100) + system_status(t + 1, 3000, 10) for t, v, i in CLEAN.rows()]
    assert_same(read(tmp_path, b"".join(both)), start_s=UNIX_S)
    asked_for_once = battery_status(-2, 3000, 10) + battery_status(-1, 3000, 10)
    assert_same(read(tmp_path, asked_for_once + tlog(CLEAN, system_status)), start_s=UNIX_S)


def test_time_runs_on_through_a_reboot(tmp_path):
    rows = [
        battery_status(t, v * 1e3, i * 100) + frame(t, "system_time", 0, int(t % 2000 * 1e3))
        for t, v, i in CLEAN.rows()
    ]
    log = read(tmp_path, b"".join(rows))
    assert_same(log, start_s=UNIX_S)
    assert noted(log, f"rebooted at {UNIX_S + 2000} s")


@pytest.mark.parametrize(
    "stamp_s",
    [lambda t: t / 17, lambda t: 3 * t, lambda t: t // 100 * 100, lambda t: t - 3600 * (t > 1005), lambda t: 0],
    ids=["fast", "slow", "in bursts", "set back", "stopped"],
)
def test_stamps_that_stray_give_way_to_the_autopilots_clock(tmp_path, stamp_s):
    def tick(t):
        return frame(stamp_s(t), "system_time", 0, round((20 + t) * 1e3))

    rows = [tick(t - 0.1) + battery_status(stamp_s(t), v * 1e3, i * 100) + tick(t + 0.1) for t, v, i in CLEAN.rows()]
    log = read(tmp_path, b"".join(rows))
    np.testing.assert_allclose(log.time_s, 20 + CLEAN.time_s, atol=0.101)
    np.testing.assert_allclose(log.voltage_v, CLEAN.voltage_v)
    assert noted(log, "timed by its own clock")


def test_the_autopilots_clock_runs_on_through_a_reboot_and_a_stale_message(tmp_path):
    def tick(t):
        return frame(t / 10, "system_time", 0, 0 if t == 1000 else int(t % 2000 * 1e3))

    log = read(tmp_path, b"".join(tick(t) + battery_status(t / 10, v * 1e3, i * 100) for t, v, i in CLEAN.rows()))
    np.testing.assert_allclose(log.time_s, CLEAN.time_s, atol=0.01)


def test_a_frame_with_a_wrong_checksum_is_left_out_and_told(tmp_path):
    spoiled = bytearray(battery_status(-10, 9999, 999))
    spoiled[30] ^= 1
    log = read(tmp_path, bytes(spoiled) + tlog(CLEAN))
    assert_same(log, start_s=UNIX_S)
    assert noted(log, "left out: 1 messages")


def test_ulog(tmp_path):
    log = read(tmp_path, ulog(CLEAN))
    assert_same(log)
    assert not noted(log, "left out")


@pytest.mark.parametrize(
    ("content", "ids", "start_s"),
    [
        (ulog(STEADY, CLEAN), ("0", "1"), 0),
        (dataflash(HUNDREDTHS, CLEAN), ("0", "1"), 0),
        (tlog(STEADY) + tlog(CLEAN, battery=1), ("0", "1"), UNIX_S),
        (tlog(STEADY) + tlog(CLEAN, sender=(2, 1)), ("1:0", "2:0"), UNIX_S),
    ],
    ids=["ulog", "dataflash", "tlog", "tlog of two vehicles"],
)
def test_several_batteries_are_a_question(tmp_path, content, ids, start_s):
    with pytest.raises(LogError, match=f"batteries {', '.join(ids)}; choose one with --instance"):
        read(tmp_path, content)
    with pytest.raises(LogError, match="--instance 7 is not among its batteries"):
        read(tmp_path, content, instance="7")
    assert_same(read(tmp_path, content, instance=ids[1]), start_s=start_s)


@pytest.mark.parametrize(
    ("content", "cause"), [(ulog(), "no battery_status"), (dataflash(), "no BAT or CURR")], ids=["ulog", "bin"]
)
def test_a_log_without_a_battery_says_so(tmp_path, content, cause):
    with pytest.raises(LogError, match=f"it has {cause}"):
        read(tmp_path, content)
