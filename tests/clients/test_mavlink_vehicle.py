"""From frames to samples: units, unknown marks and the vehicle's clock."""

from functools import partial

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from prognoser_client.mavlink.fleet import Fleet
from prognoser_client.mavlink.frames import Codec
from prognoser_client.mavlink.vehicle import Vehicle
from tests.clients.cell import samples
from tests.clients.flights import UNKNOWN, Autopilot, tlog
from tests.measured import measured

PILOT = Autopilot()
READING = PILOT.battery([4000])


def read(*frames, system=None, **options):
    fleet = Fleet(partial(Vehicle, **{"send": "current", **options}), [system] if system else [], several=False)
    heard = ((fleet.vehicle_of(message), message) for message in Codec().messages(b"".join(frames)))
    return [{"boot": vehicle.boots, **s} for vehicle, message in heard if vehicle for s in vehicle.read(message)]


def times(*frames):
    return [(sample["boot"], sample["time_s"]) for sample in read(*frames)]


@pytest.mark.parametrize(
    ("frame", "expected"),
    [
        (PILOT.battery([4100, 4000, 3900], 1234), {"voltage_v": 12.0, "current_a": 12.34}),
        (PILOT.battery([65534, 9466], -250), {"voltage_v": 75.0, "current_a": -2.5}),
        (PILOT.battery([4000] * 10, ext=(4000, 4000, 0, 0)), {"voltage_v": 48.0, "current_a": 2.0}),
        (PILOT.battery([4000], ext=[UNKNOWN] * 4), {"voltage_v": 4.0, "current_a": 2.0}),
        (PILOT.battery([], 0), {"current_a": 0.0}),
        (PILOT.battery([4000], -1, temperature=-550), {"voltage_v": 4.0, "temperature_c": -5.5}),
        (PILOT.status(16800, 2050), {"voltage_v": 16.8, "current_a": 20.5}),
        (PILOT.status(UNKNOWN, -1), {}),
        (Autopilot(version=1).battery([11100], 500), {"voltage_v": 11.1, "current_a": 5.0}),
    ],
    ids=range(9),
)
def test_units_and_unknown_marks(frame, expected):
    assert read(PILOT.clock(10), frame, PILOT.clock(11)) == [{"boot": 0, "time_s": 10.5, **expected}]


def test_the_load_is_sent_as_power():
    [sample] = read(PILOT.clock(1), PILOT.status(16000, 250), PILOT.clock(2), send="power")
    assert sample == {"boot": 0, "time_s": 1.5, "voltage_v": 16.0, "power_w": 40.0}


def test_signed_frames_are_read():
    signer = Autopilot()
    signer.mavlink.signing.secret_key, signer.mavlink.signing.sign_outgoing = bytes(32), True
    assert times(signer.clock(1), signer.battery([4000]), signer.clock(2)) == [(0, 1.5)]


def test_readings_are_spread_between_ticks():
    assert times(READING, PILOT.clock(10), READING, READING, PILOT.clock(11), READING) == [(0, 10.25), (0, 10.75)]


def test_a_reading_in_a_long_silence_has_no_time():
    assert times(PILOT.clock(10), READING, PILOT.clock(70), READING, PILOT.clock(71)) == [(0, 70.5)]


def test_a_reboot_starts_anew_and_keeps_the_new_pack_out_of_the_old_run():
    before = PILOT.clock(500), READING, PILOT.clock(501)
    after = READING, PILOT.clock(4), READING, PILOT.clock(5), READING, PILOT.clock(6)
    assert times(*before, *after) == [(0, 500.5), (1, 5.5)]


@pytest.mark.parametrize("stale_s", [499.9, 400])
def test_a_stale_clock_message_is_no_reboot(stale_s):
    frames = [frame for k in range(3) for frame in (PILOT.clock(500 + k), READING, PILOT.clock(stale_s + k))]
    assert times(*frames, PILOT.clock(503)) == [(0, 500.5), (0, 501.5), (0, 502.5)]


def test_other_vehicles_batteries_and_clocks_are_left_out():
    other, gimbal, bridge = Autopilot(system=2), Autopilot(component=154), Autopilot(component=191)
    frames = [PILOT.clock(100), other.clock(7), other.battery([1000]), gimbal.clock(1), gimbal.clock(3), READING]
    frames += [PILOT.battery([2000], instance=1), bridge.battery([3000]), PILOT.clock(101), other.clock(8)]
    frames.insert(1, gimbal.battery([5000]))
    for options, expected in [
        ({}, (100.5, 4.0)),
        ({"instance": 1}, (100.5, 2.0)),
        ({"system": 2}, (7.5, 1.0)),
        ({"component": 154}, (100.5, 5.0)),
    ]:
        assert [(s["time_s"], s["voltage_v"]) for s in read(*frames, **options)] == [expected]


def test_sys_status_only_stands_in():
    status = PILOT.status(3000, 100)
    frames = PILOT.clock(1), status, PILOT.clock(2), READING, status, PILOT.clock(3), status, PILOT.clock(4)
    assert [sample["voltage_v"] for sample in read(*frames)] == [3.0, 4.0]
    assert read(*frames, instance=1) == read(*frames, component=180) == []


def test_a_current_at_the_limit_is_kept_and_reported_once(caplog):
    full = PILOT.battery([48000], 32767)
    assert [sample["current_a"] for sample in read(PILOT.clock(1), full, full, PILOT.clock(2))] == [327.67] * 2
    assert caplog.text.count("327 A") == 1


def test_two_vehicles_with_one_system_id_are_reported(caplog):
    read(*(PILOT.clock(start_s + k) for k in range(60) for start_s in (500, 100)))
    assert caplog.text.count("two clocks") == 1


def fed(pieces):
    """The frames found in pieces of a stream, each with its sender."""
    codec = Codec()
    return [bytes(message.get_msgbuf()) for data, peer in pieces for message in codec.feed(data, peer)]


def cut(data, size):
    return [data[start : start + size] for start in range(0, len(data), size)]


def test_frames_are_found_wherever_the_stream_is_cut():
    signer = Autopilot()
    signer.mavlink.signing.secret_key, signer.mavlink.signing.sign_outgoing = bytes(32), True
    frames = [*PILOT.fly(samples(0, 3)), signer.battery([4000]), *Autopilot(version=1).fly(samples(0, 3)), READING]
    for size in range(1, 100):
        assert fed((piece, None) for piece in cut(b"".join(frames), size)) == frames


def test_a_real_flight_loses_nothing_in_datagrams_of_48_bytes():
    data = measured("exports/ardupilot_flight.tlog").read_bytes()
    # As many as pymavlink finds in the file.
    assert len(fed((piece, None) for piece in cut(data, 48))) == 10_930


def test_two_senders_halves_are_not_joined():
    other = Autopilot(system=2).battery([3000])
    assert fed([(READING[:20], "a"), (other[:30], "b"), (READING[20:], "a"), (other[30:], "b")]) == [READING, other]


def test_noise_that_looks_like_a_long_frame_holds_nothing_up():
    assert fed([(b"\xfe\xff\x00\x01\x01\x93", None), (READING, None)]) == [READING]


@settings(derandomize=True, deadline=None, max_examples=50, database=None)
@given(st.binary(max_size=300), st.integers(1, len(READING) - 1))
def test_damage_costs_only_the_damaged_frame(noise, kept):
    foreign = PILOT.pack(PILOT.mavlink.meminfo_encode(1, 2))
    log = tlog([PILOT.clock(1), noise, READING[:kept], foreign, READING, PILOT.clock(2), READING[:kept]])
    assert times(log) == [(0, 1.5)]
    assert fed((piece, None) for piece in cut(log, kept)) == fed([(log, None)])
