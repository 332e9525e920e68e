"""An arm moved by MuJoCo, which reads the URDF itself: dynamics that this package did not write.

The arm has no shapes, contacts or joint stops, since these would hide a crossed barrier.
"""

from typing import Any
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np

from iidob_ros.core.errors import ModelError
from iidob_ros.core.system import Vector
from iidob_ros.models.dynamics.rigid_body import RigidBody
from iidob_ros.models.urdf.robot import Robot
from iidob_ros.models.urdf.text import parse_xml

# MuJoCo refuses massless moving links, and the slightly impossible inertias of many published
# URDFs. So each link is compiled with this much more inertia on every axis, then relieved of it.
_PADDING = 1.0


class MujocoArm:
    """The arm that ``body`` was built from, with its locks, losses, offset, payload and masses.

    Only those settings and the URDF's text are taken from ``body``, none of its equations.
    Coulomb friction is MuJoCo's own, which sticks. Mimic joints are stiff equality constraints.

    Args:
        body: The arm.
        link: The link at whose origin ``step`` applies a wrench.
        servos: The stiffness and the damping of a position actuator on each joint, whose set
            points are ``data.ctrl``. They are integrated implicitly, since they may be stiff.
    """

    def __init__(
        self, body: RigidBody, link: str | None = None, servos: tuple[Vector, Vector] | None = None
    ) -> None:
        try:
            import mujoco
        except ImportError:
            raise ModelError("The MuJoCo plant needs the package: pip install mujoco.") from None
        self._mujoco, self._offset = mujoco, body.offset
        pushed = body.robot.link(link or body.root).name
        try:
            spec = mujoco.MjSpec.from_string(_bare_urdf(body.robot))
            self._set_joints(spec, body)
            for name, kp, kv in zip(body.joints, *servos, strict=True) if servos else ():
                actuator = spec.add_actuator(target=name, trntype=mujoco.mjtTrn.mjTRN_JOINT)
                actuator.gainprm[0], actuator.biasprm[1:3] = kp, (-kp, -kv)
                actuator.biastype = mujoco.mjtBias.mjBIAS_AFFINE
            handle = spec.body(pushed).add_body()
            if load := body.payload:
                spec.body(load.link).add_body(
                    explicitinertial=True, mass=load.mass, ipos=list(load.centre)
                )
            self.model = spec.compile()
        except ValueError as error:
            raise ModelError(f"MuJoCo refuses the URDF: {' '.join(str(error).split())}") from None
        self._handle = handle.id
        for name, part in body.robot.links.items():
            if name != "world":
                compiled, (on_mass, on_inertia) = self.model.body(name), body.factors(name)
                compiled.mass[:] = part.mass and compiled.mass * on_mass
                compiled.inertia[:] = (compiled.inertia - _PADDING) * on_inertia
        self.model.opt.gravity = body.gravity
        methods = mujoco.mjtIntegrator
        self.model.opt.integrator = methods.mjINT_IMPLICITFAST if servos else methods.mjINT_RK4
        disable = mujoco.mjtDisableBit
        self.model.opt.disableflags |= int(disable.mjDSBL_LIMIT) | int(disable.mjDSBL_AUTORESET)
        self.data = mujoco.MjData(self.model)
        mujoco.mj_setConst(self.model, self.data)

        self._slots = np.array([self.model.joint(name).id for name in body.joints])
        self._followers = [
            (self.model.joint(joint.name).id, self.model.joint(joint.mimic.joint).id, joint.mimic)
            for joint in body.robot.joints.values()
            if joint.mimic and joint.mimic.joint in body.joints
        ]
        self.reset(np.zeros(2 * len(body.joints)))

    @property
    def state(self) -> Vector:
        """The joint positions, then the velocities."""
        return np.concatenate([self.data.qpos[self._slots], self.data.qvel[self._slots]])

    def reset(self, state: Vector) -> None:
        """Put the arm in ``state``."""
        position, velocity = self.data.qpos, self.data.qvel
        position[self._slots], velocity[self._slots] = np.split(np.asarray(state, dtype=float), 2)
        for follower, leader, mimic in self._followers:
            position[follower] = mimic.multiplier * position[leader] + mimic.offset
            velocity[follower] = mimic.multiplier * velocity[leader]

    def step(self, dt: float, torque: Vector, wrench: Vector | None = None) -> None:
        """One step. ``wrench`` is a force and a torque along the root's axes."""
        self.model.opt.timestep = dt
        self._apply(torque, wrench)
        self._mujoco.mj_step(self.model, self.data)

    def acceleration(self, torque: Vector, wrench: Vector | None = None) -> Vector:
        """q'' in the present state."""
        self._apply(torque, wrench)
        self._mujoco.mj_forward(self.model, self.data)
        return self.data.qacc[self._slots]

    def _apply(self, torque: Vector, wrench: Vector | None) -> None:
        self.data.qfrc_applied[self._slots] = torque + self._offset
        self.data.xfrc_applied[self._handle] = 0.0 if wrench is None else wrench

    def _set_joints(self, spec: Any, body: RigidBody) -> None:
        mujoco = self._mujoco
        spec.compiler.fusestatic = False
        for name, source in body.robot.joints.items():
            if not source.movable:
                continue
            joint, mimic = spec.joint(name), source.mimic
            if name in body.joints:
                index = body.joints.index(name)
                joint.damping = np.eye(1, np.size(joint.damping))[0] * body.damping[index]
                joint.frictionloss = body.friction[index]
                joint.solref_friction, joint.solimp_friction[:2] = (0.002, 1), 0.9999  # no creep
                joint.armature = body.rotor_inertia[index]
            elif mimic is None:
                self._lock(spec, joint, body.locked[name])
            elif mimic.joint in body.locked:
                self._lock(spec, joint, mimic.multiplier * body.locked[mimic.joint] + mimic.offset)
            else:
                tie = spec.add_equality(type=mujoco.mjtEq.mjEQ_JOINT, name1=name, name2=mimic.joint)
                tie.data[:5] = mimic.offset, mimic.multiplier, 0, 0, 0
                tie.solref, tie.solimp[:2] = (0.002, 1), 0.9999

    def _lock(self, spec: Any, joint: Any, position: float) -> None:
        mujoco, child = self._mujoco, joint.parent
        axis = joint.axis / np.linalg.norm(joint.axis)
        if joint.type == mujoco.mjtJoint.mjJNT_SLIDE:
            shift = np.empty(3)
            mujoco.mju_rotVecQuat(shift, axis * position, child.quat)
            child.pos = child.pos + shift
        else:
            turn = np.empty(4)
            mujoco.mju_axisAngle2Quat(turn, axis, position)
            mujoco.mju_mulQuat(child.quat, child.quat.copy(), turn)
        spec.delete(joint)


def _bare_urdf(robot: Robot) -> str:
    """The URDF's own inertials, origins and axes, and nothing else of it."""
    source, bare = parse_xml(robot.text), Element("robot", name="arm")
    inertials = {
        link.attrib["name"].strip(): link.find("inertial") for link in source.findall("link")
    }
    for name, link in robot.links.items():
        element = SubElement(bare, "link", name=name)
        if name != "world":
            element.append(_padded(inertials.get(name), massless=link.mass == 0))
    for written in source.findall("joint"):
        joint = robot.joints[written.attrib["name"].strip()]
        if written.attrib["type"].strip() != joint.kind:
            raise ModelError(f"Joint '{joint.name}' mimics a fixed joint. Make it 'fixed' too.")
        element = SubElement(bare, "joint", name=joint.name, type=joint.kind)
        SubElement(element, "parent", link=joint.parent)
        SubElement(element, "child", link=joint.child)
        element.append(_origin(written))
        if joint.movable:
            SubElement(element, "axis", xyz=_attributes(written, "axis").get("xyz", "1 0 0"))
    return tostring(bare, encoding="unicode")


def _padded(inertial: Element | None, massless: bool) -> Element:
    result, tensor = Element("inertial"), _attributes(inertial, "inertia")
    result.append(_origin(inertial))
    SubElement(result, "mass", {"value": "1"} if massless else _attributes(inertial, "mass"))
    entries = {key: tensor.get(key, "0") for key in ("ixy", "ixz", "iyz")}
    for key in ("ixx", "iyy", "izz"):
        entries[key] = repr(float(tensor.get(key, 0)) + _PADDING)
    SubElement(result, "inertia", entries)
    return result


def _origin(owner: Element | None) -> Element:
    given = _attributes(owner, "origin")
    if "quat_xyzw" in given:
        from scipy.spatial.transform import Rotation

        rotation = Rotation.from_quat([float(word) for word in given["quat_xyzw"].split()])
        given["rpy"] = " ".join(map(repr, rotation.as_euler("xyz").tolist()))
    return Element("origin", {key: given.get(key, "0 0 0") for key in ("xyz", "rpy")})


def _attributes(owner: Element | None, tag: str) -> dict[str, str]:
    element = None if owner is None else owner.find(tag)
    items = [] if element is None else element.items()
    return {key: " ".join(value.split()) for key, value in items if value.strip()}
