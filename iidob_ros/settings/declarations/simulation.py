"""The built-in reference, and what the simulated plant does."""

from iidob_ros.settings.parameter import Parameter as P

# fmt: off
PARAMETERS = (
    P("duration", "float", 10.0, "How long `iidob simulate` runs without `--duration`.", "s",
      above=0),
    P("reference.offset", "floats", None,
      "The reference is offset + amplitude sin(frequency t + phase). Unset: the start."),
    P("reference.amplitude", "floats", (0.0,), "See `reference.offset`."),
    P("reference.frequency", "floats", (1.0,), "See `reference.offset`.", "rad/s"),
    P("reference.phase", "floats", (0.0,), "See `reference.offset`.", "rad"),
    P("plant.type", "text", "sim", "What the commands move.",
      choices=("sim", "mujoco", "hardware", "none")),
    P("plant.seed", "int", 0, "The seed of all that is random in the simulator.", least=0),
    P("plant.delay", "float", 0.0, "The delay of each command, rounded up to whole periods.", "s",
      least=0, most=1),
    P("plant.jitter", "float", 0.0,
      "Each sample is late by up to this much, uniformly; at most half a period.", "s", least=0),
    P("plant.velocity_noise", "floats", (0.0,),
      "Uniform noise of at most this size (its RMS is 0.577 of it); for a system that is no arm, "
      "on each state.", "rad/s or m/s", least=0),
    P("plant.position_noise", "floats", None,
      "Likewise on an arm's positions. Unset: a hundredth of the velocity's figure.", "rad or m",
      least=0),
    P("plant.drop_probability", "float", 0.0, "The chance that a sample is lost.", least=0,
      most=0.99),
    P("plant.stall_rate", "float", 0.0, "How often, on average, the samples stop.", "1/s", least=0),
    P("plant.stall_time", "float", 0.02, "For how long they stop.", "s", above=0),
    P("plant.effort_limit", "floats", None, "Where the motors saturate. Unset: nowhere.",
      "N m or N", above=0, infinite=True),
    P("plant.input_gain", "floats", (1.0,),
      "Model error: the motors give this times their command.", above=0),
    P("plant.mass_scale", "float", 1.0, "Model error: a factor on an arm's masses.", above=0),
    P("plant.friction", "floats", None,
      "Model error: the true Coulomb friction. Unset: the model's.", "N m", least=0),
    P("plant.payload_mass", "float", 0.0,
      "Model error: mass added to the payload that the model knows.", "kg", least=0),
    P("plant.push.direction", "floats", (0.0,),
      "The push is this times the signal below: w, or for an arm the six numbers of a wrench at "
      "`disturbance.link`."),
    P("plant.push.torque", "floats", (0.0,),
      "For an arm, joint torques times the same signal.", "N m"),
    P("plant.push.constant", "float", 0.0,
      "The signal is constant + sum of sin_k sin(frequencies_k t) + cos_k cos(frequencies_k t)."),
    P("plant.push.frequencies", "floats", (1.0,), "See `plant.push.constant`.", "rad/s"),
    P("plant.push.sin", "floats", (0.0,), "See `plant.push.constant`."),
    P("plant.push.cos", "floats", (0.0,), "See `plant.push.constant`."),
)
# fmt: on
