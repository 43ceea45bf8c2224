"""What the bridge sends and says on a live link, second by second on a made-up wall clock."""

import math

import pytest
from pymavlink.dialects.v20 import common

from prognoser_client.mavlink.bridge import Bridge, Manners
from prognoser_client.mavlink.fleet import Fleet, read_tlog
from prognoser_client.mavlink.vehicle import Vehicle
from prognoser_client.relay.uplink import Uplink
from tests.clients.cell import samples
from tests.clients.flights import Autopilot
from tests.live import until
from tests.measured import measured

PILOT = Autopilot()


def heartbeat(firmware=common.MAV_AUTOPILOT_ARDUPILOTMEGA, *, armed=False):
    mode = common.MAV_MODE_FLAG_SAFETY_ARMED * armed
    return PILOT.pack(PILOT.mavlink.heartbeat_encode(common.MAV_TYPE_QUADROTOR, firmware, mode, 0, 3))


def parameter(name, value):
    return PILOT.pack(PILOT.mavlink.param_value_encode(name.encode(), value, common.MAV_PARAM_TYPE_INT32, 1000, 65535))


class Radio:
    """A bridge on a link that only keeps what is sent."""

    name, calls = "the radio", True

    def __init__(self, client, battery, systems=(), **manners):
        self.uplink = Uplink(client, client.battery(battery), print, resume_within_s=math.inf, keep_health=False)
        self._bridge = Bridge(self, Fleet(Vehicle, systems, several=False), lambda _: self.uplink, Manners(**manners))
        self._sent, self._wall_s = [], 0

    def send(self, frame, peer=None):
        self._sent += common.MAVLink(None).parse_buffer(frame)

    def listen(self, seconds, frames=lambda wall_s: ()):
        """What the bridge sends while it hears `frames` each second."""
        self._sent = []
        for _ in range(seconds):
            self._wall_s += 1
            self._bridge.hear(b"".join(frames(self._wall_s)), None, self._wall_s)
            self._bridge.speak(self._wall_s)
        return self._sent

    def close(self):
        self._bridge.close()


@pytest.fixture
def radio(client, battery):
    radios = []
    yield lambda **options: radios.append(Radio(client, battery, **options)) or radios[-1]
    for each in radios:
        each.close()


def requests(sent):
    ids = [message.param1 for message in sent if message.get_type() == "COMMAND_LONG"]
    groups = [f"group {message.req_stream_id}" for message in sent if message.get_type() == "REQUEST_DATA_STREAM"]
    return [common.mavlink_map[int(number)].msgname for number in ids] + groups


def test_a_vehicle_that_sends_enough_is_asked_for_nothing(radio, caplog):
    frames = [PILOT.heartbeat(), PILOT.battery([4000]), parameter("BATT_OPTIONS", 0)]
    sent = radio().listen(30, lambda t: [*frames, PILOT.clock(t)])
    assert {message.get_type() for message in sent} == {"HEARTBEAT"}
    assert caplog.messages == []


def test_a_break_in_the_link_changes_no_rates(radio):
    sent = radio().listen(
        40, lambda t: [] if 10 < t < 30 else [PILOT.heartbeat(), PILOT.battery([4000]), PILOT.clock(t)]
    )
    assert requests(sent) == []


def test_a_vehicle_whose_heartbeats_seldom_get_through_is_still_asked(radio):
    sent = radio().listen(12, lambda t: [PILOT.heartbeat()] * (t % 5 == 0))
    assert requests(sent) == ["BATTERY_STATUS", "SYSTEM_TIME"]


def test_only_what_is_missing_is_asked_for(radio):
    assert requests(radio().listen(5, lambda t: [PILOT.battery([4000])])) == ["SYSTEM_TIME"]
    assert requests(radio().listen(5, lambda t: [PILOT.clock(t)])) == ["BATTERY_STATUS"]


def test_an_autopilot_with_only_sys_status_is_soon_left_in_peace(radio):
    sent = radio().listen(60, lambda t: [PILOT.status(4000, 100), PILOT.clock(t)])
    assert requests(sent) == ["BATTERY_STATUS"] * 2


def test_one_that_does_not_answer_is_asked_in_the_old_way_too(radio):
    sent = radio().listen(10, lambda t: [PILOT.heartbeat()])
    assert requests(sent) == ["BATTERY_STATUS", "SYSTEM_TIME"] * 3 + ["group 2", "group 12"]


def test_listening_only_sends_nothing(radio):
    assert radio(asks=False).listen(10, lambda t: [PILOT.heartbeat()]) == []


def test_nothing_goes_out_from_or_to_system_0(radio):
    sent = radio(announces=True).listen(10, lambda t: [Autopilot(system=0).heartbeat()])
    assert {message.get_srcSystem() for message in sent} == {249}
    assert requests(sent) == []


@pytest.mark.parametrize(
    ("frames", "systems", "complaint"),
    [
        (lambda t: [], (), "nothing has come to the radio"),
        (lambda t: [b"\x00\xf8\x80"], (), "bytes come to the radio, but no MAVLink from an autopilot"),
        (lambda t: [Autopilot(255).heartbeat(common.MAV_TYPE_GCS)], (), "no MAVLink from an autopilot"),
        (lambda t: [PILOT.heartbeat()], (7,), "no system 7, only 1; check --system"),
        (lambda t: [PILOT.heartbeat()], (), "system 1 sends no readings"),
        (lambda t: [PILOT.heartbeat()] * (t < 3), (), "system 1 has fallen silent"),
        (lambda t: [PILOT.battery([4000])], (), "system 1 sends no clock"),
        (lambda t: [PILOT.clock(t), Autopilot(1, 180).battery([4000])], (), "only for --component 180 --instance 0"),
        (lambda t: [*PILOT.fly(samples(t, t + 1)), Autopilot(2).heartbeat()], (), "system 2 is not followed"),
    ],
)
def test_it_says_once_why_nothing_comes(radio, caplog, frames, systems, complaint):
    radio(systems=systems).listen(60, frames)
    assert sum(complaint in message for message in caplog.messages) == 1
    assert complaint in caplog.messages[-1]


def test_with_the_link_down_the_bound_runs_on_and_then_is_withdrawn(radio, client, battery):
    link = radio(announces=True)
    link.listen(1, lambda t: PILOT.fly(samples(0, 101)))
    lower_s = until(lambda: (seen := link.uplink.newest(0)) and seen.prediction).rul_lower_s
    sent = link.listen(215)
    told = lower_bounds(sent)
    # The prediction is half a second behind the last tick, and is good for two periods and 10 s.
    assert told == pytest.approx([lower_s - 0.5 - s for s in range(1, 210)] + [math.nan] * 6, nan_ok=True)
    assert [m.text for m in sent if m.get_type() == "STATUSTEXT"] == ["Battery time unknown: no recent prediction"]


def lower_bounds(sent):
    return [message.value for message in sent if getattr(message, "name", None) == "RUL_LO"]


def test_the_lower_bound_is_the_last_named_value(radio):
    sent = radio(announces=True).listen(1, lambda t: [heartbeat()])
    assert [m.name for m in sent if m.get_type() == "NAMED_VALUE_FLOAT"] == ["RUL_HI", "RUL_MED", "RUL_LO"]


def test_the_batterys_options_are_asked_for_until_told_and_again_after_a_reboot(radio):
    def asked(seconds, frames):
        sent = link.listen(seconds, lambda t: [heartbeat(), PILOT.battery([4000]), *frames(t)])
        return [(m.param_id, m.param_index, m.target_system) for m in sent if m.get_type() == "PARAM_REQUEST_READ"]

    link, request = radio(), ("BATT_OPTIONS", -1, 1)
    assert asked(7, lambda t: [PILOT.clock(100 + t), parameter("BATT2_OPTIONS", 64)]) == [request] * 2
    assert asked(10, lambda t: [PILOT.clock(100 + t), parameter("BATT_OPTIONS", 0)]) == []
    assert asked(60, lambda t: [PILOT.clock(t)]) == [request] * 10


@pytest.mark.parametrize(("options", "is_measured"), [(0, True), (1 + 128, True), (64, False), (64 + 1, False)])
def test_a_voltage_that_is_compensated_for_sag_gives_no_bound(radio, caplog, options, is_measured):
    link = radio(announces=True)
    link.listen(1, lambda t: PILOT.fly(samples(0, 101)))
    until(lambda: (seen := link.uplink.newest(0)) and seen.prediction)
    sent = link.listen(1, lambda t: [parameter("BATT_OPTIONS", options), *PILOT.fly(samples(101, 111))])
    link.close()
    assert math.isfinite(*lower_bounds(sent)) == is_measured
    assert link.uplink.report.accepted == (111 if is_measured else 101)
    assert ("Clear bit 6" in caplog.text) != is_measured


@pytest.mark.parametrize(("instance", "name"), [(1, "BATT2_OPTIONS"), (8, "BATT9_OPTIONS"), (9, "BATTA_OPTIONS")])
def test_each_battery_has_options_of_its_own(instance, name):
    assert Vehicle(1, instance).options_name == name


@pytest.mark.parametrize(
    ("firmware", "readings", "asked"),
    [
        (common.MAV_AUTOPILOT_PX4, lambda t: t % 2, 2),
        (common.MAV_AUTOPILOT_PX4, lambda t: 5 * (t % 7 > 0), 0),
        (common.MAV_AUTOPILOT_ARDUPILOTMEGA, lambda t: t % 2, 0),
    ],
    ids=["slow", "fast with losses", "set by its user"],
)
def test_px4_is_asked_for_faster_battery_messages(radio, firmware, readings, asked):
    sent = radio().listen(60, lambda t: [heartbeat(firmware), PILOT.clock(t), *[PILOT.battery([4000])] * readings(t)])
    commands = [(m.command, m.param1, m.param2) for m in sent if m.get_type() == "COMMAND_LONG"]
    assert commands == [(common.MAV_CMD_SET_MESSAGE_INTERVAL, common.MAVLINK_MSG_ID_BATTERY_STATUS, 250_000)] * asked


def test_bounds_from_before_arming_are_withdrawn(radio):
    link = radio(announces=True)
    link.listen(1, lambda t: [heartbeat(), *PILOT.fly(samples(0, 105))])
    until(lambda: (seen := link.uplink.newest(0)) and seen.prediction)
    assert math.isfinite(*lower_bounds(link.listen(1, lambda t: [heartbeat()])))
    assert math.isnan(*lower_bounds(link.listen(1, lambda t: [heartbeat(armed=True)])))
    link.listen(1, lambda t: PILOT.fly(samples(105, 205)))
    until(lambda: link.uplink.newest(0).prediction.time_s > 200)
    assert math.isfinite(*lower_bounds(link.listen(1, lambda t: [heartbeat(armed=True)])))


@pytest.mark.parametrize(
    ("name", "armed_at_s", "cutoff_at_s"),
    [("to-cutoff", 120, 343.5), ("idle-then-takeoff", 300, 523.6), ("17x-wall-stamps", 42, 265.1)],
)
def test_recordings_of_arducopters_simulator(name, armed_at_s, cutoff_at_s):
    fleet = Fleet(Vehicle, (), several=False)
    stamped = read_tlog(measured(f"sitl/arducopter-{name}.tlog"), fleet)[1]
    assert next(s["time_s"] for _, s in stamped if s.get("voltage_v", 12) <= 10.2) == pytest.approx(
        cutoff_at_s, abs=0.5
    )
    assert fleet.vehicles[1].armed_at_s == pytest.approx(armed_at_s, abs=1.5)
