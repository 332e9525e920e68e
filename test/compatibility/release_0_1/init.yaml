# The arm of "two_link", from `iidob init`.
/**:
  ros__parameters:
    format_version: 1
    rate: 500.0  # Hz; make it the driver's
    start: [0.0, 0.0]  # of simulations, and for `iidob check`

    model:
      urdf: "two_link.urdf"
      joints: ["joint1", "joint2"]
      # rotor_inertia: 0.1  # kg m^2; URDFs leave it out, and it outweighs a light wrist
      # payload: {mass: 1.0, centre: [0.0, 0.0, 0.05]}

    # A line that is commented out shows the URDF's limits, which apply.
    # limits.lower: [-2.5, -2.5]
    # limits.upper: [2.5, 2.5]
    # limits.velocity: [4.0, 4.0]
    # limits.effort: [150.0, 80.0]

    # The unknown torques to withstand: friction, a payload, a touch. These take at most a tenth
    # of each motor and of each speed limit. `iidob replay` measures yours from a recording.
    disturbance:
      torque: [11.0, 6.0]  # N m (N if prismatic), on any one joint
      bound: 1.0  # times those
      rate_bound: 5.0  # times those, a second
      link: "tip"  # where the wrench is estimated

    # A real arm has noise and delay. Declare them, or the margin leaves them out.
    # sensor: {velocity_noise: 0.002, delay: 0.002}

    observer:  # a bandwidth of at most gamma makes the gain constant, which is fastest
      gamma: 200.0
      max_bandwidth: 200.0  # rad/s; lower it against noise
    safety:
      margin: "tracked"
      solver: "daqp"
      lambdas: [40.0, 25.0]

    # Walls, boxes, obstacles and self-collision are declared like this, in the root's frame.
    # spheres:
    #   tool: {link: "tip", radius: 0.05}
    # barriers:
    #   floor: {type: half_space, point: [0.0, 0.0, -0.3], normal: [0.0, 0.0, 1.0]}

    # FOR SIMULATION ONLY: this swings every joint past its limits, blind to the surroundings.
    # Delete it before you connect a real arm.
    reference:
      offset: [1.5, 1.5]
      amplitude: [1.5, 1.5]
      frequency: [1.5, 1.5]
      phase: -1.5708

    plant:  # the simulated arm is pushed with up to 0.9 of the bound
      push:
        torque: [7.0, -3.8]
        frequencies: [3.0]
        sin: [1.0]
