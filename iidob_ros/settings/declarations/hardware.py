"""The bridge to a real arm."""

from iidob_ros.settings.parameter import Parameter as P

# fmt: off
PARAMETERS = (
    P("hardware.robot_adds_gravity", "bool", None,
      "True if the robot adds gravity to each command itself, as Franka and UR arms do; "
      "false if its motors apply just the command. Required for torques on hardware."),
    P("hardware.controller", "text", "forward",
      "The kind of ros2_control controller that takes the commands. `trajectory` is recommended, "
      "since it stops the arm if the bridge dies.", choices=("forward", "trajectory")),
    P("hardware.timeout", "float", 0.1,
      "The longest time from the last joint state that got a safe command until the fallback.",
      "s", above=0, most=2),
    P("hardware.damping", "float", 20.0,
      "The rate at which the fallback's torques slow every joint. It is lowered to what the delay "
      "allows.", "1/s", least=1),
    P("hardware.before_arming", "text", "silent",
      "What the bridge sends until it is first armed: nothing, or the fallback.",
      choices=("silent", "fallback")),
    P("hardware.arm_at_start", "bool", False,
      "Arm once, as soon as that is allowed, without a call of the service."),
    P("hardware.test_response", "bool", True,
      "Whether arming nudges the arm to see that it follows, where the bridge cannot ask whether "
      "the controller is active. False takes that on trust."),
    P("hardware.check_speed", "bool", True,
      "Whether the bridge times the filter at its start, and refuses to arm if that is too slow "
      "for the rate. False suits a filter that runs on another host."),
    P("hardware.check_stamps", "bool", True,
      "Whether a joint state's age counts from its stamp. False counts from its arrival, for a "
      "driver on another clock; a delay on the way then goes unseen."),
)
# fmt: on
