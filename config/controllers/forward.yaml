# For ros2_control, not for iidob: the controllers that go with `hardware.controller: forward`.
# Keep the one for your model.interface, put in your joints, and load it inactive.
# THESE CANNOT STOP THE ARM: if the bridge dies, the last torque or velocity stays on for ever.
# For those two, use trajectory.yaml if you can.
controller_manager:
  ros__parameters:
    effort_controller:
      type: forward_command_controller/ForwardCommandController
    position_controller:
      type: forward_command_controller/ForwardCommandController
    velocity_controller:
      type: forward_command_controller/ForwardCommandController

effort_controller:
  ros__parameters:
    joints: [joint1, joint2]
    interface_name: effort

position_controller:
  ros__parameters:
    joints: [joint1, joint2]
    interface_name: position

velocity_controller:
  ros__parameters:
    joints: [joint1, joint2]
    interface_name: velocity
