"""The servos of an arm that takes position or velocity commands."""

from iidob_ros.settings.parameter import Parameter as P

_RETIRED = "Has no effect. It is accepted so that older configs load."

# fmt: off
PARAMETERS = (
    P("servo.bandwidth", "floats", None,
      "The natural frequency with which each joint follows its command. Required for such an arm.",
      "rad/s", above=0, most=1e5),
    P("servo.damping", "floats", (1.0,), "The damping ratio with which it does.", least=0.05,
      most=1000),
    P("servo.delay", "floats", None,
      "The time from a sample until the joint starts to follow its command; negative for a servo "
      "that is also sent the command's speed. Unset: `sensor.delay`.", "s", least=-0.1, most=1),
    P("servo.sag", "floats", (0.0,), "The command less the position, or velocity, that it holds.",
      "rad or rad/s"),
    P("servo.lead", "floats", (0.0,),
      "The filter answers a deviation ahead of time, by this times its speed.", "s", least=0,
      most=2),
    P("servo.second_lead", "floats", (0.0,), "And by this times its acceleration.", "s^2", least=0,
      most=2),
    P("servo.inversion", "floats", (0.0,),
      "If set, it replaces the leads by ones that make up for this share of each servo's lag.",
      least=0, most=1),
    P("servo.braking_share", "floats", (0.4,),
      "The share of each joint's `limits.acceleration` that the barriers plan to brake with.",
      above=0, most=0.8),
    P("servo.push", "floats", (4.0,),
      "For `iidob calibrate`: the push to withstand even if the recording has none, as the "
      "acceleration that it would give each joint without its servo.", "rad/s^2 or m/s^2", least=0),
    P("limits.acceleration", "floats", None,
      "The greatest acceleration of a position or velocity command. Unset: the speed limit in "
      "0.1 s.", "rad/s^2 or m/s^2", above=0, infinite=True),
    P("disturbance.deflection", "floats", None,
      "For a servo, a bound on all that moves each joint besides its command, in the command's "
      "unit: pushes, gravity, friction and model error. Required for such an arm.", "rad or rad/s",
      above=0),
    P("disturbance.deflection_rate", "floats", None,
      "A bound on its rate. Unset: from nothing to the bound in 0.1 s.", "rad/s or rad/s^2",
      above=0),
    P("disturbance.deflection_radius", "floats", None,
      "How far each joint may be from where the filter expects it, which is the margin at rest. "
      "Unset: as far as those two bounds let it get before the filter has made up for it.",
      "rad or m", above=0),
    P("disturbance.deflection_speed", "floats", None,
      "The norm of the joints' velocities up to which each radius holds. Beyond it the radius "
      "grows in proportion. Unset: it holds at any speed.", "rad/s", above=0),
    P("plant.servo.bandwidth", "floats", None,
      "Model error: the true bandwidth. Unset: the model's.", "rad/s", above=0, most=1e5),
    P("plant.servo.damping", "floats", None, "Likewise the true damping ratio.", least=0.05,
      most=1000),
    P("plant.servo.sag", "floats", None, "Likewise the true sag.", "rad or rad/s"),
    P("plant.servo.stiffness", "floats", None,
      "The torque that deflects a simulated servo by one radian. Unset: its bandwidth squared, "
      "times the joint's inertia at the start.", "N m/rad or N/m", above=0),
    P("plant.servo.bears_gravity", "bool", False,
      "Whether MuJoCo's servos bear the arm's weight, and so sag by pose, or it is compensated."),
    P("servo.max_bandwidth", "float", None,
      "Only scales the d of a servo in a run's files. Unset: a third of the rate.", "rad/s",
      above=0),
    P("servo.predicted_delay", "float", None, _RETIRED, "s", least=0, most=1),
    P("servo.velocity_lag", "float", 0.0, _RETIRED, "s", least=0, most=1),
    P("servo.uncertainty.bandwidth", "floats", (1.5,), _RETIRED, least=1, most=100),
    P("servo.uncertainty.lag", "floats", (1.25,), _RETIRED, least=1, most=100),
    P("servo.uncertainty.delay", "floats", None, _RETIRED, "s", least=0, most=1),
)
# fmt: on
