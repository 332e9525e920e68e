# For ros2_control, not for iidob: the controllers that go with `hardware.controller: trajectory`.
# Keep the one for your model.interface, put in your joints, and load it inactive.
# Torques need joint_trajectory_controller 4.22 or later. Each of the bridge's commands comes with
# a stop, which the controller carries out if no other command follows.
# When it is deactivated it writes ZERO TORQUE, so activate the next controller in the same call.
# Add no path tolerance, clamp or speed scaling: the bridge refuses what would change its commands.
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
    cmd_timeout: 0.1  # s; ends a last torque that came without such a stop
    # These hold the arm without the bridge; they suit the two-link arm at 250 Hz. A load that the
    # model lacks then moves a joint by its torque over p. Leave i at 0.
    gains:
      joint1: {p: 300.0, d: 30.0}
      joint2: {p: 80.0, d: 5.0}

position_controller:
  ros__parameters:
    joints: [joint1, joint2]
    command_interfaces: [position]
    state_interfaces: [position]

velocity_controller:
  ros__parameters:
    joints: [joint1, joint2]
    command_interfaces: [velocity]
    state_interfaces: [position, velocity]
    cmd_timeout: 0.1
    gains:  # The command passes through.
      joint1: {ff_velocity_scale: 1.0}
      joint2: {ff_velocity_scale: 1.0}
