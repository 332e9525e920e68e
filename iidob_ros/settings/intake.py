"""Build the gate for joint states, the same for the nodes and for a replay."""

from itertools import compress

from iidob_ros.core.intake import Intake, Layout
from iidob_ros.models.model import Model
from iidob_ros.settings.values import Settings


def message_layout(model: Model) -> Layout:
    """How the model's state and input travel in a JointState."""
    system, arm = model.system, model.arm
    if arm is None:
        return Layout(system.state_names, system.input_names, has_velocity=False)
    return Layout(arm.joints, arm.joints, True, tuple(compress(arm.joints, arm.body.continuous)))


def build_intake(settings: Settings, model: Model) -> Intake:
    return Intake(
        message_layout(model),
        use_effort=settings["sensor.applied_input"] == "effort",
        estimate_velocity=settings["sensor.velocity"] == "estimated",
        reset_gap=settings["sensor.reset_gap"],
    )
