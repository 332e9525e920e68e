"""How the nodes run, and how they read a driver's joint states."""

from iidob_ros.settings.parameter import Parameter as P

# fmt: off
PARAMETERS = (
    P("sensor.velocity", "text", "measured",
      "`estimated` differences the positions, for a driver without velocities. That lags by half "
      "a period and amplifies noise: allow for both in `sensor.velocity_noise`.",
      choices=("measured", "estimated")),
    P("sensor.applied_input", "text", "effort",
      "What the motors are taken to have applied: the measured effort, or the last command sent. "
      "Use `command` if the driver's effort is empty, NaN or a current.",
      choices=("effort", "command")),
    P("sensor.reset_gap", "float", 1.0,
      "A jump of the stamps by more than this restarts the estimator.", "s", above=0, most=3600),
    P("model.urdf_topic", "text", None,
      "A latched topic, such as `robot_description`, from which the nodes take the URDF."),
    P("topics.joint_states", "text", "joint_states",
      "The topic of the robot's state. A name without a leading `/` is inside the namespace."),
    P("topics.commands", "text", None,
      "The controller's topic, on which the bridge publishes. Unset: "
      "`<model.interface>_controller/commands`, or `.../joint_trajectory` for a trajectory "
      "controller."),
    P("topics.nominal_command", "text", "nominal_command", "The topic of the command to filter."),
    P("topics.safe_command", "text", "safe_command", "The topic of the filtered command."),
    P("topics.applied_command", "text", "applied_command",
      "The topic on which the bridge says what it sent."),
    P("topics.armed", "text", "armed", "The topic on which the bridge says whether it is armed."),
    P("topics.reference", "text", "reference", "The topic of the nominal controller's targets."),
    P("topics.joint_trajectory", "text", "joint_trajectory", "The topic of its trajectories."),
    P("topics.obstacles", "text", "obstacles", "The topic that moves obstacles."),
    P("topics.obstacle_shapes", "text", "obstacle_shapes",
      "The topic that adds and removes obstacles."),
    P("nominal.source", "text", None,
      "Whose command is filtered: the nominal controller node's, that of your own controller on "
      "the same topic, or the applied input. Unset: `applied` with no plant, and else `builtin`.",
      choices=("builtin", "topic", "applied")),
    P("nominal.timeout", "float", None,
      "For `topic`: how long a command stays valid. Unset: 0.1 for an effort, 0.25 for a velocity "
      "and 0.5 for a position.", "s", above=0, most=3600),
    P("reference.initial", "text", None,
      "What the nominal controller node does until it is sent a target: follow the sine, or hold "
      "still. Unset: `hold` on hardware, and else `sine`.", choices=("sine", "hold")),
    P("reference.patience", "float", 2.0,
      "How long the safety filter may block a target or a trajectory, before the nominal "
      "controller node gives it up.", "s", above=0, infinite=True),
    P("run.clock", "text", "lockstep",
      "Whether a simulated plant waits for each command, or keeps to the wall clock.",
      choices=("lockstep", "wall")),
    P("run.speed", "float", 1.0, "In lockstep, the most simulated seconds for each real one.",
      above=0, infinite=True),
    P("run.timeout", "float", 20.0,
      "In lockstep, how long the plant waits for one command before it ends the run.", "s",
      above=0, infinite=True),
    P("run.duration", "float", None,
      "When the run ends. Unset: at `duration` with a simulated plant, and else never.", "s",
      above=0, infinite=True),
    P("run.out", "path", None, "The folder for the run's table, summary and plot."),
    P("run.composed", "bool", False, "Whether the nodes of the control loop share one process."),
    P("run.nodes", "texts", None,
      "The nodes to start on this host. Unset: all that the run needs."),
    P("run.markers", "bool", False, "Whether to publish markers for RViz."),
    P("record.folder", "path", None, "Where to record all topics. Unset: no recording."),
    P("bag.path", "path", None, "A bag to play in place of a plant. The run ends with it."),
)
# fmt: on
