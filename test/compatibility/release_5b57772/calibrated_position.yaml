# From `iidob calibrate` on position.
/**:
  ros__parameters:
    format_version: 1
    rate: 250.0  # Hz, as recorded
    start: [0.0, 0.0]

    model:
      urdf: "two_link.urdf"
      joints: ["joint1", "joint2"]
      interface: "position"

    disturbance:
      deflection: [0.00491, 0.00848]  # as recorded, with room for servo.push
      # it holds for these gains only: calibrate again to change them
      deflection_rate: [0.154, 0.149]
      link: "tip"
      deflection_speed: 2.6  # as recorded; at higher speeds the rate bound grows

    sensor:
      delay: 0.029  # s, from a sample until the servos start to follow its command
      jitter: 0.0
      velocity: "measured"
      position_noise: [0.00000000266, 0.0000000128]
      velocity_noise: [0.00000000449, 0.0000000397]

    observer:
      max_bandwidth: 15.0
      gamma: 100.0

    servo:
      bandwidth: [234.0, 257.0]  # rad/s
      damping: [4.57, 5.03]
      # with which the worst servo within its uncertainty stops in time
      braking_share: [0.144, 0.144]
      delay: [0.029, 0.029]
      sag: [0.00027, -0.00004]  # the command less what it holds
      uncertainty:
        bandwidth: [3.02, 2.58]  # a factor, either way
        lag: [1.1, 1.1]
        delay: [0.029, 0.029]  # s, either way
      velocity_lag: 0.0001
      max_bandwidth: 28.0
      predicted_delay: 0.0  # s; the filter models the rest of the delay as lag

    safety:
      solver: "daqp"
      lambdas: [28.0, 28.0, 84.0]  # the highest that keep every servo within its uncertainty calm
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
