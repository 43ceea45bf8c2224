"""A robot's side of the topics, in ROS's Python. It publishes the lines of JSON that it reads, and prints replies."""

import json
import queue
import sys
import threading

import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import Point, Pose, PoseStamped
from nav_msgs.msg import Odometry, Path
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.time import Time
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import BatteryState
from std_msgs.msg import Float64

namespace, reliability = sys.argv[1:]
rclpy.init(args=[])
node = rclpy.create_node("robot", namespace=namespace)
battery = node.create_publisher(BatteryState, "bms", QoSProfile(depth=100, reliability=ReliabilityPolicy[reliability]))
clock = node.create_publisher(Clock, "clock", 1)
odometry, plan = node.create_publisher(Odometry, "odom", 10), node.create_publisher(Path, "plan", 1)


def tell(**news):
    print(json.dumps(news), flush=True)


def hear_diagnostics(report):
    for status in report.status:
        if status.name == f"{namespace}/prognoser: Time left":
            values = {pair.key: pair.value for pair in status.values}
            tell(level=status.level[0], message=status.message, hardware_id=status.hardware_id, values=values)


node.create_subscription(DiagnosticArray, "/diagnostics", hear_diagnostics, 10)
for name in ("rul_lower_s", "rul_median_s", "rul_upper_s", "turn_back_s", "to_home_s", "completion_probability"):
    node.create_subscription(Float64, f"prognoser/{name}", lambda message, name=name: tell(**{name: message.data}), 10)
node.create_subscription(
    Path,
    "prognoser/way_home",
    lambda path: tell(way_home=[[each.pose.position.x, each.pose.position.y] for each in path.poses]),
    1,
)

orders = queue.SimpleQueue()
threading.Thread(target=lambda: [orders.put(json.loads(line)) for line in sys.stdin], daemon=True).start()
while True:
    rclpy.spin_once(node, timeout_sec=0.05 if orders.empty() else 0)
    if not orders.empty():
        order = orders.get()
        if "clock_s" in order:
            clock.publish(Clock(clock=Time(seconds=order["clock_s"]).to_msg()))
        elif "plan" in order:
            poses = [PoseStamped(pose=Pose(position=Point(x=x, y=y))) for x, y in order["plan"]]
            plan.publish(Path(poses=poses))
        else:
            if "x_m" in order:
                moved = Odometry()
                moved.pose.pose.position.x = order.pop("x_m")
                odometry.publish(moved)
            stamp = Time(seconds=order.pop("stamp_s")).to_msg()
            message = BatteryState(**order)
            message.header.stamp = stamp
            battery.publish(message)
