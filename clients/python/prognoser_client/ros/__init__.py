"""A ROS 2 node that feeds `sensor_msgs/BatteryState` to the service: the `prognoser-ros` command. It needs rclpy."""
