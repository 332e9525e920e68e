# A start for a UR5e behind ur_robot_driver, by positions. READ FROM THE DRIVER'S SOURCES, AND NEVER
# RUN ON A ROBOT. Copy it, save the robot's URDF beside it, and follow docs/hardware.md. The servo,
# bounds and gains are guesses, for `iidob calibrate` to replace.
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
      commands: forward_position_controller/commands
    model:
      interface: position
      urdf: ur5e.urdf
      joints: [shoulder_pan_joint, shoulder_lift_joint, elbow_joint, wrist_1_joint, wrist_2_joint,
               wrist_3_joint]
    limits:  # half a radian about the start, and slow: widen them once it works
      lower: [-0.5, -2.071, 1.071, -2.071, -2.071, -0.5]
      upper: [0.5, -1.071, 2.071, -1.071, -1.071, 0.5]
      # Keep these two within the robot's safety limits, or it scales the commands down unseen.
      velocity: 1.0
      acceleration: 5.0
    sensor:
      delay: 0.006
      jitter: 0.002
      velocity_noise: 0.005
    servo:
      bandwidth: 60.0
    disturbance:
      deflection: 0.01
    observer:
      max_bandwidth: 15.0
    safety:
      solver: daqp
      lambdas: [15.0, 60.0]
