"""All of the bridge to a real arm that needs no ROS."""
