# A start for an FR3 behind franka_ros2, by torques. READ FROM THE DRIVER'S SOURCES, AND NEVER RUN
# ON A ROBOT. Copy it, save the robot's URDF beside it, and follow docs/hardware.md. The bounds and
# gains are guesses, for `iidob calibrate` to replace.
# Do not change it to positions or velocities: one late command would trip the robot's reflex.
# Raise the robot's collision thresholds, or a push stops it with an error.
/**:
  ros__parameters:
    format_version: 1
    rate: 1000.0
    start: [0.0, -0.785, 0.0, -2.356, 0.0, 1.571, 0.785]
    plant:
      type: hardware
    run:
      composed: true
    topics:
      joint_states: franka/joint_states  # not joint_states, which is a 30 Hz republisher's
      # The torque controller of franka_fr3_moveit_config. MoveIt must not command it as well.
      commands: fr3_arm_controller/joint_trajectory
    model:
      urdf: fr3.urdf
      joints: [fr3_joint1, fr3_joint2, fr3_joint3, fr3_joint4, fr3_joint5, fr3_joint6, fr3_joint7]
      rotor_inertia: [0.2, 0.2, 0.2, 0.2, 0.075, 0.075, 0.075]
    hardware:
      robot_adds_gravity: true
      controller: trajectory  # on Humble, `forward`: its trajectory controller takes no torques
      timeout: 0.03
    limits:  # half a radian about the start, and slow: widen them once it works
      lower: [-0.5, -1.285, -0.5, -2.856, -0.5, 1.071, 0.285]
      upper: [0.5, -0.285, 0.5, -1.856, 0.5, 2.071, 1.285]
      velocity: 1.0
      effort: [87.0, 87.0, 87.0, 87.0, 12.0, 12.0, 12.0]
      effort_rate: 900.0  # the driver cuts off at 1000
      taper:  # libfranka's, for system images before 5.9; later robots report their own
        lower: [-2.7501, -1.7918, -2.9065, -3.0481, -2.8101, 0.54092, -3.0196]
        upper: [2.7501, 1.7918, 2.9065, -0.1458, 2.8101, 4.5205, 3.0196]
        deceleration: [6.0, 2.585, 3.5, 4.0, 17.0, 5.5, 17.0]
        offset: [0.3, 0.2, 0.2, 0.3, 0.35, 0.35, 0.35]
    sensor:
      delay: 0.003
      jitter: 0.002
      velocity_noise: 0.005
    disturbance:
      joint_torque: [5.0, 5.0, 5.0, 5.0, 1.0, 1.0, 0.5]
      joint_jump: [0.5, 0.5, 0.5, 0.5, 0.2, 0.2, 0.1]
    observer:
      max_bandwidth: 80.0
    safety:
      solver: daqp
      lambdas: [20.0, 30.0]
