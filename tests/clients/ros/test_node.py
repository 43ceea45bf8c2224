"""The `prognoser-ros` command, between real rclpy and a real service. ROS has an environment of its own."""

import json
import math
import os
import subprocess
import threading
import uuid
from contextlib import contextmanager
from pathlib import Path

import psutil
import pytest

from tests.clients.cell import CONFIG, END_S, samples
from tests.live import Process, environment, until
from tests.measured import unavailable

pytestmark = pytest.mark.slow

HERE = Path(__file__).parent
PYTHON = HERE.parents[2] / ".venv-ros" / "bin" / "python"
OK, WARN, ERROR, STALE = range(4)
UNIX_S = 1_800_000_000


@pytest.fixture
def ros(tmp_path, monkeypatch):
    """The variables that keep ROS on loopback, and none of the user's own."""
    if not PYTHON.exists():
        unavailable("ROS 2 is not installed; `make test-slow` does that")
    for name in list(os.environ):
        if name.startswith(("ROS_", "RMW_", "FASTDDS_", "FASTRTPS_", "AMENT_")):
            monkeypatch.delenv(name)
    return {
        "RMW_IMPLEMENTATION": "rmw_fastrtps_cpp",
        "ROS_AUTOMATIC_DISCOVERY_RANGE": "SYSTEM_DEFAULT",
        "FASTDDS_DEFAULT_PROFILES_FILE": str(HERE / "loopback.xml"),
        "ROS_DOMAIN_ID": "87",
        "ROS_HOME": str(tmp_path),
    }


class Node(Process):
    def __init__(self, ros, namespace, **parameters):
        arguments = ["--ros-args", "-r", f"__ns:=/{namespace}", "-r", "battery_state:=bms", "-r", "/clock:=clock"]
        arguments += [part for name, value in parameters.items() for part in ("-p", f"{name}:={value}")]
        super().__init__(*arguments, env=ros, program=[PYTHON.with_name("prognoser-ros")])

    def is_ready(self):
        return "Listening" in self.log


class Robot:
    """`heard` has the newest of the three bounds and of each part of the diagnostics."""

    def __init__(self, process):
        self.heard, self._process = {}, process
        self.listener = threading.Thread(target=lambda: [self.heard.update(json.loads(x)) for x in process.stdout])
        self.listener.start()

    def publish(self, *orders):
        for order in orders:
            print(json.dumps(order), file=self._process.stdin, flush=True)

    def drive(self, states, arrived):
        """Best effort loses what comes before discovery, so publish in bursts, each until its last has arrived."""
        for burst in [states[:1], *(states[k : k + 40] for k in range(1, len(states), 40))]:
            self.publish(*burst)
            until(lambda burst=burst: arrived(burst[-1]) or self.publish(burst[-1]))

    def says(self, level, text):
        until(lambda: self.heard.get("level") == level and text in self.heard["message"])


@contextmanager
def running(ros, server, reliability="BEST_EFFORT", **parameters):
    namespace = f"robot_{uuid.uuid4().hex[:8]}"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(
        [PYTHON, HERE / "robot.py", namespace, reliability], env=environment(ros), **pipes
    ) as process:
        robot = Robot(process)
        try:
            with Node(ros, namespace, url=server.url, **parameters) as node:
                yield node, robot
        finally:
            process.kill()
            robot.listener.join()


def states(start, stop, origin_s=UNIX_S, **fields):
    """`cell.samples` as a driver would publish them: discharge is negative, and what it does not measure is NaN."""
    usual = {"temperature": math.nan, "percentage": math.nan, "cell_voltage": [math.nan], **fields}
    return [
        {"stamp_s": origin_s + s["time_s"], "voltage": s["voltage_v"], "current": -s["current_a"], **usual}
        for s in samples(start, stop)
    ]


def stored_in(client, battery):
    def arrived(state):
        return any(row.id == battery and row.time_s == state["stamp_s"] for row in client.batteries())

    return arrived


def test_a_best_effort_publisher_gets_bounds_and_diagnostics(ros, server, client, battery):
    with running(ros, server, battery=battery) as (node, robot):
        robot.says(STALE, "no BatteryState")
        assert math.isnan(until(lambda: robot.heard.get("rul_lower_s")))

        drive = states(0, 201)
        drive[50]["voltage"] = drive[60]["current"] = math.nan
        robot.drive(drive[:101], stored_in(client, battery))
        robot.says(OK, "at least")
        prediction = client.battery(battery).prediction
        assert 0.7 * END_S < prediction.rul_lower_s + 100 < END_S
        for name in ("rul_lower_s", "rul_median_s", "rul_upper_s"):
            until(lambda name=name: 0 <= getattr(prediction, name) - robot.heard[name] < 30)

        client.configure(battery, {**client.battery(battery).config, "alerts": {"reserve_s": 5000}})
        robot.drive(drive[101:], stored_in(client, battery))
        robot.says(ERROR, "alert reserve; at least")
        assert "under the reserve of 5000 s" in robot.heard["values"]["alert reserve"]

        sockets = psutil.Process(node.process.pid).net_connections("inet")
        assert {each.laddr.ip for each in sockets} == {"127.0.0.1"}
        node.process.terminate()
        assert node.process.wait(30) == 0
    sent = client.telemetry(battery)
    assert [sample["time_s"] - UNIX_S for sample in sent] == list(range(201))
    assert (sent[0]["power_w"], sent[0]["temperature_c"]) == (pytest.approx(10, rel=1e-3), None)
    assert (sent[50]["voltage_v"], sent[50]["current_a"]) == (None, pytest.approx(-drive[50]["current"]))
    assert (sent[60]["voltage_v"], sent[60]["power_w"]) == (pytest.approx(drive[60]["voltage"]), None)


def test_simulated_time_counts_the_bounds_down_and_its_reset_starts_a_run(ros, server, client, battery):
    with running(ros, server, "RELIABLE", battery=battery, use_sim_time=True) as (_, robot):

        def hears_at(clock_s, condition):
            until(lambda: robot.publish({"clock_s": clock_s}) or condition())

        # This message has no stamp, so it is stored at the node's time, which shows when that has been set.
        unstamped = states(0, 1)[0] | {"stamp_s": 0}
        hears_at(50, lambda: robot.publish(unstamped) or client.battery(battery).time_s == 50)
        robot.drive(states(1, 101, origin_s=50), stored_in(client, battery))
        lower_s = until(lambda: client.battery(battery).prediction).rul_lower_s
        until(lambda: robot.heard.get("rul_lower_s") == lower_s)
        hears_at(50 + 120, lambda: robot.heard["rul_lower_s"] == lower_s - 120)
        hears_at(50 + 220, lambda: math.isnan(robot.heard["rul_lower_s"]))
        robot.says(STALE, "no recent prediction")

        robot.publish(*states(0, 5, origin_s=1))
        until(lambda: client.battery(battery).run == 2 and client.battery(battery).time_s == 5)
        robot.says(WARN, "no prediction yet")


def test_each_pack_is_a_battery_of_its_own(ros, server, client, battery):
    client.configure_group(battery, {"model": "rover-cell", "same_pack": False, "prediction": {"every_s": 10}})
    with running(ros, server, battery=battery + "-{serial}", group=battery) as (_, robot):
        robot.drive(states(0, 30, serial_number="A7"), stored_in(client, f"{battery}-A7"))
        robot.says(OK, "at least")
        robot.drive(states(0, 5, UNIX_S + 100, serial_number="B2"), stored_in(client, f"{battery}-B2"))
        robot.says(WARN, "no prediction yet")
        assert (robot.heard["hardware_id"], robot.heard["values"]["rul_lower_s"]) == ("B2", "unknown")
        robot.drive(states(0, 5, UNIX_S + 200, serial_number="A7"), stored_in(client, f"{battery}-A7"))
    packs = [(each.id, each.run, each.samples) for each in client.batteries(group=battery)]
    assert packs == [(f"{battery}-A7", 2, 5), (f"{battery}-B2", 1, 5)]
    assert client.battery(f"{battery}-A7").config["same_pack"]


def test_a_driver_with_the_other_sign_gets_no_bounds(ros, server, client, battery):
    client.configure(battery, CONFIG)
    drive = [state | {"current": -state["current"]} for state in states(0, 1001, power_supply_status=2)]
    with running(ros, server, battery=battery) as (node, robot):
        robot.drive(drive, stored_in(client, battery))
        robot.says(WARN, "current sign suspect")
        until(lambda: math.isnan(robot.heard["rul_lower_s"]))
        assert "see discharge_sign" in node.log


def test_a_refusal_stays_on_the_diagnostics(ros, server):
    with running(ros, server, battery="never-made") as (node, robot):
        robot.says(ERROR, "there is no battery 'never-made' yet; give the parameter model or group")
        node.process.terminate()
        assert node.process.wait(30) == 1


def test_a_wrong_parameter_is_named(ros):
    command = [PYTHON.with_name("prognoser-ros"), "--ros-args", "-p", "battery:=7", "-p", "series:=four"]
    done = subprocess.run(command, env=environment(ros), capture_output=True, text=True, timeout=60)
    assert (done.returncode, done.stderr) == (1, "Error: the parameter series must be a whole number, not 'four'\n")


def test_odometry_and_a_path_give_the_way_home(ros, server, client):
    battery = f"b-{uuid.uuid4().hex}"
    with running(ros, server, "RELIABLE", battery=battery, model="rover-cell", position="odometry") as (_, robot):
        robot.says(STALE, "no BatteryState")
        assert math.isnan(until(lambda: robot.heard.get("turn_back_s")))
        # One at a time, since only the newest position goes with a reading.
        for state in states(0, 61):
            robot.drive([state | {"x_m": 0.5 * (state["stamp_s"] - UNIX_S)}], stored_in(client, battery))
            robot.publish({"plan": [[x / 20, 0.0] for x in range(1201)]})
        until(lambda: robot.heard.get("turn_back_s", 0) > 0 and robot.heard.get("way_home"))
        robot.says(OK, "turn back in")
    assert robot.heard["way_home"][-1] == pytest.approx([0, 0], abs=1)
    assert robot.heard["to_home_s"] > 50 and robot.heard["turn_back_s"] < robot.heard["rul_lower_s"] - 30
    assert robot.heard["completion_probability"] > 0.9
    assert [point["east_m"] for point in client.battery(battery).config["load"]["points"]] == [0, 60]
