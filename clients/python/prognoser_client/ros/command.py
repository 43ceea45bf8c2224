"""The `prognoser-ros` command."""

import signal
import sys
from contextlib import suppress
from dataclasses import fields
from importlib.util import find_spec

from prognoser_client.feeding import exit_on_error
from prognoser_client.ros.settings import Settings
from prognoser_client.version import __version__

USAGE = f"""usage: prognoser-ros --ros-args -p battery:=ID [-p NAME:=VALUE ...] [-r battery_state:=TOPIC]
       prognoser-ros --version

Send a robot's sensor_msgs/BatteryState to a prognoser service, and publish the bounds and diagnostics.
The service's key is read from PROGNOSER_API_KEY.

parameters: {", ".join(field.name for field in fields(Settings))}"""


def main() -> None:
    if {"-h", "--help"} & set(sys.argv):
        print(USAGE)
        return
    if "--version" in sys.argv:
        print(f"prognoser-ros {__version__}")
        return
    if find_spec("rclpy") is None:
        raise SystemExit("Error: the node needs ROS 2's rclpy: source your ROS setup first")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with exit_on_error():
            _spin()
    except OSError as error:
        raise SystemExit(f"Error: {error}") from None
    except KeyboardInterrupt:
        raise SystemExit(130) from None


def _spin() -> None:
    import rclpy
    from rclpy.signals import SignalHandlerOptions

    from prognoser_client.ros.node import BatteryNode

    # ROS's own handlers would shut it down, its logger too, before the last samples had been sent.
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    try:
        node = rclpy.create_node("prognoser")
        battery_node = BatteryNode(node)
        with suppress(KeyboardInterrupt):
            rclpy.spin(node)
        battery_node.close()
    finally:
        rclpy.shutdown()


if __name__ == "__main__":
    main()
