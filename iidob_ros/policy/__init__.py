"""The filter in your own loop: one call a cycle, or in front of a LeRobot robot."""
