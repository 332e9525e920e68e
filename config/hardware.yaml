# A real arm behind ros2_control; here, the two-link one. docs/hardware.md has the bring-up steps.
# This is no certified safety function. Copy the file, and measure every number for your own arm.
/**:
  ros__parameters:
    format_version: 1
    rate: 250.0  # the rate at which the driver publishes joint_states
    plant:
      type: hardware
      delay: 0.008  # only for `iidob simulate`
    model:
      urdf: two_link.urdf
      joints: [joint1, joint2]
    hardware:
      # CHECK THIS FIRST. true for Franka and UR arms, which add gravity themselves.
      # If it is wrong, the arm falls or is thrown upwards.
      robot_adds_gravity: false
      # A forward controller KEEPS THE LAST TORQUE if the bridge dies. Load the one in
      # controllers/trajectory.yaml if you can, and say `trajectory` here.
      controller: forward
      timeout: 0.1  # s: the last torque stays on for up to this long, so lower it if you can
      damping: 20.0  # 1/s: how quickly the fallback stops the arm
      before_arming: silent  # `fallback` carries the arm from the first joint state on
      arm_at_start: false  # arm with the service bridge/arm
    limits:
      lower: [-1.0, -1.2]  # rad; leave room between these and the mechanical stops
      upper: [1.5, 1.0]
      velocity: 2.0  # rad/s
      effort: [80.0, 40.0]  # N m, gravity included; must be finite
      effort_rate: 1000.0  # N m/s; keep it below what trips the robot's own reflex
    sensor:
      delay: 0.008  # s from a sample until its command acts: /diagnostics' latency, plus a period
      jitter: 0.004  # s by which that may be off: at least the worst latency in /diagnostics
      velocity_noise: 0.002  # rad/s, a bound; `iidob calibrate` measures it from a recording
      applied_input: effort  # `command` if the driver's effort is empty, NaN or a current
    disturbance:
      link: tip
      torque: [1.0, 0.4]  # each joint's share of friction, a payload or a contact
      bound: 3.0  # N m
      rate_bound: 8.0  # N m/s
    observer:
      eta: 0.01
      max_bandwidth: 30.0  # rad/s; lower it if the estimate is noisy
    safety:
      margin: tracked
      solver: daqp
      lambdas: [12.0, 20.0]
    controller:  # holds the pose at which it was armed, until it is sent a target
      alpha1: 8.0
      alpha2: 8.0
