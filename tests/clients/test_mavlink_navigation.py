"""Home, the mission and the return's parameters: from ArduCopter's simulator, and from a stand-in that is asked."""

import math
import struct
from functools import partial

import pytest
from pymavlink.dialects.v20 import ardupilotmega as mav

from prognoser_client import Client
from prognoser_client.mavlink.bridge import Bridge, Manners
from prognoser_client.mavlink.fleet import Fleet, read_tlog
from prognoser_client.mavlink.navigation import Following
from prognoser_client.mavlink.vehicle import Vehicle
from prognoser_client.relay.config import Setup
from prognoser_client.relay.uplink import Change, Uplink
from tests.clients.cell import samples
from tests.clients.flights import Autopilot, tlog
from tests.live import Server
from tests.logs.test_routes import HOME, TAKE_OFF, A, B, item, waypoint
from tests.measured import measured

ARDUPILOT, PX4 = mav.MAV_AUTOPILOT_ARDUPILOTMEGA, mav.MAV_AUTOPILOT_PX4
AUTO, LOITER, PX4_MISSION = 3, 5, 4 << 16 | 4 << 24
FOLLOWED = partial(Vehicle, following=Following(home=True, mission=True))
THERE = dict(zip(("latitude_deg", "longitude_deg", "altitude_m"), HOME, strict=True))
OUT_AND_BACK = [TAKE_OFF, waypoint(A), waypoint(B), item("NAV_RETURN_TO_LAUNCH")]
# One way of returning, as three firmwares spell it.
RETURN = {"way": "straight", "speed_mps": 8, "climb_mps": 2, "descent_mps": 1.25, "height_m": 40, "wait_s": 3}
RETURN |= {"landing_m": 6, "landing_mps": 0.4}
COPTER_4_6 = {"RTL_ALT": 4000, "RTL_SPEED": 0, "WPNAV_SPEED": 800, "WPNAV_SPEED_UP": 200, "WPNAV_SPEED_DN": 125}
COPTER_4_6 |= {"RTL_LOIT_TIME": 3000, "LAND_SPEED": 40, "LAND_SPEED_HIGH": 0, "LAND_ALT_LOW": 600, "RTL_CLIMB_MIN": 0}
COPTER_4_7 = {"RTL_ALT_M": 40, "RTL_SPEED_MS": 8, "WP_SPD": 5, "WP_SPD_UP": 2, "WP_SPD_DN": 3, "RTL_LOIT_TIME": 3000}
COPTER_4_7 |= {"LAND_SPD_MS": 0.4, "LAND_SPD_HIGH_MS": 1.25, "LAND_ALT_LOW_M": 6}
PX4_COPTER = {"RTL_TYPE": 0, "RTL_RETURN_ALT": 40, "MPC_XY_CRUISE": 8, "MPC_Z_V_AUTO_UP": 2, "MPC_Z_V_AUTO_DN": 1.25}
PX4_COPTER |= {"MPC_Z_VEL_MAX_DN": 4, "RTL_LAND_DELAY": 3, "MPC_LAND_SPEED": 0.4, "MPC_LAND_ALT1": 6}


def item_message(number, command, frame, params, kind=0, to=(249, 191)):
    *four, latitude, longitude, height = params
    place = round(latitude * 1e7), round(longitude * 1e7), height
    return mav.MAVLink_mission_item_int_message(*to, number, frame, command, 0, 1, *four, *place, kind)


class Aircraft:
    """An autopilot, the link to it, and the service as the bridge's uplink would leave it. A step is a second."""

    name, calls = "the stand-in", False

    def __init__(self, parameters=COPTER_4_6, firmware=ARDUPILOT, mission=OUT_AND_BACK, rally=(), **more):
        self.parameters, self.firmware, self.lists = dict(parameters), firmware, {0: mission, 2: rally}
        self.kind, self.armed, self.mode, self.current, self.place, self.home = 2, False, AUTO, 0, HOME, HOME
        self.version, self.loses, self.checksum, self.asks = 2, lambda count: False, 0, True
        vars(self).update(more)
        self.pilot, self.heard, self.changes, self.time_s = Autopilot(version=self.version), [], [], 100
        self.streams = {33, 42, 242} if firmware == PX4 else set()
        self.failure, self._replies, self._sent = None, [], 0
        self.bridge = Bridge(self, Fleet(FOLLOWED, (), several=False), print, Manners(asks=self.asks))

    def put(self, stamped):
        self.changes += [stamped[1]] * isinstance(stamped[1], Change)

    def newest(self, setting):
        return [change.value for change in self.changes if change.setting == setting][-1]

    def places_left(self):
        return [(point["latitude_deg"], point["longitude_deg"]) for point in self.newest("load")["points"]]

    def items(self, kind):
        return [waypoint(HOME[:2], HOME[2], frame=0)] * (kind == 0 and self.firmware == ARDUPILOT) + [*self.lists[kind]]

    def parameter(self, name):
        value, kind = self.parameters[name], mav.MAV_PARAM_TYPE_REAL32
        if name == "RTL_TYPE":
            (value,), kind = struct.unpack("<f", struct.pack("<i", value)), mav.MAV_PARAM_TYPE_INT32
        return mav.MAVLink_param_value_message(name.encode(), value, kind, 1000, 65535)

    def send(self, frame, peer=None):
        [message] = mav.MAVLink(None).parse_buffer(frame)
        self.heard.append(message)
        match message.get_type():
            case "COMMAND_LONG":
                self.streams.add(message.param1)
            case "PARAM_REQUEST_READ" if message.param_id in self.parameters:
                self._replies.append(self.parameter(message.param_id))
            case "MISSION_REQUEST_LIST":
                kind = message.mission_type
                self._replies.append(mav.MAVLink_mission_count_message(249, 191, len(self.items(kind)), kind))
            case "MISSION_REQUEST_INT":
                kind = message.mission_type
                self._replies.append(item_message(message.seq, *self.items(kind)[message.seq], kind))

    def _frames(self):
        fix, home = ([round(v * k) for v, k in zip(p, (1e7, 1e7, 1e3), strict=True)] for p in (self.place, self.home))
        encode = self.pilot.mavlink
        current = encode.mission_current_encode(self.current, len(self.lists[0]), 0, 0)
        streams = {
            33: self.pilot.pack(encode.global_position_int_encode(1000 * self.time_s, *fix, 0, 0, 0, 0, 0)),
            42: bytes(
                current._pack(
                    encode, current.crc_extra, struct.pack("<HHxxI", self.current, current.total, self.checksum)
                )
            ),
            242: self.pilot.pack(encode.home_position_encode(*home, 0, 0, 0, [1, 0, 0, 0], 0, 0, 0)),
        }
        yield self.pilot.pack(encode.heartbeat_encode(self.kind, self.firmware, 128 * self.armed, self.mode, 4))
        yield self.pilot.battery([4000]) + self.pilot.clock(self.time_s)
        yield from (frame for number, frame in streams.items() if number in self.streams)

    def fly(self, seconds=2, also=b"", **changes):
        vars(self).update(changes)
        for _ in range(seconds):
            self.time_s += 1
            self.bridge.hear(b"".join(self._frames()) + also, None, self.time_s)
            self.bridge.speak(self.time_s)
            while self._replies:
                reply, self._sent = self._replies.pop(0), self._sent + 1
                if not self.loses(self._sent):
                    self.bridge.hear(self.pilot.pack(reply), None, self.time_s)
        return self

    def asked(self, name):
        return [message for message in self.heard if message.get_type() == name]


@pytest.fixture
def aircraft(monkeypatch):
    def make(*arguments, **options):
        made = Aircraft(*arguments, **options)
        monkeypatch.setattr("prognoser_client.mavlink.bridge.Outbox", lambda connect: made)
        return made

    return make


@pytest.mark.parametrize(
    ("parameters", "firmware", "options"),
    [
        (COPTER_4_6, ARDUPILOT, {}),
        (COPTER_4_6, ARDUPILOT, {"version": 1}),
        (COPTER_4_6, ARDUPILOT, {"loses": lambda count: count % 3 == 0}),
        (COPTER_4_7, ARDUPILOT, {}),
        (PX4_COPTER, PX4, {}),
    ],
    ids=["4.6", "MAVLink 1", "a bad link", "4.7", "PX4"],
)
def test_it_asks_for_home_the_mission_and_the_return_and_for_nothing_else(aircraft, parameters, firmware, options):
    copter = aircraft(parameters, firmware, **options).fly(60)
    assert copter.newest("home") == THERE | RETURN
    points = copter.newest("load")["points"]
    assert [point["altitude_m"] for point in points] == [530, 530, 530, 540, 540, 506, 500]
    assert [point["speed_mps"] for point in points[3:]] == [2, 8, 1.25, 0.4] and points[4]["wait_s"] == 3
    reads = {"PARAM_REQUEST_READ", "MISSION_REQUEST_LIST", "MISSION_REQUEST_INT", "MISSION_ACK", "COMMAND_LONG"}
    assert {message.get_type() for message in copter.heard} <= reads
    assert {message.command for message in copter.asked("COMMAND_LONG")} <= {mav.MAV_CMD_SET_MESSAGE_INTERVAL}
    assert {(message.get_srcSystem(), message.target_system) for message in copter.heard} == {(249, 1)}
    assert len(copter.asked("MISSION_ACK")) == copter.version

    settled, copter.heard = len(copter.changes), []
    copter.fly(60, home=(HOME[0] + 4e-6, HOME[1], HOME[2] + 0.3))
    assert len(copter.changes) == settled and len(copter.heard) == len(copter.asked("PARAM_REQUEST_READ")) == 20


def test_a_rovers_return_speed_is_in_metres_and_its_mission_has_no_heights(aircraft):
    rover = aircraft({"RTL_SPEED": 2, "WP_SPEED": 1.5}, kind=mav.MAV_TYPE_GROUND_ROVER, mission=OUT_AND_BACK[1:]).fly(
        20
    )
    assert rover.newest("home") == THERE | {"way": "straight", "speed_mps": 2}
    assert [list(point.values()) for point in rover.newest("load")["points"]] == [[*A, 1.5], [*B, 1.5], [*HOME[:2], 2]]


def test_a_moved_home_and_a_changed_parameter_are_followed_even_if_the_change_is_not_heard(aircraft):
    copter = aircraft().fly(20).fly(home=(*A, 510))
    assert copter.newest("home")["altitude_m"] == 510 and copter.places_left()[-1] == A
    copter.parameters |= {"RTL_CLIMB_MIN": 1000}
    assert copter.fly(45).newest("home")["wait_s"] == 3 + 10 / 2 + 10 / 1.25


@pytest.mark.parametrize(
    ("firmware", "mission", "sign"),
    [
        (ARDUPILOT, [TAKE_OFF, waypoint(B)], {}),
        (ARDUPILOT, [TAKE_OFF, *[waypoint(B)] * 3], {"armed": True}),
        (
            ARDUPILOT,
            [TAKE_OFF, *[waypoint(B)] * 3],
            {"also": Autopilot().pack(mav.MAVLink_statustext_message(6, b"Flight plan received"))},
        ),
        (PX4, [TAKE_OFF, *[waypoint(B)] * 3], {"checksum": 7}),
    ],
    ids=["its length", "arming", "a text", "its checksum"],
)
def test_a_mission_that_was_changed_on_another_link_is_read_again(aircraft, firmware, mission, sign):
    copter = aircraft({}, firmware).fly(20)
    copter.lists[0] = mission
    assert copter.fly(1, **sign).fly(3).places_left() == [HOME[:2], B]


def test_it_waits_while_a_ground_station_transfers_a_mission_and_gives_up_on_silence(aircraft):
    copter = aircraft(loses=lambda count: True)
    upload = Autopilot(255, 190).pack(item_message(0, *TAKE_OFF, to=(1, 1)))
    assert not copter.fly(20, also=upload).fly(4).asked("MISSION_REQUEST_LIST")
    assert len(copter.fly(200).asked("MISSION_REQUEST_LIST")) == 2 * 3 * 5


def test_listening_only_asks_nothing_but_takes_an_upload_once_it_is_accepted(aircraft, caplog):
    copter, station = aircraft(asks=False), Autopilot(255, 190)
    copter.streams, items = {242}, copter.items(0)
    upload = [mav.MAVLink_mission_count_message(1, 1, len(items))]
    upload += [item_message(number, *each, to=(1, 1)) for number, each in enumerate(items)]
    copter.fly(1, also=b"".join(map(station.pack, upload))).fly()
    assert [change.setting for change in copter.changes] == ["home"]
    copter.fly(1, also=copter.pilot.pack(mav.MAVLink_mission_ack_message(255, 190, 0))).fly(armed=True)
    assert copter.places_left()[1:3] == [A, B] and not copter.heard
    assert "the firmware's defaults stand in" in caplog.text


def test_the_route_is_sent_again_only_where_the_vehicle_leaves_its_order(aircraft):
    copter = aircraft(mission=[TAKE_OFF, waypoint(A), waypoint(B), item("DO_JUMP", 2, 2)]).fly(20)
    assert copter.places_left()[1:] == [A, B] * 3
    copter.changes = []
    for current in (1, 2, 3, 2):
        copter.fly(armed=True, current=current)
    assert not copter.changes
    assert copter.fly(current=3).fly(current=2).fly(mode=LOITER).newest("load") is None
    assert copter.fly(mode=AUTO).places_left() == [A, B]
    assert copter.fly(armed=False, current=0).places_left()[1:] == [A, B] * 3


def test_a_loop_that_never_ends_never_nears_its_finish(aircraft):
    copter = aircraft(PX4_COPTER, PX4, [waypoint(A), waypoint(B), item("DO_JUMP", 0, -1)], mode=PX4_MISSION).fly(20)
    flown, copter.changes = 0, copter.changes[-1:]
    for visit in range(1, 300):
        sent = len(copter.changes)
        flown = flown + 1 if len(copter.fly(1, armed=True, current=visit % 2).changes) == sent else 0
        assert len(copter.places_left()) - flown > 90
    assert len(copter.changes) == 3


RALLY_AT_B = [item("NAV_RALLY_POINT", at=B, height=50)]


@pytest.mark.parametrize(
    ("firmware", "parameters", "from_home", "from_b"),
    [
        (ARDUPILOT, {"RALLY_INCL_HOME": 1}, (HOME[:2], 15), (B, 50)),
        (ARDUPILOT, {"RALLY_INCL_HOME": 0}, (B, 50), (B, 50)),
        (ARDUPILOT, {"RALLY_INCL_HOME": 0, "RALLY_LIMIT_KM": 0.1}, (HOME[:2], 15), (B, 50)),
        (PX4, {"RTL_TYPE": 0}, (HOME[:2], 30), (B, 80)),
        (PX4, {"RTL_TYPE": 5}, (B, 80), (B, 80)),
    ],
)
def test_home_is_the_rally_point_that_the_autopilot_would_take(aircraft, firmware, parameters, from_home, from_b):
    copter = aircraft(parameters, firmware, rally=RALLY_AT_B).fly(20)
    for place, expected in ((HOME, from_home), ((*B, 530), from_b)):
        home = copter.fly(place=place).newest("home")
        assert ((home["latitude_deg"], home["longitude_deg"]), home["height_m"]) == expected


def test_px4_returning_along_its_mission(aircraft):
    assert aircraft({"RTL_TYPE": 2}, PX4).fly(20).newest("home")["way"] == "retrace"
    assert aircraft({"RTL_TYPE": 2}, PX4, [TAKE_OFF, item("NAV_LAND", at=B)]).fly(20).newest("home") is None


def test_a_reboot_takes_the_route_away_and_asks_anew(aircraft):
    copter = aircraft().fly(20)
    copter.bridge.speak = lambda wall_s, speak=copter.bridge.speak: speak(wall_s + 120)
    copter.bridge.hear = lambda data, peer, wall_s, hear=copter.bridge.hear: hear(data, peer, wall_s + 120)
    assert copter.fly(4, time_s=1, streams=set(), home=(*A, 500)).newest("load") is None
    assert copter.fly(20).places_left()[-1] == A


def test_a_sample_has_its_place_at_its_own_time_and_none_without_a_fix(tmp_path):
    pilot, frames = Autopilot(), []
    for second in range(10):
        fix = (
            [0, 0, 0]
            if second < 3
            else [round(1e7 * (47 + second * 10 / 111_195)), 80_000_000, 500_000 + 2000 * second]
        )
        position = pilot.mavlink.global_position_int_encode(1000 * second, *fix, 0, 1000, 0, -200, 0)
        frames += [pilot.pack(position)] * (second < 6) + [pilot.clock(second), pilot.battery([4000])]
        frames += [pilot.pack(pilot.mavlink.wind_encode(90, 5 * (second > 1), 0))]
    (tmp_path / "a.tlog").write_bytes(tlog(frames))
    sent = [sample for _, sample in read_tlog(tmp_path / "a.tlog", Fleet(Vehicle, (), several=False))[1]]
    placed = [sample for sample in sent if "latitude_deg" in sample]
    assert [sample["time_s"] for sample in placed] == [2.5, 3.5, 4.5, 5.5, 6.5]
    for sample in placed:
        assert (sample["latitude_deg"] - 47) * 111_195 == pytest.approx(10 * sample["time_s"], abs=0.02)
        assert (sample["altitude_m"], sample["wind_east_mps"]) == (500 + 2 * sample["time_s"], -5)
    assert "wind_east_mps" not in sent[0]


def test_the_recorded_return_is_as_its_parameters_and_its_mission_say():
    news = [each for _, each in read_tlog(measured("sitl/arducopter-rtl.tlog"), Fleet(FOLLOWED, (), several=False))[1]]
    armed = next(k for k, each in enumerate(news) if not isinstance(each, Change) and each["on_job"])
    settings = dict(each for each in news[:armed] if isinstance(each, Change))
    assert news[armed]["time_s"] == pytest.approx(42, abs=0.5)
    assert not [each for each in news[armed:] if isinstance(each, Change) and each.setting == "home"]
    assert settings["home"] == {
        "latitude_deg": -35.3632621,
        "longitude_deg": 149.1652374,
        "altitude_m": 584.08,
        "way": "straight",
        "speed_mps": 10,
        "climb_mps": 2.5,
        "descent_mps": 1.5,
        "height_m": 15,
        "wait_s": 5,
        "landing_m": 10,
        "landing_mps": 0.5,
    }
    # The aircraft passed each of the route's points, in order.
    track = iter(each for each in news[armed:] if not isinstance(each, Change))
    assert len(settings["load"]["points"]) == 6
    for point in settings["load"]["points"]:
        scales = {"latitude_deg": 111e3, "longitude_deg": 91e3, "altitude_m": 1}
        assert any(math.hypot(*((each[n] - point[n]) * k for n, k in scales.items())) < 3 for each in track)


ROUTE = {"kind": "route", "points": [THERE]}


def uplink_to(client, battery, tell=print):
    return Uplink(client, client.battery(battery), tell, resume_within_s=math.inf, keep_health=False)


def test_the_operators_reserve_and_stated_load_stay(client, battery):
    stated = {"kind": "constant", "power_w": 9.0}
    client.update(battery, {"home": {"east_m": 1, "north_m": 2, "reserve_s": 30}, "load": stated})
    uplink = uplink_to(client, battery)
    uplink.send((0, each) for each in [*samples(0, 2), Change("home", THERE), Change("load", ROUTE)])
    uplink.send([(0, Change("home", None))])
    assert client.battery(battery).config["home"] is None
    uplink.send([(0, Change("home", THERE))])
    config = client.battery(battery).config
    assert (config["home"]["latitude_deg"], config["home"]["reserve_s"], config["load"]["kind"]) == (47, 30, "constant")


def test_a_refused_change_leaves_no_old_route_or_way_home_in_use_and_stops_no_samples(client, battery):
    client.set_load(battery, {"kind": "learned"})
    uplink = uplink_to(client, battery, (told := []).append)
    nowhere = THERE | {"latitude_deg": 91}
    uplink.send((0, each) for each in [*samples(0, 2), Change("home", THERE), Change("load", ROUTE)])
    uplink.send((0, each) for each in [Change("home", nowhere), Change("load", ROUTE | {"points": [nowhere]})])
    uplink.send((0, each) for each in samples(2, 4))
    stored = client.battery(battery)
    assert (stored.samples, stored.config["load"]["kind"], uplink.lacks_home) == (4, "learned", True)
    assert sum("was refused" in line for line in told) == 2


@pytest.mark.slow
def test_a_key_for_its_own_battery_is_enough(tmp_path):
    key = "k" * 32
    with (
        Server(tmp_path / "a.db", env={"PROGNOSER_API_KEY": key}) as server,
        Client(server.url, api_key=key) as operator,
    ):
        operator.configure_group("copters", {"model": "rover-cell"})
        for name, config in (("alone", {"model": "rover-cell"}), ("member", {"group": "copters"})):
            operator.configure(name, config)
            with Client(server.url, api_key=operator.create_key(name).key) as client:
                setup = Setup(changes={"discharge_sign": "positive"}, same_pack=False, runs="manual", how_to_create="")
                uplink = uplink_to(client, setup.apply(client, name).id)
                uplink.send((0, each) for each in [*samples(0, 2), Change("home", THERE), Change("load", ROUTE)])
                uplink.send((1, each) for each in samples(0, 2))
            stored = operator.battery(name)
            assert (stored.run, stored.config["load"]["kind"], stored.config["home"]["altitude_m"]) == (2, "route", 500)
