"""The method: observer, disturbance filter, barriers, QP and tracking. Knows no ROS."""
