# From `iidob calibrate` on rec.
# `iidob check` has 1 more to say about this config.
/**:
  ros__parameters:
    format_version: 1
    rate: 500.0  # Hz, as recorded; it must be the driver's
    start: [0.0, 0.0]

    model:
      urdf: "two_link.urdf"
      joints: ["joint1", "joint2"]
      rotor_inertia: [0.297, 0.1]  # kg m^2
      damping: [0.5, 0.2]  # N m s/rad
      friction: [2.0, 0.999]  # N m
      friction_speed: [0.05, 0.12]  # rad/s over which it sets in
      offset: [0.999, -0.5]  # N m that each drive adds
      mass_factors: [0.993, 1.02]  # on the URDF's masses
      inertia_factors: [1.0, 0.965]  # and on its inertias
      payload:
        mass: 0.38  # kg
        centre: [0.0221, 0.0, 0.0004]  # m
        link: "tip"

    disturbance:
      link: "tip"
      force: 10.0  # as given
      joint_torque: [4.5, 2.4]  # N m: model error, and the recorded pushes
      joint_torque_rate: [4.97, 2.64]  # N m/s
      joint_jump: [2.2, 1.1]  # N m at any rate: dry friction

    sensor:
      delay: 0.004  # s: a dead time of 0.004, and a lag of 0
      jitter: 0.0  # s by which the timing may be off
      velocity_noise: [0.0106, 0.0119]  # five times the RMS, or the peaks
      position_noise: [0.000164, 0.000621]
      effort_scale: [1.0, 1.0]  # torque for each unit of effort
      effort_offset: [-1.0, 0.5]  # N m

    observer:
      gamma: 200.0  # at or above it, so the gain is constant
      max_bandwidth: 85.0  # rad/s

    safety:
      margin: "tracked"
      solver: "daqp"
      lambdas: [100.0, 100.0]  # stable with the inertia off by 73%
      cost: "contact"  # for a PD or impedance controller; else motion

    reference:
      offset: [1.5, 1.5]
      amplitude: [1.5, 1.5]
      frequency: [1.5, 1.5]
      phase: [-1.5708]

    plant:
      push:
        torque: [1.5, -0.8]
        frequencies: [3.0]
        sin: [1.0]
      delay: 0.004
