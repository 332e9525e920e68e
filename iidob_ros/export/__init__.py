"""A config as a package of C: the library, and the ros2_control controller around it."""
