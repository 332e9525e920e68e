# For ros2_control, not for iidob: the controllers that go with `hardware.controller: trajectory`.
# Keep the one for your model.interface, put in your joints, and load it inactive.
# Torques need joint_trajectory_controller 4.22 or later.
controller_manager:
  ros__parameters:
    effort_controller:
      type: joint_trajectory_controller/JointTrajectoryController
    position_controller:
      type: joint_trajectory_controller/JointTrajectoryController
    velocity_controller:
      type: joint_trajectory_controller/JointTrajectoryController

effort_controller:
  ros__parameters:
    joints: [joint1, joint2]
    command_interfaces: [effort]
    state_interfaces: [position, velocity]
    allow_nonzero_velocity_at_trajectory_end: true
    # Seconds; ignored unless it is above constraints.goal_time. Keep it at hardware.timeout: if it
    # is less, a short stall of the bridge drops the torque without disarming it.
    cmd_timeout: 0.1
    # These hold the arm without the bridge; they suit the two-link arm at 250 Hz. Unless the robot
    # adds gravity, a joint then sags by its gravity torque over p. Leave i at 0.
    gains:
      joint1: {p: 300.0, d: 30.0}
      joint2: {p: 80.0, d: 5.0}

position_controller:
  ros__parameters:
    joints: [joint1, joint2]
    command_interfaces: [position]
    state_interfaces: [position]
    # No cmd_timeout: the last position is a hold, and a timeout would jump to the measured one.

velocity_controller:
  ros__parameters:
    joints: [joint1, joint2]
    command_interfaces: [velocity]
    state_interfaces: [position, velocity]
    allow_nonzero_velocity_at_trajectory_end: true
    cmd_timeout: 0.05
    gains:  # The command passes through, and after the timeout it is zero.
      joint1: {ff_velocity_scale: 1.0}
      joint2: {ff_velocity_scale: 1.0}
