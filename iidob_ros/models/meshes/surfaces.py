"""The shapes of each link, as triangles: an array of (count, 3, 3)."""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple
from xml.etree.ElementTree import Element

import numpy as np
from scipy.spatial import ConvexHull

from iidob_ros.core.errors import ModelError
from iidob_ros.core.system import Vector
from iidob_ros.models.geometry.reach import LONGEST, WIDEST_TURN
from iidob_ros.models.meshes.files import read_mesh
from iidob_ros.models.urdf.elements import Tag, read_pose
from iidob_ros.models.urdf.packages import Packages
from iidob_ros.models.urdf.robot import Pose, Robot
from iidob_ros.models.urdf.text import parse_xml

_KINDS = ("box", "cylinder", "sphere", "capsule", "mesh")
_SIDES = 48
_BALL_POINTS = 500
_UNITS = {"millimetres": 1e-3, "centimetres": 1e-2, "inches": 0.0254}
_MISMATCH = 8.0  # Sizes that differ by this factor are in different units.
_SPECK = 0.002  # of the arm's length
_SLIVER = 0.06  # of the way to a link's next joint
_STICKS_OUT = 0.3  # of a visual's size


class Part(NamedTuple):
    """One shape of a link. ``triangles`` are in its own frame, which is ``pose`` in the link's."""

    kind: str
    pose: Pose
    triangles: Vector


def surface(parts: Sequence[Part]) -> Vector:
    """The triangles of all ``parts``, in their link's frame."""
    return np.concatenate([p.triangles @ p.pose.rotation.T + p.pose.position for p in parts])


def read_parts(robot: Robot, packages: Packages) -> tuple[dict[str, list[Part]], list[str]]:
    """The shapes of each link that has any, and notes on what may be wrong with them.

    Raises:
        ModelError: It names every shape that cannot be read, or whose size cannot be right.
    """
    reader = _Reader(robot, packages)
    found, drawn, bare = {}, [], []
    for element in parse_xml(robot.text).findall("link"):
        name = element.get("name", "").strip()
        if element.find("collision") is not None:
            found[name] = reader.compared(element, name)
        elif element.find("visual") is not None:
            found[name] = reader.parts(element, name, "visual")
            drawn.append(name)
        elif robot.links[name].mass > 1e-3:
            bare.append(name)
    if reader.problems:
        raise ModelError("\n".join(dict.fromkeys(reader.problems)))
    if not found:
        raise ModelError(
            "The URDF has no <collision> and no <visual>, so there is nothing to cover."
        )
    notes = list(dict.fromkeys(reader.notes))
    if reader.sticking_out:
        notes.append(
            f"The <visual> sticks far out of the <collision> of {', '.join(reader.sticking_out)}, "
            "and only the <collision> is protected. Check its unit, origin and up axis."
        )
    if drawn:
        notes.append(f"There is no <collision> for {', '.join(drawn)}, so the <visual> is covered.")
    if bare:
        notes.append(f"There is a mass but no shape, and so no protection, for {', '.join(bare)}.")
    return found, notes


class _Reader:
    """Reads shapes, and holds their sizes against the arm's length and against their visuals."""

    def __init__(self, robot: Robot, packages: Packages) -> None:
        self._robot, self._packages, self._read_mesh = robot, packages, cache(read_mesh)
        self.notes: list[str] = []
        self.problems: list[str] = []
        self.sticking_out: list[str] = []
        lengths = {robot.root: 0.0}
        for joint in robot.joints.values():
            lengths[joint.child] = lengths[joint.parent] + _length(joint.origin.position)
        self._length = max(lengths[name] + _length(robot.links[name].centre) for name in lengths)

    def parts(self, link: Element, name: str, role: str) -> list[Part]:
        """The link's <collision> or <visual> shapes, but for those that go to ``problems``."""
        found = []
        for element in link.findall(role):
            tag = Tag(element, f"Link '{name}' <{role}>")
            shapes = [shape for shape in element.findall("geometry/*") if shape.tag in _KINDS]
            if not shapes:
                self.problems.append(f"{tag.place} has no box, cylinder, sphere, capsule or mesh.")
            for shape in shapes:
                try:
                    found.append(self._part(tag, shape, name))
                except ModelError as error:
                    self.problems.append(str(error))
        return found

    def compared(self, link: Element, name: str) -> list[Part]:
        """The link's <collision> shapes, and its visuals too if those are far larger."""
        parts = self.parts(link, name, "collision")
        notes, problems = len(self.notes), len(self.problems)
        visuals = self.parts(link, name, "visual")
        is_whole = len(self.problems) == problems
        del self.notes[notes:], self.problems[problems:]  # A visual only serves to compare with.
        if not parts:
            return parts
        own = surface(parts)
        if not (visuals and is_whole):
            self._hold_against_arm(name, parts, _size(own))
            return parts
        drawn = surface(visuals)
        size, seen = _size(own), _size(drawn)
        sizes = f"The <collision> of {name} measures {size:.3g} m, and its <visual> {seen:.3g} m"
        beyond = np.maximum(
            drawn.max((0, 1)) - own.max((0, 1)), own.min((0, 1)) - drawn.min((0, 1))
        )
        if seen > _MISMATCH * size:
            self.notes.append(f"{sizes}, so both are covered. {_too_small(seen / size)}")
            return parts + visuals
        if size > _MISMATCH * seen and size > self._length:
            self.problems.append(f"{sizes}. {_too_large(size / seen)}")
        elif beyond.max() > max(_STICKS_OUT * seen, 0.02):
            self.sticking_out.append(f"{name} ({beyond.max():.2g} m)")
        else:
            self._hold_against_arm(name, parts, size)
        return parts

    def _part(self, tag: Tag, shape: Element, link: str) -> Part:
        own = Tag(shape, f"{tag.place} <geometry> <{shape.tag}>")
        if shape.tag == "mesh":
            place, triangles = f"{own.place} {own.text('filename')}", self._mesh(own)
        else:
            place, triangles = own.place, hull(_corners(shape.tag, own))
        origin = tag.child("origin")
        pose, size = read_pose(origin), _size(triangles)
        moves = any(joint.movable for joint in self._robot.chain(link))
        longest = min(max(_MISMATCH * self._length, 2.0), LONGEST) if moves else LONGEST
        is_ground = not moves and shape.tag == "box" and np.ptp(triangles, axis=(0, 1)).min() <= 1
        if size > longest and not is_ground:
            raise ModelError(f"{place}: It is {size:.4g} m long. {self._unit_of(size)}")
        if (angle := np.abs(origin.numbers("rpy", 3, np.zeros(3))).max()) > WIDEST_TURN:
            raise ModelError(f"{place}: It is turned by {angle:g} rad. Is that in degrees?")
        if (offset := _length(pose.apply(triangles[0, 0])) - 2 * size) > longest:
            raise ModelError(
                f"{place}: It lies {offset:.3g} m from its link. {self._unit_of(offset)}"
            )
        return Part(shape.tag, pose, triangles)

    def _mesh(self, tag: Tag) -> Vector:
        address = tag.text("filename")
        one_scale = tag.has("scale") and len(tag.text("scale").split()) == 1
        scale = tag.numbers("scale", 1 if one_scale else 3, np.ones(3))
        try:
            mesh = self._read_mesh(self._packages.resolve(address))
        except ModelError as error:
            raise ModelError(f"{tag.place} {address}: {error}") from None
        if mesh.note:
            self.notes.append(f"{address}: {mesh.note}")
        return mesh.triangles * scale

    def _hold_against_arm(self, name: str, parts: Sequence[Part], size: float) -> None:
        """A tiny primitive often only marks a frame, but nobody draws a mesh for that."""
        joints = [joint for joint in self._robot.joints.values() if joint.parent == name]
        ends = [self._robot.links[name].centre, *(j.origin.position for j in joints if j.movable)]
        span, speck = max(map(_length, ends)), _SPECK * min(self._length, 1.5)
        meshes = [_size(part.triangles) for part in parts if part.kind == "mesh"]
        if (least := min([size, *meshes])) < speck or size < _SLIVER * span:
            sentence = (
                f"A <collision> of {name} measures only {least:.2g} m, on an arm of "
                f"{self._length:.2g} m. {_too_small(max(span, self._length / 4) / least)}"
            )
            (self.problems if meshes and size < speck else self.notes).append(sentence)

    def _unit_of(self, length: float) -> str:
        return _too_large(1000 if length > LONGEST else 3 * length / max(self._length, 0.1))


def _too_large(factor: float) -> str:
    unit = _nearest_unit(factor)
    return f'Is it in {unit}? Lengths are in metres, and a mesh takes scale="{_scale(unit)}".'


def _too_small(factor: float) -> str:
    unit = _nearest_unit(factor)
    return (
        f"Is it scaled as if it were in {unit}, though it is in metres? Check its unit and scale."
    )


def _nearest_unit(factor: float) -> str:
    return min(_UNITS, key=lambda unit: abs(np.log(factor * _UNITS[unit])))


def _scale(unit: str) -> str:
    return " ".join([f"{_UNITS[unit]:g}"] * 3)


def _size(triangles: Vector) -> float:
    return max(float(np.ptp(triangles, axis=(0, 1)).max()), 1e-12)


def _length(vector: Vector) -> float:
    return float(np.linalg.norm(vector))


def hull(points: Vector) -> Vector:
    """The triangles of the least convex body around ``points``, which may lie in a plane."""
    return points[ConvexHull(points, qhull_options="QJ").simplices]


def ball_points(count: int) -> Vector:
    """Unit vectors, spread evenly along a spiral."""
    height = 1 - (2 * np.arange(count) + 1) / count
    turn, ring = np.arange(count) * np.pi * (3 - 5**0.5), np.sqrt(1 - height**2)
    return np.column_stack([ring * np.cos(turn), ring * np.sin(turn), height])


def _corners(kind: str, shape: Tag) -> Vector:
    """Points whose hull holds the primitive: a round one is replaced by a polyhedron around it."""
    if kind == "box":
        signs = np.array(np.meshgrid(*[[-0.5, 0.5]] * 3)).reshape(3, -1).T
        return signs * shape.numbers("size", 3)
    if kind == "cylinder":
        turns = np.arange(_SIDES) * 2 * np.pi / _SIDES
        radius, half = shape.number("radius") / np.cos(np.pi / _SIDES), shape.number("length") / 2
        return np.array(
            [[radius * np.cos(a), radius * np.sin(a), z] for a in turns for z in (-half, half)]
        )
    unit = ball_points(_BALL_POINTS)
    ball = unit * shape.number("radius") / -ConvexHull(unit).equations[:, 3].max()
    end = np.array([0, 0, shape.number("length") / 2 if kind == "capsule" else 0.0])
    return np.vstack([ball - end, ball + end]) if end.any() else ball
