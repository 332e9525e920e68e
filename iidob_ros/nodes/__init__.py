"""The ROS 2 nodes: message in, one call to the core, message out."""
