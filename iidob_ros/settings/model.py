"""Build the model that the settings describe."""

import numpy as np

from iidob_ros.core.barrier import Barrier
from iidob_ros.core.errors import SettingsError
from iidob_ros.core.system import System, Vector
from iidob_ros.models.dynamics.arm import Arm
from iidob_ros.models.dynamics.bodies import choose_joints
from iidob_ros.models.dynamics.rigid_body import Payload, RigidBody
from iidob_ros.models.model import Model
from iidob_ros.models.planar import planar_system
from iidob_ros.models.speed_taper import speed_taper
from iidob_ros.models.state_limits import state_limits
from iidob_ros.models.urdf.robot import Robot
from iidob_ros.settings.arm.urdf import load_robot
from iidob_ros.settings.arm.workspace import build_workspace
from iidob_ros.settings.factory import call_factory
from iidob_ros.settings.interfaces import builder_for
from iidob_ros.settings.interfaces.torques import input_limits
from iidob_ros.settings.values import Settings

_ARM_ONLY = (
    "model.",
    "limits.velocity",
    "limits.taper.",
    "barriers.",
    "spheres.",
    "obstacles.",
    "disturbance.link",
    "disturbance.wrench",
    "disturbance.torque",
    "disturbance.force",
    "disturbance.joint_",
    "sensor.position_noise",
    "plant.position_noise",
    "plant.encoder_step",
    "plant.mass_scale",
    "plant.damping",
    "plant.rotor_inertia",
    "plant.friction",
    "plant.payload_mass",
    "plant.push.torque",
)


def build_model(settings: Settings) -> Model:
    kind = settings["model.type"]
    if kind != "python" and settings["model.factory"]:
        raise SettingsError(f"model.factory is set, so model.type must be python, not {kind}.")
    builder_for(settings).refuse_idle_keys()
    if kind == "urdf":
        return _arm_model(settings)
    for key in settings.given:
        if key.startswith(_ARM_ONLY) and key not in ("model.type", "model.factory"):
            raise SettingsError(f"{key} is for URDF arms, and would do nothing for a {kind} model.")
    if kind == "planar":
        return _plain_model(settings, planar_system(), [])
    return _plain_model(settings, *call_factory(settings.require("model.factory")))


def build_body(settings: Settings, robot: Robot, *, true: bool = False) -> RigidBody:
    """The rigid body as the controller knows it, or, if ``true``, with the plant's model error."""
    joints, locked = settings["model.joints"], settings.under("model.locked")
    mass = settings["model.payload.mass"] + true * settings["plant.payload_mass"]
    payload = None
    if mass:
        link = settings["model.payload.link"] or _link(settings, robot)
        payload = Payload(link, mass, settings["model.payload.centre"])
    return RigidBody(
        robot,
        joints,
        locked=locked,
        gravity=settings["model.gravity"],
        damping=settings["model.damping"],
        friction=(true and settings["plant.friction"]) or settings["model.friction"],
        friction_speed=settings["model.friction_speed"],
        offset=settings["model.offset"],
        rotor_inertia=settings["model.rotor_inertia"],
        payload=payload,
        mass_factors=settings["model.mass_factors"],
        inertia_factors=settings["model.inertia_factors"],
        mass_scale=settings["plant.mass_scale"] if true else 1.0,
    )


def noise_bounds(settings: Settings, model: Model, side: str) -> Vector:
    """The noise on each state that the ``sensor`` assumes, or that the ``plant`` adds."""
    if model.arm is None:
        return settings.vector(f"{side}.velocity_noise", model.system.state_size)
    n = len(model.arm.joints)
    velocity = settings.vector(f"{side}.velocity_noise", n)
    return np.concatenate([settings.vector(f"{side}.position_noise", n, velocity / 100), velocity])


def _plain_model(settings: Settings, system: System, barriers: list[Barrier]) -> Model:
    n = system.state_size
    lower, upper = (
        settings.vector("limits.lower", n, -np.inf),
        settings.vector("limits.upper", n, np.inf),
    )
    return Model(
        system,
        (*barriers, *state_limits(system, lower, upper, [""] * n)),
        lower,
        upper,
        input_limits(settings, np.full(system.input_size, np.inf)),
        settings.vector("start", n, _default_start(lower, upper)),
    )


def _arm_model(settings: Settings) -> Model:
    builder, interface = builder_for(settings), settings.interface
    defaults = builder.body_defaults.items()
    if unset := {key: value for key, value in defaults if settings[key] is None}:
        settings = settings.changed(unset)
    body = build_body(settings, load_robot(settings))
    n = len(body.joints)
    speed = settings.vector("limits.velocity", n, body.velocity_limit)
    lower = np.concatenate([settings.vector("limits.lower", n, body.lower), -speed])
    upper = np.concatenate([settings.vector("limits.upper", n, body.upper), speed])
    for joint, least, most in zip(body.joints, lower, upper, strict=False):
        if not least < most:
            raise SettingsError(
                f"limits.lower of '{joint}', {least:g}, is not below its limits.upper, {most:g}."
            )
    link = _link(settings, body.robot)
    arm, limits = builder.arm(body, link, lower, upper), builder.limits(body, lower, upper)
    if len(settings["start"] or ()) == 2 * n:
        start = settings.vector("start", 2 * n)
    else:
        start = np.append(
            settings.vector("start", n, _default_start(lower, upper)[:n]), np.zeros(n)
        )
    workspace = build_workspace(settings, arm)
    barriers = (
        *state_limits(arm.system, *builder.barrier_limits(lower, upper), arm.units),
        *_taper(settings, arm, lower, upper),
        *workspace.barriers,
    )
    return Model(arm.system, barriers, lower, upper, limits, start, arm, workspace, interface)


def _taper(settings: Settings, arm: Arm, lower: Vector, upper: Vector) -> list[Barrier]:
    if not settings.under("limits.taper"):
        return []
    n = len(arm.joints)
    return speed_taper(
        arm,
        settings.vector("limits.taper.lower", n, lower[:n]),
        settings.vector("limits.taper.upper", n, upper[:n]),
        settings.vector("limits.taper.deceleration", n),
        settings.vector("limits.taper.offset", n),
    )


def _link(settings: Settings, robot: Robot) -> str:
    joints, _ = choose_joints(robot, settings["model.joints"], settings.under("model.locked"))
    return settings["disturbance.link"] or robot.joints[joints[-1]].child


def _default_start(lower: Vector, upper: Vector) -> Vector:
    least = np.where(np.isfinite(lower), lower, np.minimum(upper, 1.0) - 2)
    most = np.where(np.isfinite(upper), upper, np.maximum(least, -1.0) + 2)
    edge = 0.1 * (most - least)
    return np.where((least + edge < 0) & (most - edge > 0), 0.0, (least + most) / 2)
