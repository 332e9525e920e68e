"""A disturbance-observer safety filter for ROS 2."""
