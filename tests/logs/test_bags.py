"""ROS 1 and ROS 2 bags."""

import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from prognoser.logs import LogError, LogOptions, read_log
from tests.logs.clean import CLEAN, STEADY, Table, assert_same, noted, read
from tests.logs.writers import BATTERY_STATE, UNIX_S, mcap, ros1_bag, ros2_folder, typestore

pytestmark = pytest.mark.usefixtures("unconfined")

ONE = {"/battery": CLEAN}
# The fields of sensor_msgs/BatteryState up to ROS Melodic.
MELODIC = (
    "Header header,float32 voltage,float32 current,float32 charge,float32 capacity,float32 design_capacity,"
    "float32 percentage,uint8 power_supply_status,uint8 power_supply_health,uint8 power_supply_technology,"
    "bool present,float32[] cell_voltage,string location,string serial_number"
)


def part(rows):
    return Table(CLEAN.time_s[rows], CLEAN.voltage_v[rows], CLEAN.current_a[rows])


def assert_whole(log, start_s=UNIX_S):
    assert_same(log, start_s=start_s, within_s=1e-6)
    assert not noted(log, "left out")


@pytest.mark.parametrize("compression", [None, "BZ2", "LZ4"])
def test_ros1(tmp_path, compression):
    assert_whole(read(tmp_path, ros1_bag(tmp_path, ONE, compression)))


def test_ros1_before_the_message_had_a_temperature(tmp_path):
    store = get_typestore(Stores.EMPTY)
    store.register({"std_msgs/msg/Header": typestore(Stores.ROS1_NOETIC).fielddefs["std_msgs/msg/Header"]})
    store.register(get_types_from_msg(MELODIC.replace(",", "\n"), BATTERY_STATE))
    assert_whole(read(tmp_path, ros1_bag(tmp_path, ONE, store=store)))


@pytest.mark.parametrize("compression", ["NONE", "LZ4", "ZSTD"])
def test_mcap(tmp_path, compression):
    assert_whole(read(tmp_path, mcap(CLEAN, compression=compression)))


@pytest.mark.parametrize(
    ("storage", "compression"), [("SQLITE3", None), ("SQLITE3", "FILE"), ("SQLITE3", "MESSAGE"), ("MCAP", None)]
)
def test_a_ros2_bag_as_a_folder_as_its_file_and_zipped(tmp_path, storage, compression):
    folder = ros2_folder(tmp_path / "drive", ONE, storage, compression)
    log = read_log(folder)
    assert_whole(log)
    assert log.name == folder.name
    assert_whole(read_log(next(folder.glob("drive*"))))
    assert_whole(
        read(tmp_path, Path(shutil.make_archive(tmp_path / "zipped", "zip", tmp_path, folder.name)).read_bytes())
    )


def test_a_damaged_chunk_costs_only_its_own_messages(tmp_path):
    data = bytearray(mcap(CLEAN, compression="NONE"))
    data[data.index(np.float32(CLEAN.voltage_v[100]).tobytes())] ^= 1
    log = read(tmp_path, bytes(data))
    assert_same(log, part(np.isin(CLEAN.time_s, log.time_s.round() - UNIX_S)), start_s=UNIX_S, within_s=1e-6)
    assert 250 < len(log) < len(CLEAN.time_s)
    assert noted(log, "damaged")


def test_the_parts_of_a_split_bag_are_joined_in_order(tmp_path):
    for number, rows in {1: slice(100), 2: slice(100, 200), 10: slice(200, None)}.items():
        (tmp_path / f"drive_{number}.mcap").write_bytes(mcap(part(rows)))
    log = read_log(tmp_path)
    assert_whole(log)
    assert not noted(log, "sorted")


def test_messages_that_a_killed_recorder_left_in_its_journal_are_read(tmp_path):
    path = next(ros2_folder(tmp_path / "drive", ONE).glob("*.db3"))
    with closing(sqlite3.connect(path, isolation_level=None)) as database:
        database.execute("CREATE TEMP TABLE late AS SELECT * FROM messages WHERE id > 100")
        database.execute("DELETE FROM messages WHERE id > 100")
        database.execute("PRAGMA journal_mode = WAL")
        database.execute("INSERT INTO messages SELECT * FROM late")
        left = shutil.copytree(path.parent, tmp_path / "left #1?")
    assert_whole(read_log(left))


def test_several_topics_are_a_question(tmp_path):
    topics = {"/left/battery": STEADY, "/right/battery": CLEAN}
    (tmp_path / "one.bag").write_bytes(ros1_bag(tmp_path, topics))
    for path in (tmp_path / "one.bag", ros2_folder(tmp_path / "two", topics)):
        with pytest.raises(LogError, match="topics /left/battery, /right/battery; choose one with --topic"):
            read_log(path)
        with pytest.raises(LogError, match="--topic /battery is not among"):
            read_log(path, LogOptions(topic="/battery"))
        assert_whole(read_log(path, LogOptions(topic="right/battery")))


@pytest.mark.parametrize("field", ["serial_number", "location"])
def test_several_packs_on_one_topic_are_a_question(tmp_path, field):
    data = mcap(CLEAN, lambda t, v, i: {field: "A.1" if t < 1000 else "B.2"})
    with pytest.raises(LogError, match=r"batteries A\.1, B\.2; choose one with --instance"):
        read(tmp_path, data)
    assert_same(read(tmp_path, data, instance="B.2"), part(slice(100, None)), start_s=UNIX_S, within_s=1e-6)
    assert_whole(read(tmp_path, data, instance_column="none"))


@pytest.mark.parametrize(("stamp_s", "start_s"), [(lambda t: 0, UNIX_S + 1), (lambda t: 5, UNIX_S + 1), (float, 0)])
def test_stamps_that_are_unset_stuck_or_simulated(tmp_path, stamp_s, start_s):
    assert_whole(read(tmp_path, mcap(CLEAN, lambda t, v, i: {"stamp_s": stamp_s(t)})), start_s)


def test_nan_is_unknown_and_cells_and_temperature_pass_through(tmp_path):
    def fields(t, v, i):
        return {"cell_voltage": [v, 4], "temperature": 25.5, "voltage": np.nan, "current": np.nan if t == 70 else -i}

    log = read(tmp_path, mcap(CLEAN, fields))
    np.testing.assert_array_equal(log.current_a, np.where(CLEAN.time_s == 70, np.nan, CLEAN.current_a))
    np.testing.assert_array_equal(log.cell_voltages_v[:, 0], CLEAN.voltage_v)
    np.testing.assert_array_equal(log.voltage_v, CLEAN.voltage_v + 4)
    assert set(log.temperature_c) == {25.5}


@pytest.mark.parametrize("cells", [[np.nan] * 4, [0] * 4, [4.1], [4.1, 65.535]])
def test_cells_that_were_not_measured_are_no_cells(tmp_path, cells):
    log = read(tmp_path, mcap(CLEAN, lambda t, v, i: {"cell_voltage": cells}))
    assert_whole(log)
    assert log.cell_voltages_v is None


def test_what_is_no_bag_of_batteries_says_what_it_is(tmp_path):
    with pytest.raises(LogError, match="folder with no ROS bag"):
        read_log(tmp_path)
    with pytest.raises(LogError, match="no sensor_msgs/BatteryState messages; its topics are of the types std_msgs"):
        read_log(ros2_folder(tmp_path / "drive", {}))
    with closing(sqlite3.connect(tmp_path / "other.db3")) as database:
        database.execute("CREATE TABLE other (x)")
    with pytest.raises(LogError, match="an SQLite database, but not a ROS 2 bag"):
        read_log(tmp_path / "other.db3")


def test_ros1_bags_in_one_folder_are_not_joined(tmp_path):
    (tmp_path / "other.bag").write_bytes(ros1_bag(tmp_path, ONE))
    with pytest.raises(LogError, match="2 files that are not the parts of one ROS 2 bag"):
        read_log(tmp_path)
