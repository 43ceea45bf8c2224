"""A vehicle's motion, from each format of log."""

import struct

import numpy as np
import pytest
from pymavlink import mavutil
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

import prognoser
from prognoser.logs import LogError, LogOptions, read_log
from prognoser.store.telemetry.fingerprints import log_digest, prefix_digests
from tests.logs import writers
from tests.logs.clean import CLEAN, HEADER, Table, assert_same, noted, read
from tests.measured import measured

pytestmark = pytest.mark.usefixtures("unconfined")

SHORT = Table(CLEAN.time_s[:60] / 10, CLEAN.voltage_v[:60], CLEAN.current_a[:60])
# Reports of motion come between the battery's readings, and stop for ten seconds.
REPORTED_S = [t + 0.25 for t in np.arange(-1, 60, 0.5).tolist() if not 30 <= t < 40]
UNREPORTED = (SHORT.time_s >= 30) & (SHORT.time_s <= 40)
ARMED_S = 9.25


def place(t):
    """Eastwards over the 180th meridian, and up."""
    return -35 + 2e-5 * t, (179.9995 + 4e-5 * t + 180) % 360 - 180, 580 + t


def assert_flown(log, *, wind=True):
    assert_same(log, SHORT, start_s=log.time_s[0], within_s=1e-6)
    expected = dict(zip(("latitude_deg", "longitude_deg", "altitude_m"), place(SHORT.time_s), strict=True))
    expected |= {"wind_east_mps": 3.0, "wind_north_mps": -4.0} if wind else {}
    assert log.extras.keys() == {*expected, "on_job"}
    for name, values in expected.items():
        within = 2e-7 if name.endswith("deg") else 0.011
        np.testing.assert_allclose(log.extras[name], np.where(UNREPORTED, np.nan, values), rtol=0, atol=within)
    np.testing.assert_array_equal(log.extras["on_job"], SHORT.time_s > ARMED_S)


def table(header, cells):
    return CLEAN.text(f"{HEADER},{header}", lambda t, v, i: f"{t:.0f},{v},{i},{cells}")


@pytest.mark.parametrize(
    ("header", "cells", "expected"),
    [
        (
            "east_m,north_m,up_m,payload_kg,on_job",
            "1,2,3,0.5,1",
            {"east_m": 1, "north_m": 2, "up_m": 3, "payload_kg": 0.5, "on_job": 1},
        ),
        ("speed (km/h),speed_mps", "36,7", {"speed_mps": 7}),
        ("Velocity [km/h],Elevation [m],Motor speed [km/h]", "36,500,9", {"speed_mps": 10, "up_m": 500}),
        (
            "home_lat,home_lon,OSD.latitude,OSD.longitude,OSD.height [ft],OSD.hSpeed [MPH]",
            "1,1,47,8,100,5",
            {"latitude_deg": 47, "longitude_deg": 8, "altitude_m": 30.48},
        ),
        (
            "GLOBAL_POSITION_INT.lat,GLOBAL_POSITION_INT.lon,GLOBAL_POSITION_INT.alt",
            "470000000,-85000000,584070",
            {"latitude_deg": 47, "longitude_deg": -8.5, "altitude_m": 584.07},
        ),
        ("gnss_lat,gnss_lon,gnss_alt", "47,350,12", {"latitude_deg": 47, "longitude_deg": -10, "altitude_m": 12}),
        ("GSpd(kts),Payload (g),isArmed", "10,250,True", {"speed_mps": 5.1444, "payload_kg": 0.25, "on_job": 1}),
        ("wind_east (m/s),wind_north (m/s),wind speed (m/s)", "3,-4,5", {"wind_east_mps": 3, "wind_north_mps": -4}),
        ("lat,lon,alt,east_m,north_m", "0,0,0,5,6", {"east_m": 5, "north_m": 6}),
        ("lat,x,y,armed,speed_mps", "47,1,2,false,", {}),
    ],
)
def test_columns_by_their_names_and_units(tmp_path, header, cells, expected):
    log = read(tmp_path, table(header, cells))
    assert_same(log)
    assert {name: np.unique(values).item() for name, values in log.extras.items()} == pytest.approx(expected)


@pytest.mark.parametrize(
    ("header", "cells", "note"),
    [
        ("speed", "900", '"speed", which names no unit'),
        ("lat,lon", "4703.12,812.5", "not in degrees"),
        ("speed_mps", "fast", 'which has "fast" on line 2'),
        ("Height (mm)", "65", "no place or speed"),
    ],
)
def test_a_doubtful_column_is_left_out_with_a_note(tmp_path, header, cells, note):
    log = read(tmp_path, table(header, cells))
    assert not log.extras and noted(log, note)


def test_the_flag_names_columns_or_leaves_motion_out(tmp_path):
    text = table("x,y (cm),speed_mps", "1,200,3")
    assert {k: v[0] for k, v in read(tmp_path, text, motion="north_m=x, east_m=5").extras.items()} == {
        "east_m": 2,
        "north_m": 1,
        "speed_mps": 3,
    }
    assert not read(tmp_path, text, motion="none").extras
    for flag, cause in [("x", "FIELD=COLUMN"), ("up_m=z", "--motion z matches no single column")]:
        with pytest.raises(LogError, match=cause):
            read(tmp_path, text, motion=flag)


def test_motion_goes_with_its_row_and_changes_no_reading_or_digest(tmp_path):
    rows = [f"{t:.0f},{v},{i},{t + copy:.0f},0" for t, v, i in reversed(CLEAN.rows()) for copy in (1, 0)]
    text = "\n".join([f"{HEADER},east_m,north_m", *rows])
    log, plain = read(tmp_path, text), read(tmp_path, text, motion="none")
    assert_same(log)
    samples = log[5:].samples("power_w")
    np.testing.assert_array_equal(samples.extras["east_m"], CLEAN.time_s[5:])
    assert log_digest([samples]) == log_digest([plain[5:].samples("power_w")])
    assert prefix_digests(samples) == prefix_digests(plain[5:].samples("power_w"))


def test_the_notebook_gives_motion_in_a_frame_and_takes_it_back():
    log = prognoser.read_log(measured("route-deliveries/2019-04-07_001.csv"))
    written = np.genfromtxt(measured("route-deliveries/2019-04-07_001.csv"), delimiter=",", names=True)
    again = prognoser.read_log(log.to_frame())
    assert list(again.extras) == ["east_m", "north_m", "up_m", "payload_kg"]
    for name, values in again.extras.items():
        np.testing.assert_array_equal(values, written[name])


@pytest.mark.parametrize("wind", [("wind", -36.87, 5, 0), ("wind_cov", 0, -4, 3, 0, 0, 0, 0, 0, 0)])
def test_a_tlog_whose_link_delays_its_positions(tmp_path, wind):
    frames = [(t, writers.battery_status(t, v * 1e3, i * 100)) for t, v, i in SHORT.rows()]
    for k, t in enumerate(REPORTED_S):
        latitude, longitude, altitude = place(t)
        fix = round(1e3 * (t + 9)), round(latitude * 1e7), round(longitude * 1e7), round(altitude * 1e3), *[0] * 5
        late_s = t + 0.2 * (k % 5 == 2)
        frames.append((t, writers.frame(t, "heartbeat", 2, 3, 128 * (t >= ARMED_S), 0, 4)))
        frames += [(t, writers.frame(t, *wind)), (late_s, writers.frame(late_s, "global_position_int", *fix))]
    assert_flown(read(tmp_path, b"".join(frame for _, frame in sorted(frames, key=lambda pair: pair[0]))))


def test_a_recording_at_17_times_real_speed_has_the_speed_and_the_wind_of_its_simulator():
    path = measured("sitl/arducopter-17x-wall-stamps.tlog")
    log, link = read_log(path), mavutil.mavlink_connection(str(path))
    fixes = list(iter(lambda: link.recv_match(type="GLOBAL_POSITION_INT"), None))
    link.close()
    north_mps = np.interp(log.time_s, [m.time_boot_ms / 1e3 for m in fixes], [m.vx / 100 for m in fixes])
    moved_mps = np.gradient(log.extras["latitude_deg"] * 111_319, log.time_s)
    assert np.nanpercentile(np.abs(moved_mps - north_mps), 99) < 0.5 < np.abs(north_mps).mean()
    # SIM_WIND_SPD is 4, and SIM_WIND_DIR is 180: from the south.
    assert [np.nanmean(log.extras[f"wind_{way}_mps"]) for way in ("east", "north")] == pytest.approx([0, 4], abs=0.3)
    # The first armed heartbeat lies between these two ticks of the autopilot's clock.
    assert 41.606 < log.time_s[log.extras["on_job"] == 1][0] < 42.131


@pytest.mark.parametrize("name", ["POS", "GPS"])
def test_dataflash(tmp_path, name):
    layouts = {
        50: (name, "QBBLLe", "TimeUS,I,Status,Lat,Lng,Alt"),
        51: ("XKF2", "QBcc", "TimeUS,C,VWN,VWE"),
        52: ("ARM", "QB", "TimeUS,ArmState"),
    }
    later = Table(SHORT.time_s + 9, SHORT.voltage_v, SHORT.current_a)
    data = writers.dataflash(later) + b"".join(writers.dataflash_format(k, *each) for k, each in layouts.items())
    messages = [(52, ARMED_S, 1), (50, 35, 0, 1, 1, 1, 1), (50, 36, 1, 3, 1, 1, 1)]
    for t in REPORTED_S:
        fix = [round(value * scale) for value, scale in zip(place(t), (1e7, 1e7, 100), strict=True)]
        messages += [(50, t, 0, 3, *fix), (51, t, 0, -400, 300), (51, t, 1, 900, 900)]
    for kind, t, *values in messages:
        data += writers.dataflash_message(kind, layouts[kind][1], round((t + 9) * 1e6), *values)
    assert_flown(read(tmp_path, data))


@pytest.mark.parametrize("name", ["ardupilot_log171.bin", "px4_fmu_v5_test.ulg", "ardupilot_flight.tlog"])
def test_a_real_vehicle_draws_more_while_it_is_armed(name):
    log = read_log(measured(f"exports/{name}"))
    on_job = log.extras["on_job"]
    assert list(log.extras) == ["on_job"]
    assert np.nanmean(log.current_a[on_job == 1]) > np.nanmean(log.current_a[on_job == 0])


def test_ulog_takes_the_earth_before_the_local_frame(tmp_path):
    topics = {
        b"vehicle_local_position": ("fffB", b"float x;float y;float z;bool xy_valid;", lambda t: (t, 2 * t, -5, t > 5)),
        b"wind": ("ff", b"float windspeed_north;float windspeed_east;", lambda t: (-4, 3)),
        b"actuator_armed": ("B", b"bool armed;", lambda t: (t >= ARMED_S,)),
        b"vehicle_global_position": ("ddf", b"double lat;double lon;float alt;", place),
    }
    formats = [name + b":uint64_t timestamp;" + fields for name, (_, fields, _) in topics.items()]
    parts = [writers.ulog(Table(SHORT.time_s + 9, SHORT.voltage_v, SHORT.current_a), formats=formats)]
    for k, (name, (codes, _, values)) in enumerate(topics.items(), 5):
        bodies = [struct.pack(f"<HQ{codes}", k, round((t + 9) * 1e6), *values(t)) for t in REPORTED_S]
        added = writers.ulog_message("A", struct.pack("<BH", 0, k) + name)
        parts.append(added + b"".join(writers.ulog_message("D", body) for body in bodies))
    assert_flown(read(tmp_path, b"".join(parts)))
    indoors = read(tmp_path, b"".join(parts[:-1])).extras
    assert [indoors[name][20] for name in ("east_m", "north_m", "up_m")] == [40, 20, 5]
    assert np.isnan(indoors["east_m"][:6]).all()


def blank(store, kind, **given):
    """A ROS message that is all zeros, but for what is given."""
    empty = {1: lambda about: "" if about[0] == "string" else 0, 2: lambda name: blank(store, name)}
    fields = store.fielddefs[kind][1]
    values = {name: empty.get(node, lambda about: np.zeros(about[1]))(about) for name, (node, about) in fields}
    return store.types[kind](**values | given)


def bag(path, version, batteries, topics):
    store = get_typestore(Stores.ROS1_NOETIC if version == 1 else Stores.ROS2_HUMBLE)
    state = "std_msgs/Header header\nbool connected\nbool armed\nbool guided\nstring mode"
    store.register(get_types_from_msg(state, "mavros_msgs/msg/State"))

    def message(topic, t):
        if topic.endswith("fix"):
            fix = dict(zip(("latitude", "longitude", "altitude"), place(t), strict=True))
            return blank(store, "sensor_msgs/msg/NavSatFix", **fix)
        if topic.endswith("state"):
            header = blank(store, "std_msgs/msg/Header", frame_id="base")
            return blank(store, "mavros_msgs/msg/State", header=header, connected=True, armed=t >= ARMED_S)
        odometry = blank(store, "nav_msgs/msg/Odometry")
        odometry.pose.pose.position.x = len(topic) * t
        return odometry

    rows = [(name, row[0], writers.battery_state(store, *row)) for name in batteries for row in SHORT.rows()]
    rows += [(topic, t, message(topic, t)) for topic in topics for t in REPORTED_S]
    with rosbag1.Writer(path) if version == 1 else rosbag2.Writer(path, version=9) as writer:
        kinds = {topic: each.__msgtype__ for topic, _, each in rows}
        connections = {topic: writer.add_connection(topic, kind, typestore=store) for topic, kind in kinds.items()}
        serialize = store.serialize_ros1 if version == 1 else store.serialize_cdr
        for topic, t, each in sorted(rows, key=lambda row: row[1]):
            writer.write(connections[topic], writers.UNIX_S * 10**9 + round(t * 1e9), serialize(each, kinds[topic]))
    return path


@pytest.mark.parametrize("version", [1, 2])
def test_a_bag_gives_its_fix_or_the_topic_that_is_named(tmp_path, version):
    path = bag(tmp_path / "a.bag", version, ["/mavros/battery"], ["/mavros/fix", "/mavros/state", "/odom"])
    assert_flown(read_log(path), wind=False)
    assert read_log(path, LogOptions(motion="odom")).extras["east_m"][20] == pytest.approx(100)


def test_a_robot_is_never_given_the_motion_of_another(tmp_path):
    path = bag(tmp_path / "a", 2, ["/a/battery", "/bb/battery", "/c/battery"], ["/a/odom", "/bb/odom"])
    found = [read_log(path, LogOptions(topic=f"/{robot}/battery")).extras for robot in ("a", "bb", "c")]
    assert [each["east_m"][10] for each in found[:2]] == pytest.approx([70, 80]) and not found[2]
