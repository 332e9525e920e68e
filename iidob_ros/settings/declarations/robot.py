"""The model, its limits and the disturbance that it is to withstand."""

from iidob_ros.models.dynamics.rigid_body import FRICTION_SPEED
from iidob_ros.settings.parameter import Parameter as P

# fmt: off
PARAMETERS = (
    P("format_version", "int", 1, "The version of this file format.", least=1),
    P("rate", "float", None, "Samples a second. Required.", "Hz", least=1, most=100000),
    P("start", "floats", None,
      "The state at which the simulator starts and which `iidob check` tests. For an arm, the "
      "positions alone mean at rest. Unset: zero, or mid-range where a limit is near zero."),
    P("model.type", "text", "urdf", "Example 1's system, a URDF arm, or your own system.",
      choices=("planar", "urdf", "python")),
    P("model.interface", "text", "effort",
      "What a command is. An arm that takes positions or velocities is modelled by its servos.",
      choices=("effort", "position", "velocity")),
    P("model.factory", "text", None,
      "For `python`: `file.py:function` or `module:function`, which is run and returns a System "
      "and a list of Barriers."),
    P("model.urdf", "path", None, "The URDF or xacro file."),
    P("robot_description", "text", None, "The URDF's text, in place of `model.urdf`."),
    P("model.joints", "texts", None, "The joints that move, in order. Unset: all that can."),
    P("model.locked.*", "float", None, "Where the joint `*` is locked.", "rad or m"),
    P("model.gravity", "floats", (0.0, 0.0, -9.81), "Gravity in the root frame.", "m/s^2"),
    P("model.damping", "floats", None, "Viscous friction. Unset: the URDF's.", "N m s/rad",
      least=0),
    P("model.friction", "floats", None, "Coulomb friction. Unset: none.", "N m", least=0),
    P("model.friction_speed", "floats", (FRICTION_SPEED,),
      "The speed over which the model's Coulomb friction sets in.", "rad/s or m/s", above=0),
    P("model.offset", "floats", (0.0,), "A known torque that each drive adds to its command.",
      "N m"),
    P("model.rotor_inertia", "floats", None, "Rotor inertia, as the joint feels it.", "kg m^2",
      least=0),
    P("model.mass_factors", "floats", (1.0,),
      "A factor on the URDF's masses of the links that each joint moves as a piece.", above=0),
    P("model.inertia_factors", "floats", (1.0,),
      "Likewise on their inertias about their centres of mass.", above=0),
    P("model.payload.mass", "float", 0.0, "A known point mass.", "kg", least=0),
    P("model.payload.link", "text", None, "The link that carries it. Unset: `disturbance.link`."),
    P("model.payload.centre", "floats", (0.0, 0.0, 0.0), "Its place in that link's frame.", "m"),
    P("limits.lower", "floats", None,
      "The least position of each joint, or value of each state; `-.inf` for none. "
      "Unset: the URDF's.", infinite=True),
    P("limits.upper", "floats", None, "Likewise the greatest.", infinite=True),
    P("limits.velocity", "floats", None, "The greatest joint speed. Unset: the URDF's.",
      "rad/s or m/s", above=0, infinite=True),
    P("limits.taper.deceleration", "floats", None,
      "For a speed limit that shrinks to sqrt(2 a d) - offset at the distance d from an end of the "
      "range, as on an FR3: a. Unset: no such limit.", "rad/s^2 or m/s^2", above=0, infinite=True),
    P("limits.taper.offset", "floats", (0.1,), "That offset. Less than 0.1 counts as 0.1.",
      "rad/s or m/s", least=0),
    P("limits.taper.lower", "floats", None, "The lower end. Unset: `limits.lower`.", "rad or m",
      infinite=True),
    P("limits.taper.upper", "floats", None, "The upper end. Unset: `limits.upper`.", "rad or m",
      infinite=True),
    P("limits.effort", "floats", None, "The greatest size of each input. Unset: the URDF's.",
      "N m or N", above=0, infinite=True),
    P("limits.effort_rate", "floats", None, "The greatest rate of each input. Unset: none.",
      "N m/s or N/s", above=0, infinite=True),
    P("disturbance.joint_torque", "floats", None,
      "For an arm, a bound on the smooth part of each joint's unknown torque.", "N m", least=0),
    P("disturbance.joint_torque_rate", "floats", None,
      "A bound on its rate. Unset: from nothing to the bound in 0.1 s.", "N m/s", least=0),
    P("disturbance.joint_jump", "floats", None,
      "A bound on a further torque at each joint that may change at any rate, such as dry friction "
      "or a light impact.", "N m", least=0),
    P("disturbance.force", "float", None,
      "A bound on a push at `disturbance.link`, in any direction.", "N", least=0),
    P("disturbance.force_rate", "float", None,
      "A bound on its rate. Unset: from nothing to the bound in 0.1 s.", "N/s", above=0),
    P("disturbance.bound", "float", None,
      "omega_0, which bounds the norm of w. Required, unless the keys above describe the "
      "disturbance; beside them it adds to it.", above=0),
    P("disturbance.rate_bound", "float", None,
      "omega_1, which bounds the norm of w'. Required with `disturbance.bound`.", "1/s", above=0),
    P("disturbance.link", "text", None,
      "The link at which the wrench acts and is estimated. Unset: the last joint's."),
    P("disturbance.wrench", "floats", None,
      "For an arm, the force and torque at that link (x, y, z, then about them, along the root's "
      "axes) that a w of 1 stands for; 0 where nothing acts. Unset: none.", "N, N m", least=0),
    P("disturbance.torque", "floats", None,
      "Likewise for each joint: friction, a payload, contact anywhere. Unset: 1 if "
      "`disturbance.wrench` is unset too, and else none.", "N m", least=0),
)
# fmt: on
