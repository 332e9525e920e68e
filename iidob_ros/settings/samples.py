"""Build the gate for joint states, the same for the nodes and for a replay."""

from collections.abc import Iterator
from itertools import compress

from iidob_ros.core.errors import SettingsError
from iidob_ros.core.samples.layout import JointStateLayout, LockedJoint
from iidob_ros.core.samples.validation import SampleValidator
from iidob_ros.models.dynamics.arm import Arm
from iidob_ros.models.model import Model
from iidob_ros.settings.values import Settings

_LIGHT = 0.05  # of the mass that the arm moves


def message_layout(model: Model) -> JointStateLayout:
    """How the model's state and input travel in a JointState."""
    system, arm = model.system, model.arm
    if arm is None:
        return JointStateLayout(system.state_names, system.input_names, has_velocity=False)
    return JointStateLayout(
        arm.joints,
        arm.joints,
        has_velocity=True,
        continuous=tuple(compress(arm.joints, arm.body.continuous)),
        interface=model.interface,
        locked=tuple(_locked_joints(model, arm)),
    )


def uses_effort(settings: Settings) -> bool:
    """Whether the applied input is the measured effort, and not the last command."""
    return settings["sensor.applied_input"] == "effort" and settings.interface.is_torque


def build_validator(settings: Settings, model: Model) -> SampleValidator:
    scale = settings.vector("sensor.effort_scale", model.system.input_size)
    if not scale.all():
        raise SettingsError(
            "sensor.effort_scale must not be 0. To ignore the efforts, set sensor.applied_input "
            "to 'command'."
        )
    return SampleValidator(
        message_layout(model),
        use_effort=uses_effort(settings),
        estimate_velocity=settings["sensor.velocity"] == "estimated",
        reset_gap=settings["sensor.reset_gap"],
        effort_scale=scale,
        effort_offset=settings.vector("sensor.effort_offset", len(scale)),
    )


def _locked_joints(model: Model, arm: Arm) -> Iterator[LockedJoint]:
    """The locked joints that carry a moving joint, a protected sphere or much of the arm's mass.

    The others may move, as a gripper's fingers do: what they change is a small disturbance.
    """
    robot = arm.body.robot
    above = {
        link: {j.mimic.joint if j.mimic else j.name for j in robot.chain(link)}
        for link in robot.links
    }
    protected = {robot.joints[name].child for name in arm.joints}
    protected |= {sphere.link for sphere in (model.workspace.spheres if model.workspace else ())}
    masses = {
        name: link.mass for name, link in robot.links.items() if above[name] & set(arm.joints)
    }
    for name, position in arm.body.locked.items():
        carried = {link for link in robot.links if name in above[link]}
        mass = sum(masses.get(link, 0.0) for link in carried)
        if carried & protected or mass > _LIGHT * sum(masses.values()):
            unit = "m" if robot.joints[name].kind == "prismatic" else "rad"
            yield LockedJoint(name, position, unit)
