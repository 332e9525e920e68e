# The arm of "two_link", from `iidob init`.
# A URDF says nothing of its servos, so these are a guess, and limits.acceleration is too. Before
# you connect the arm, set that limit, and measure the servos with `iidob calibrate`.
/**:
  ros__parameters:
    format_version: 1
    rate: 250.0  # Hz; make it the driver's
    start: [0.0, 0.0]  # of simulations, and for `iidob check`

    model:
      urdf: "two_link.urdf"
      joints: ["joint1", "joint2"]
      interface: "velocity"

    # A line that is commented out shows the limits that apply.
    # limits.lower: [-2.5, -2.5]
    # limits.upper: [2.5, 2.5]
    # limits.velocity: [4.0, 4.0]
    # limits.acceleration: [40.0, 40.0]

    # `iidob calibrate` replaces these five sections with what a recording of your arm shows.
    servo:
      bandwidth: 20.0  # rad/s
      damping: 0.9
    sensor:
      delay: 0.008  # s, from a sample until the servos start to follow its command
    disturbance:  # what pushes, gravity and friction add to each joint's command
      deflection: 0.3
      deflection_rate: 1.0  # a second
      link: "tip"  # the tool
    observer:
      max_bandwidth: 4.0  # rad/s
    safety:
      solver: "daqp"
      lambdas: [4.0, 8.0]

    # Walls, boxes and obstacles are declared like this, in the root's frame. To cover the whole
    # arm with spheres, and keep it off itself, use `iidob init --collision`.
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

    plant:  # the simulated arm is pushed within the bounds
      push:
        torque: [11.0, -1.4]
        frequencies: [3.0]
        sin: [1.0]
