"""The node: it passes `battery_state` on to the service, and publishes the bounds and diagnostics once a second."""

import math
from dataclasses import fields
from functools import partial

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped
from nav_msgs.msg import Odometry, Path
from rcl_interfaces.msg import ParameterDescriptor
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.publisher import Publisher
from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import BatteryState, NavSatFix
from std_msgs.msg import Bool, Float64

from prognoser_client.blocking import Client
from prognoser_client.relay.advice import Advice
from prognoser_client.relay.config import Setup, config_changes
from prognoser_client.relay.outbox import Outbox, flush
from prognoser_client.relay.uplink import Uplink
from prognoser_client.ros.diagnosis import Level, bounds, details, summary, way_home
from prognoser_client.ros.motion import Motion
from prognoser_client.ros.settings import Settings
from prognoser_client.ros.slot import LONGEST_GAP_S, Slot

PUBLISH_EVERY_S = 1.0
# A best-effort subscriber hears both kinds of publisher. A reliable one would hear nothing from a sensor's.
READINGS = QoSProfile(depth=100, reliability=ReliabilityPolicy.BEST_EFFORT)
NEWEST = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)
# The type and the topic for each value of the parameter `position`.
POSITIONS = {"odometry": (Odometry, "odom"), "pose": (PoseWithCovarianceStamped, "pose"), "fix": (NavSatFix, "fix")}


class BatteryNode:
    def __init__(self, node: Node) -> None:
        self._node = node
        self._settings = _settings_of(node)
        self._setup = Setup(
            changes=config_changes(vars(self._settings)),
            same_pack=self._settings.keep_health or self._settings.names_packs,
            # A robot recharges on its dock with no break in its messages or its clock.
            runs="auto",
            how_to_create="the parameter model or group",
            needs_home=self._settings.position in POSITIONS,
        )
        self._client = Client(self._settings.url, retry_for_s=math.inf)
        self._slot = Slot(self._settings, node.get_logger().warning)
        self._motion = Motion(node.get_logger().warning)
        self._outboxes: dict[str, Outbox] = {}
        self._heard_at_s = 0.0
        self._logged: str | None = None
        if not self._settings.names_packs:
            # A wrong setting then shows at once, and not when the first message comes.
            self._outbox()
        self._numbers = {name: node.create_publisher(Float64, f"~/{name}", 1) for name in self._numbers_in(Advice())}
        self._way_home = self._follow_motion() if self._settings.position in POSITIONS else None
        self._diagnostics = node.create_publisher(DiagnosticArray, "/diagnostics", 1)
        topic = node.create_subscription(BatteryState, "battery_state", self._read, READINGS).topic_name
        # On the node's own clock, a simulation that has not begun would leave the diagnostics silent.
        node.create_timer(PUBLISH_EVERY_S, self._publish, clock=Clock(clock_type=ClockType.STEADY_TIME))
        node.get_logger().info(f"Listening to {topic}.")

    def _follow_motion(self) -> Publisher | None:
        """It returns the publisher of the way home as a path, which needs a local frame."""
        node, (kind, topic) = self._node, POSITIONS[self._settings.position]
        hear = self._motion.hear_fix if kind is NavSatFix else self._motion.hear_pose
        node.create_subscription(kind, topic, lambda message: hear(message, self._now_s()), NEWEST)
        node.create_subscription(Bool, "on_job", self._motion.hear_on_job, NEWEST)
        if kind is NavSatFix:
            return None
        # A path may be sent only once, so this one must not be lost.
        node.create_subscription(Path, "plan", self._motion.hear_path, 1)
        return node.create_publisher(Path, "~/way_home", 1)

    def _numbers_in(self, advice: Advice) -> dict[str, float]:
        return bounds(advice) | (way_home(advice) if self._settings.position in POSITIONS else {})

    def close(self) -> None:
        with self._client:
            flush(self._outboxes.values())

    def _now_s(self) -> float:
        return float(self._node.get_clock().now().nanoseconds / 1e9)

    def _read(self, message: BatteryState) -> None:
        if sample := self._slot.read(message, now_s := self._now_s()):
            self._heard_at_s = now_s
            boot = self._slot.clock.restarts
            self._outbox().put((boot, sample | self._motion.take(now_s)))
            for change in self._motion.changes(boot):
                self._outbox().put((boot, change))

    def _outbox(self) -> Outbox:
        battery = self._slot.battery
        if battery not in self._outboxes:
            self._outboxes[battery] = Outbox(partial(self._connect, battery))
        return self._outboxes[battery]

    def _connect(self, battery: str) -> Uplink:
        stored, keep_health = self._setup.apply(self._client, battery), self._setup.same_pack
        uplink = Uplink(self._client, stored, self._tell, resume_within_s=LONGEST_GAP_S, keep_health=keep_health)
        uplink.fetches_way_home = self._settings.position in ("odometry", "pose")
        return uplink

    def _tell(self, line: str) -> None:
        self._node.get_logger().info(line)

    def _publish(self) -> None:
        advice, level, text = self._assess()
        for name, value in self._numbers_in(advice).items():
            self._numbers[name].publish(Float64(data=float(value)))
        if self._way_home:
            self._way_home.publish(self._path_home(advice))
        report = DiagnosticArray()
        report.header.stamp = self._node.get_clock().now().to_msg()
        values = {"battery": self._slot.battery, **details(advice)}
        status = DiagnosticStatus(
            level=bytes([level]),
            name=f"{self._node.get_fully_qualified_name().lstrip('/')}: Time left",
            message=text,
            hardware_id=self._slot.serial or self._slot.battery,
            values=[KeyValue(key=key, value=value) for key, value in values.items()],
        )
        report.status = [status]
        self._diagnostics.publish(report)

    def _path_home(self, advice: Advice) -> Path:
        """Empty while there is no way home to rely on."""
        path, outbox = Path(), self._outboxes.get(self._slot.battery)
        path.header.stamp, path.header.frame_id = self._node.get_clock().now().to_msg(), self._motion.frame or ""
        for place in outbox.uplink.way_home if outbox and outbox.uplink and not math.isnan(advice.to_home_s) else ():
            pose = PoseStamped(header=path.header)
            pose.pose.position.x, pose.pose.position.y, pose.pose.position.z = map(float, place)
            path.poses.append(pose)
        return path

    def _assess(self) -> tuple[Advice, Level, str]:
        outbox, clock = self._outboxes.get(self._slot.battery), self._slot.clock
        if outbox and outbox.failure:
            text = f"nothing is sent to the service: {outbox.failure}"
            if text != self._logged:
                self._node.get_logger().error(text)
            self._logged = text
            return Advice(), Level.ERROR, text
        if self._slot.problem or outbox is None or clock.now_ms is None:
            return Advice(), Level.STALE, str(self._slot.problem)
        if outbox.uplink is None:
            return Advice(), Level.WARN, "waiting for the service"
        # The battery drains on between messages. If the node's time has gone back, a simulation was reset.
        silent_s = self._now_s() - self._heard_at_s
        advice = outbox.advice(clock.restarts, clock.now_ms / 1000 + abs(silent_s))
        if self._slot.sign.contradiction:
            advice = Advice(doubt="current sign suspect", alerts=advice.alerts, warnings=advice.warnings)
        return advice, *summary(advice)


def _settings_of(node: Node) -> Settings:
    given = {}
    for field in fields(Settings):
        descriptor = ParameterDescriptor(read_only=True, dynamic_typing=True)
        given[field.name] = node.declare_parameter(field.name, None, descriptor).value
    return Settings.checked(given)
