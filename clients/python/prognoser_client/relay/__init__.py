"""What the MAVLink bridge and the ROS 2 node share: samples go up to the service, and advice comes back."""
