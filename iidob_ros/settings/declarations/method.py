"""The observer, the filters and the nominal controller, and what they assume of the sensors."""

import math

from iidob_ros.core.gains import BarrierGains, FilterGains, ObserverGains, TrackingGains
from iidob_ros.core.safety.margins import MARGINS, METHODS
from iidob_ros.settings.parameter import Parameter as P

#: Where the lowest resonance of common geared arms lies, in Hz.
USUAL_RESONANCE = (15.0, 60.0)

# fmt: off
PARAMETERS = (
    P("model.resonance", "floats", None,
      "The least and the greatest that the lowest resonance of an arm's gears may be; .inf for an "
      f"arm without. Unset: {USUAL_RESONANCE[0]:g} to {USUAL_RESONANCE[1]:g}.", "Hz", least=1,
      infinite=True),
    P("model.encoder", "text", "either", "The side of the gears on which positions are measured.",
      choices=("either", "link", "motor")),
    P("model.gear_stiffness", "floats", None,
      "For encoders on the motors' side: the least stiffness of each gear, whose twist is then in "
      "the margin. It needs observer.blend.", "N m/rad", above=0, infinite=True),
    P("sensor.delay", "float", 0.0,
      "The time from a sample until its command takes effect. It is rounded up to whole periods.",
      "s", least=0, most=1),
    P("sensor.jitter", "float", 0.0, "A bound on how far a period, or the delay, is off.", "s",
      least=0, most=1),
    P("sensor.velocity_noise", "floats", (0.0,),
      "A bound on the velocity error; for a system that is no arm, on that of each state.",
      "rad/s or m/s", least=0),
    P("sensor.velocity_lag", "float", 0.0,
      "The time constant of the driver's filter on the velocities. `iidob check` tests the loop "
      "with it.", "s", least=0, most=1),
    P("sensor.position_noise", "floats", None,
      "A bound on an arm's position error. Unset: a hundredth of the velocity's figure.",
      "rad or m", least=0),
    P("sensor.effort_scale", "floats", (1.0,),
      "The torque for each unit of the reported effort, with its sign, for a driver that reports "
      "currents."),
    P("sensor.effort_offset", "floats", (0.0,),
      "Added to the scaled effort, to give the command that it stands for.", "N m"),
    P("observer.gamma", "float", ObserverGains.gamma, "gamma, the least gain of the observer.",
      "1/s", above=0),
    P("observer.eta", "float", ObserverGains.eta,
      "eta, by which the gain grows with p. The paper's margin shrinks as 1 / eta.", above=0),
    P("observer.max_bandwidth", "float", math.inf,
      "A cap on the gain, against noise; not with the paper's margin. At or below gamma the gain "
      "is constant, which is the fastest to compile and run.", "rad/s", above=0, infinite=True,
      tunable=True),
    P("observer.blend", "floats", None,
      "The weights with which the observer estimates an arm's state, for the filter to act on, as "
      "`iidob calibrate` designs them. Unset: the filter acts on the measured state."),
    P("observer.blend_pole", "float", 50.0, "The pole of the filters that those weights combine.",
      "rad/s", least=1),
    P("observer.c", "float", ObserverGains.c, "c of Theorem 1.", above=0),
    P("observer.theta", "float", ObserverGains.theta, "theta, at which r returns to 1.", "1/s",
      above=0),
    P("observer.k1", "float", ObserverGains.k1, "k_1 of Theorem 1.", "1/s", above=0),
    P("observer.k2", "float", ObserverGains.k2, "k_2 of Theorem 1.", "1/s", above=0),
    P("observer.initial_scaling", "float", ObserverGains.initial_scaling, "r(0).", above=1),
    P("filter.t1", "float", FilterGains.t1, "T_1 of Lemma 1.", "1/s", above=0),
    P("filter.t2", "float", FilterGains.t2, "T_2 of Lemma 1.", "s", above=0),
    P("safety.method", "text", "iidob",
      "`robust` is the worst-case CBF; `none` keeps the input limits and no barrier.",
      choices=METHODS),
    P("safety.margin", "text", "tracked",
      "`trimmed` is the paper's margin without its structurally zero terms.", choices=MARGINS),
    P("safety.solver", "text", "osqp", "The solver for when more than one row is active.",
      choices=("osqp", "daqp")),
    P("safety.lambdas", "floats", BarrierGains.lambdas,
      "lambda_0, lambda_1, ... The last stands for any that are missing.", "1/s", above=0),
    P("safety.rho", "float", BarrierGains.rho, "rho of Theorem 2.", above=0),
    P("safety.rho_tilde", "float", BarrierGains.rho_tilde, "rho-tilde of Theorem 2.", above=0),
    P("safety.braking_rate", "float", None,
      "The deceleration to count on; for an arm, that of its joints. Unset: derived for an arm "
      "with effort limits, and else unlimited.", "rad/s^2 or m/s^2", above=0, infinite=True),
    P("safety.return_speed", "float", BarrierGains.return_speed,
      "The speed asked for on the way back from beyond a position barrier.", "rad/s or m/s",
      above=0, tunable=True),
    P("safety.cost", "text", "motion",
      "What the filter changes least: x', which suits a computed-torque controller; the input, as "
      "in the paper; or the motion as a wall would, which suits a PD or impedance controller.",
      choices=("motion", "input", "contact")),
    P("safety.use_estimate", "bool", True,
      "False keeps the margins but ignores the estimate. Unsafe; for comparisons."),
    P("controller.alpha1", "float", TrackingGains.alpha1,
      "alpha_1, the nominal controller's first pole.", "1/s", above=0, tunable=True),
    P("controller.alpha2", "float", TrackingGains.alpha2, "alpha_2, its second.", "1/s", above=0,
      tunable=True),
    P("controller.surface_time", "float", TrackingGains.surface_time,
      "epsilon of the dynamic-surface variant; 0 for none.", "s", least=0, tunable=True),
)
# fmt: on
