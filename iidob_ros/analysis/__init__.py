"""Recordings, metrics, plots and reports. Knows no ROS."""
