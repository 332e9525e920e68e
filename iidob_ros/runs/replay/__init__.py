"""The observer and the safety filter on a recording, without ROS."""
