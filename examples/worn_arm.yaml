# The two-link arm as a real one would be: heavier than its URDF, with friction that sticks, a late
# drive with an offset, and noisy sensors. It sways inside its limits, unprotected, for a recording.
/**:
  ros__parameters:
    rate: 500.0
    duration: 20.0
    model.urdf: ../config/two_link.urdf
    disturbance: {torque: [10.0, 5.0], bound: 1.0, rate_bound: 5.0, link: tip}
    observer: {gamma: 200.0, max_bandwidth: 30.0}
    safety: {method: none}
    reference: {amplitude: [0.7, 0.9], frequency: [1.3, 2.3]}
    plant:
      rotor_inertia: [0.3, 0.1]
      friction: [2.0, 1.0]
      friction_sticks: true
      damping: [0.5, 0.2]
      payload_mass: 0.4
      delay: 0.004
      drive_offset: [1.0, -0.5]
      noise: gaussian
      velocity_noise: 0.002
      effort_noise: 0.02
