"""Build the gate for joint states, the same for the nodes and for a replay."""

from itertools import compress

from iidob_ros.core.samples.validation import JointStateLayout, SampleValidator
from iidob_ros.models.model import Model
from iidob_ros.settings.values import Settings


def message_layout(model: Model) -> JointStateLayout:
    """How the model's state and input travel in a JointState."""
    system, arm = model.system, model.arm
    if arm is None:
        return JointStateLayout(system.state_names, system.input_names, has_velocity=False)
    return JointStateLayout(
        arm.joints, arm.joints, True, tuple(compress(arm.joints, arm.body.continuous))
    )


def build_validator(settings: Settings, model: Model) -> SampleValidator:
    return SampleValidator(
        message_layout(model),
        use_effort=settings["sensor.applied_input"] == "effort",
        estimate_velocity=settings["sensor.velocity"] == "estimated",
        reset_gap=settings["sensor.reset_gap"],
    )
