"""What a node's process and whoever started it tell each other. Needs no ROS."""

#: Exit statuses of a node, besides 0.
CROSSED, BAD_INPUT, CRASHED = 1, 2, 70

#: Holds the id of the process without which a node must not go on.
SUPERVISOR_VARIABLE = "IIDOB_SUPERVISOR"
