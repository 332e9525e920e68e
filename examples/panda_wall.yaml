# A Panda in MuJoCo is told to go through a wall and a ball. It carries 2 kg that the model
# lacks, and is pushed with up to 20 N. panda_wall.py finds the URDF and runs this.
/**:
  ros__parameters:
    format_version: 1
    rate: 500.0
    duration: 10.0
    start: [0.5, -0.3, 0.0, -2.3, 0.0, 2.0, 0.8]
    model:
      locked: {panda_finger_joint1: 0.0}
      rotor_inertia: 0.1
    spheres:
      hand: {link: panda_hand, centre: [0.0, 0.0, 0.04], radius: 0.11}
      wrist: {link: panda_link6, centre: [0.04, 0.0, 0.0], radius: 0.11}
      elbow: {link: panda_link4, radius: 0.11}
    barriers:
      wall: {type: half_space, point: [0.65, 0.0, 0.0], normal: [-1.0, 0.0, 0.0]}
      ball: {type: sphere, centre: [0.25, -0.5, 0.3], radius: 0.1}
    disturbance:  # a force at the hand: the push, and the payload's weight and inertia
      link: panda_hand
      wrench: [1.0, 1.0, 1.0, 0.0, 0.0, 0.0]
      bound: 45.0  # N
      rate_bound: 800.0  # N/s; the inertial force jumps when the arm starts to brake
    observer:
      gamma: 200.0
      max_bandwidth: 200.0
    safety:
      solver: daqp
      lambdas: [40.0, 25.0]
    reference:  # a sweep about the base, reaching out once in each direction
      offset: [-0.4, 0.1, 0.0, -1.85, 0.0, 2.0, 0.8]
      amplitude: [-0.9, 0.4, 0.0, 0.45, 0.0, 0.0, 0.0]
      frequency: [0.63, 1.26, 1.0, 1.26, 1.0, 1.0, 1.0]
      phase: -1.5708
    plant:
      type: mujoco
      payload_mass: 2.0
      push:  # from 0 to 20 N and back, mostly toward the wall
        direction: [16.0, -9.6, -7.2, 0.0, 0.0, 0.0]
        constant: 0.5
        frequencies: [3.0]
        sin: [0.5]
