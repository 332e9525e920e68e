"""Shadow mode on a bag: ``bag:=BAG``, or beside ``ros2 bag play --clock``. It commands nothing.

The nodes run in the namespace ``shadow`` and take only their inputs from outside it, so what they
publish meets neither a robot's topics nor the results that a bag holds.
"""

from iidob_ros import launch_description
from launch import LaunchDescription


def generate_launch_description() -> LaunchDescription:
    return launch_description(arm=True, shadow=True)
