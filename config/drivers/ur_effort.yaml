# A start for a UR5e behind ur_robot_driver, by torques: PolyScope 5.25.1, 10.12.1 or later. READ
# FROM THE DRIVER'S SOURCES, AND NEVER RUN ON A ROBOT. Copy it, save the robot's URDF beside it, and
# follow docs/hardware.md. The bounds and gains are guesses, for `iidob calibrate` to replace.
/**:
  ros__parameters:
    format_version: 1
    rate: 500.0
    start: [0.0, -1.571, 1.571, -1.571, -1.571, 0.0]
    plant:
      type: hardware
    run:
      composed: true
    topics:
      # The driver's own controller, which HAS NO TIMEOUT. Better: add the effort_controller of
      # ../controllers/trajectory.yaml, delete this key, and set hardware.controller to trajectory.
      commands: forward_effort_controller/commands
    model:
      urdf: ur5e.urdf
      joints: [shoulder_pan_joint, shoulder_lift_joint, elbow_joint, wrist_1_joint, wrist_2_joint,
               wrist_3_joint]
      rotor_inertia: [1.5, 1.5, 1.5, 0.2, 0.2, 0.2]
    hardware:
      robot_adds_gravity: true
      controller: forward
      timeout: 0.04
    limits:  # half a radian about the start, and slow: widen them once it works
      lower: [-0.5, -2.071, 1.071, -2.071, -2.071, -0.5]
      upper: [0.5, -1.071, 2.071, -1.071, -1.071, 0.5]
      velocity: 1.0
      effort_rate: 1000.0
    sensor:
      applied_input: command  # the driver's effort is a current
      delay: 0.006
      jitter: 0.002
      velocity_noise: 0.005
    disturbance:
      joint_torque: [10.0, 10.0, 10.0, 2.0, 2.0, 2.0]
      joint_jump: [2.0, 2.0, 2.0, 0.5, 0.5, 0.5]
    observer:
      max_bandwidth: 50.0
    safety:
      solver: daqp
      lambdas: [15.0, 20.0]
