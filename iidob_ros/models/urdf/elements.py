"""One <link> or <joint> element as numbers. What dynamics does not need is not read."""

from xml.etree.ElementTree import Element

import numpy as np

from iidob_ros.core.errors import ModelError, suggest
from iidob_ros.core.system import Vector
from iidob_ros.models.urdf.robot import Joint, Link, Mimic, Pose, rotation_of, rotation_of_rpy

XACRO_MEND = "Name the file *.xacro, or expand it: xacro FILE > robot.urdf"

_KINDS = ("revolute", "continuous", "prismatic", "fixed")
_LARGEST = 1e100  # Products of three such numbers stay finite.


class Tag:
    """An element that may be absent, and whose errors say where it is."""

    def __init__(self, element: Element | None, place: str) -> None:
        self.element = element
        self.place = place

    def __bool__(self) -> bool:
        return self.element is not None

    def child(self, tag: str) -> "Tag":
        found = None if self.element is None else self.element.find(tag)
        return Tag(found, f"{self.place} <{tag}>")

    def has(self, attribute: str) -> bool:
        return self.element is not None and bool(self.element.get(attribute, "").strip())

    def text(self, attribute: str) -> str:
        if self.element is None:
            raise ModelError(f"{self.place} is missing. Add it.")
        value = self.element.get(attribute, "").strip()
        if not value:
            raise ModelError(f"{self.place} needs the attribute '{attribute}'.")
        if "${" in value or "$(" in value:
            raise self.error(attribute, f"is unexpanded xacro. {XACRO_MEND}")
        if "\ufffd" in value:
            raise self.error(attribute, "is not in the file's encoding. Save the file as UTF-8.")
        if not value.replace("\t", " ").replace("\xa0", " ").isprintable():
            raise self.error(attribute, "has an invisible character. Remove it.")
        return value

    def numbers(self, attribute: str, count: int, default: Vector | None = None) -> Vector:
        if default is not None and not self.has(attribute):
            return default
        text = self.text(attribute)
        try:
            values = np.array([float(word) for word in text.split()])
        except ValueError:
            values = np.empty(0)
        if values.size != count or np.isnan(values).any() or "_" in text:
            wanted = "one number" if count == 1 else f"{count} numbers with spaces between them"
            raise self.error(attribute, f"must be {wanted}, written like -0.25.")
        if np.abs(values).max() > _LARGEST and not self.place.endswith("<limit>"):
            raise self.error(attribute, "is too large.")
        return values

    def number(self, attribute: str, default: float | None = None) -> float:
        return float(
            self.numbers(attribute, 1, None if default is None else np.array([default]))[0]
        )

    def direction(self, attribute: str, default: Vector) -> Vector:
        values = self.numbers(attribute, default.size, default)
        length = np.linalg.norm(values)
        if length < 1e-9:
            raise self.error(attribute, "must not be zero.")
        return values / length

    def error(self, attribute: str, complaint: str) -> ModelError:
        value = "" if self.element is None else self.element.get(attribute, "")
        return ModelError(f"{self.place}: {attribute}={value[:80]!r} {complaint}")


def read_link(element: Element) -> Link:
    """A link without <inertial> has no mass; one without <inertia> is a point mass."""
    name = Tag(element, "A <link>").text("name")
    inertial = Tag(element, f"Link '{name}'").child("inertial")
    if not inertial:
        return Link(name)
    mass = inertial.child("mass").number("value")
    if mass < 0:
        raise inertial.child("mass").error("value", "must not be negative.")
    tensor = np.zeros((3, 3))
    if inertia := inertial.child("inertia"):
        xx, yy, zz = (inertia.number(key) for key in ("ixx", "iyy", "izz"))
        xy, xz, yz = (inertia.number(key, 0.0) for key in ("ixy", "ixz", "iyz"))
        tensor = np.array([[xx, xy, xz], [xy, yy, yz], [xz, yz, zz]])
    frame = read_pose(inertial.child("origin"))
    return Link(name, mass, frame.position, frame.rotation @ tensor @ frame.rotation.T)


def read_joint(element: Element) -> Joint:
    """Limits of zero, which CAD exporters write for "not filled in", count as no limits."""
    name = Tag(element, "A <joint>").text("name")
    joint = Tag(element, f"Joint '{name}'")
    kind = joint.text("type")
    if kind in ("floating", "planar"):
        raise joint.error("type", "is not supported: the base must stand still. Make it 'fixed'.")
    if kind not in _KINDS:
        raise joint.error("type", f"is unknown. {suggest(kind, _KINDS)}")
    parent, child = joint.child("parent").text("link"), joint.child("child").text("link")
    origin = read_pose(joint.child("origin"))
    if kind == "fixed":
        return Joint(name, kind, parent, child, origin)

    limit, dynamics = joint.child("limit"), joint.child("dynamics")
    lower, upper = (-np.inf, np.inf) if kind == "continuous" else _range(limit)
    velocity, effort = limit.number("velocity", 0.0), limit.number("effort", 0.0)
    damping = dynamics.number("damping", 0.0)
    if damping < 0:
        raise dynamics.error("damping", "must not be negative.")
    controller = joint.child("safety_controller")
    soft = (
        _advisory(controller, "soft_lower_limit", -np.inf),
        _advisory(controller, "soft_upper_limit", np.inf),
    )
    if kind == "continuous" or soft == (0, 0):
        soft = -np.inf, np.inf
    return Joint(
        name,
        kind,
        parent,
        child,
        origin,
        axis=joint.child("axis").direction("xyz", np.array([1.0, 0.0, 0.0])),
        lower=lower,
        upper=upper,
        velocity_limit=velocity if velocity > 0 else np.inf,
        effort_limit=effort if effort > 0 else np.inf,
        damping=damping,
        mimic=_mimic(joint.child("mimic")),
        friction=abs(_advisory(dynamics, "friction", 0.0)),
        soft_lower=soft[0],
        soft_upper=soft[1],
    )


def _advisory(tag: Tag, attribute: str, default: float) -> float:
    """A number that only `iidob init` uses. One that cannot be read is NaN, and stops no run."""
    try:
        return tag.number(attribute, default)
    except ModelError:
        return np.nan


def _range(limit: Tag) -> tuple[float, float]:
    if not limit:
        raise ModelError(f"{limit.place} is missing. Add it, or make the joint 'continuous'.")
    lower, upper = limit.number("lower", 0.0), limit.number("upper", 0.0)
    if lower > upper:
        raise ModelError(f"{limit.place}: lower={lower:g} is above upper={upper:g}. Swap them.")
    return (-np.inf, np.inf) if lower == upper == 0 else (lower, upper)


def _mimic(tag: Tag) -> Mimic | None:
    if not tag:
        return None
    return Mimic(tag.text("joint"), tag.number("multiplier", 1.0), tag.number("offset", 0.0))


def read_pose(origin: Tag) -> Pose:
    position = origin.numbers("xyz", 3, np.zeros(3))
    if origin.has("quat_xyzw"):
        if origin.has("rpy"):
            raise origin.error("quat_xyzw", "and rpy both give the rotation. Remove one.")
        return Pose(rotation_of(origin.direction("quat_xyzw", np.zeros(4))), position)
    return Pose(rotation_of_rpy(origin.numbers("rpy", 3, np.zeros(3))), position)
