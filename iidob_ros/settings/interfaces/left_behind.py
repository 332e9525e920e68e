"""What a controller does with a torque or a velocity once the bridge is gone."""

from iidob_ros.settings.values import Settings


def left_moving(settings: Settings, kept: str, result: str) -> str:
    """``kept`` names the command, and ``result`` says what comes of keeping it."""
    if settings["hardware.controller"] == "trajectory":
        return "The trajectory controller brakes and holds the arm by itself, behind no barrier."
    return (
        f"Without the bridge, a forward controller KEEPS THE LAST {kept} FOR EVER. {result}: "
        "stop the robot then, or switch its controller."
    )
