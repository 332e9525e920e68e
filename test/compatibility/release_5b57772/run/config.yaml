# The settings of the results in this folder. Checksum: 1233dde9e69d
/**:
  ros__parameters:
    format_version: 1
    rate: 250.0
    start: [0.0, 0.0]
    model.urdf: "../two_link.urdf"
    model.joints: ["joint1", "joint2"]
    model.interface: "position"
    disturbance.deflection: [0.00491, 0.00848]
    disturbance.deflection_rate: [0.154, 0.149]
    disturbance.link: "tip"
    disturbance.deflection_speed: 2.6
    sensor.delay: 0.029
    sensor.jitter: 0.0
    sensor.velocity: "measured"
    sensor.position_noise: [2.66e-09, 1.28e-08]
    sensor.velocity_noise: [4.49e-09, 3.97e-08]
    observer.max_bandwidth: 15.0
    observer.gamma: 100.0
    servo.bandwidth: [234.0, 257.0]
    servo.damping: [4.57, 5.03]
    servo.braking_share: [0.144, 0.144]
    servo.delay: [0.029, 0.029]
    servo.sag: [0.00027, -4.0e-05]
    servo.uncertainty.bandwidth: [3.02, 2.58]
    servo.uncertainty.lag: [1.1, 1.1]
    servo.uncertainty.delay: [0.029, 0.029]
    servo.velocity_lag: 0.0001
    servo.max_bandwidth: 28.0
    servo.predicted_delay: 0.0
    safety.solver: "daqp"
    safety.lambdas: [28.0, 28.0, 84.0]
    safety.margin: "tracked"
    reference.offset: [1.5, 1.5]
    reference.amplitude: [1.5, 1.5]
    reference.frequency: [1.5, 1.5]
    reference.phase: [-1.5708]
    plant.push.torque: [11.0, -1.4]
    plant.push.frequencies: [3.0]
    plant.push.sin: [1.0]
    record.exclude: ["/rosout", "/diagnostics", "/parameter_events"]
    run.composed: true
    duration: 0.2
