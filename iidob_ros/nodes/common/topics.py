"""The topics and their qualities of service. All names but ``DIAGNOSTICS`` are relative.

The settings ``topics.*`` may give a topic another name, which `IidobNode` looks up.
"""

from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

JOINT_STATES = "joint_states"
ESTIMATE = "estimate"
FILTERED_ESTIMATE = "filtered_estimate"
NOMINAL_COMMAND = "nominal_command"
SAFE_COMMAND = "safe_command"
DECISION = "decision"
ASSUMPTIONS = "assumptions"

COMMANDS = "commands"
APPLIED_COMMAND = "applied_command"
ARMED = "armed"
DISARM_CAUSE = "disarm_cause"
DELIVERIES = "deliveries"
RECORDING = "recording"
LOGGED = "logged"

REFERENCE = "reference"
JOINT_TRAJECTORY = "joint_trajectory"
OBSTACLES = "obstacles"
OBSTACLE_SHAPES = "obstacle_shapes"
KNOWN_OBSTACLES = "known_obstacles"
PUSH = "push"

ROBOT_DESCRIPTION = "robot_description"
TRUE_DISTURBANCE = "true_disturbance"
TRUE_WRENCH = "true_wrench"
ESTIMATED_DISTURBANCE = "estimated_disturbance"
FILTERED_DISTURBANCE = "filtered_disturbance"
ERROR_BOUND = "error_bound"
ESTIMATED_WRENCH = "estimated_wrench"
WRENCH_AMBIGUOUS = "wrench_ambiguous"
BARRIERS = "barriers"
LEAST_BARRIER = "least_barrier"
INTERVENTION = "intervention"
DIAGNOSTICS = "/diagnostics"

#: How many samples may queue. A bag is played ahead of the nodes, and must lose none.
DEPTH = 256

RELIABLE = QoSProfile(depth=DEPTH)
#: A subscription of this kind connects to reliable and to best-effort publishers alike.
SENSOR = QoSProfile(depth=DEPTH, reliability=ReliabilityPolicy.BEST_EFFORT)
LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
#: A subscription of this kind gets all that latched publishers have kept.
ALL_LATCHED = QoSProfile(depth=DEPTH, durability=DurabilityPolicy.TRANSIENT_LOCAL)
