"""The bridge's side of ros2_control: finding the controller, and its messages."""
