# From `iidob calibrate` on velocity.
/**:
  ros__parameters:
    format_version: 1
    rate: 250.0  # Hz, as recorded
    start: [0.0, 0.0]

    model:
      urdf: "two_link.urdf"
      joints: ["joint1", "joint2"]
      interface: "velocity"

    disturbance:
      deflection: [0.312, 0.403]  # as recorded, with room for servo.push
      # it holds for these gains only: calibrate again to change them
      deflection_rate: [0.269, 0.309]
      link: "tip"
      deflection_speed: 2.9  # as recorded; at higher speeds the rate bound grows

    sensor:
      delay: 0.0  # s, from a sample until the servos start to follow its command
      jitter: 0.0
      velocity: "measured"
      position_noise: [0.00000000275, 0.0000000143]
      velocity_noise: [0.00000032, 0.000000314]

    observer:
      max_bandwidth: 2.1
      gamma: 100.0

    servo:
      bandwidth: [28.2, 35.1]  # rad/s
      damping: [0.956, 1.19]
      delay: [0.0, 0.0]
      sag: [0.0, 0.0]  # the command less what it holds
      uncertainty:
        bandwidth: [2.24, 1.71]  # a factor, either way
        lag: [1.1, 1.1]
        delay: [0.042, 0.042]  # s, either way
      max_bandwidth: 13.6
      predicted_delay: 0.0  # s; the filter models the rest of the delay as lag

    safety:
      solver: "daqp"
      lambdas: [3.4, 13.6, 13.6]  # the highest that keep every servo within its uncertainty calm
      margin: "tracked"

    reference:
      offset: [1.5, 1.5]
      amplitude: [1.5, 1.5]
      frequency: [1.5, 1.5]
      phase: [-1.5708]

    plant:
      push:
        torque: [11.0, -1.4]
        frequencies: [3.0]
        sin: [1.0]
