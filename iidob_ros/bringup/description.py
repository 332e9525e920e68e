"""The public way into the launch files. Importing it needs no launch system; calling it does."""

from typing import Any


def launch_description(*, arm: bool = False, shadow: bool = False, **defaults: str) -> Any:
    """A `launch.LaunchDescription` of one run, whose arguments leak into no other launch file.

    Args:
        arm: Also take ``urdf:=``, ``xacro:=``, ``tip:=`` and ``interface:=``.
        shadow: Watch a robot or a bag from a namespace apart, and command nothing.
        defaults: Other defaults for launch arguments, as in ``config="my_arm.yaml"``.
    """
    from iidob_ros.bringup.launching import describe, scoped

    return scoped(describe(arm=arm, shadow=shadow, **defaults))
