"""What RViz shows of a model: an arm among its barriers, or else a state among its limits."""

from collections.abc import Mapping, Sequence
from functools import partial

import casadi as ca
import numpy as np

from iidob_ros.core.estimation.estimate import Estimate
from iidob_ros.core.system import Vector
from iidob_ros.models.dynamics.wrench import WrenchEstimator
from iidob_ros.models.geometry.shapes import Box, HalfSpace, Obstacle
from iidob_ros.models.model import Model
from iidob_ros.models.urdf.robot import Pose
from iidob_ros.nodes.rviz.marker_builder import Colour, MarkerBuilder

NEAR = 0.05  # in the barrier's own unit
FULL_FORCE = 50.0  # N, for an arrow as long as the arm

_CLEAR, _CLOSE, _CROSSED = (0.2, 0.75, 0.45), (1.0, 0.7, 0.1), (0.95, 0.15, 0.15)
_BODY, _JOINT, _STALE = (0.85, 0.87, 0.9, 1.0), (0.2, 0.45, 0.8, 1.0), (0.45, 0.45, 0.45, 1.0)
_FORCE = (0.9, 0.3, 0.9)
_UP = np.array([0.0, 0.0, 1.0])
_ARC_POINTS = 25


class Gaps:
    """The barriers' latest ``values``, NaN where unknown, and the colours that tell them."""

    def __init__(self, names: Sequence[str]) -> None:
        self.values = np.full(len(names), np.nan)
        self._rows: dict[tuple[str, str], list[int]] = {}
        for row, name in enumerate(names):
            head, *parts = name.split("/")
            keys = [("limit", name.rpartition("_")[0]), ("barrier", name), ("shape", head)]
            for key in keys + [("sphere", part) for part in parts]:
                self._rows.setdefault(key, []).append(row)

    def knows(self, kind: str, name: str) -> bool:
        return (kind, name) in self._rows

    def colour(self, kind: str, name: str, opacity: float) -> Colour:
        """For the least value among the barriers of one limit, barrier, shape or sphere."""
        least = self.values[self._rows.get((kind, name), [])].min(initial=np.inf)
        if not np.isfinite(least):
            return (*_STALE[:3], opacity)
        return (*(_CROSSED if least < 0 else _CLOSE if least < NEAR else _CLEAR), opacity)


class ArmScene:
    """The links as rods between the joints, so that neither meshes nor TF are needed."""

    def __init__(self, model: Model) -> None:
        assert model.arm is not None and model.workspace is not None
        self._model, self._workspace, self._body = model, model.workspace, model.arm.body
        self._wrench = WrenchEstimator(model.arm)
        body, q = self._body, model.arm.q
        frames = [ca.horzcat(*body.frame(link, q)) for link in body.robot.links]
        self._frames = ca.Function("frames", [q], [ca.densify(ca.vertcat(*frames))], {"cse": True})
        self._size = body.reach(model.arm.link)
        self._spokes = [self._spoke(name) for name in body.joints]
        self.markers = MarkerBuilder(body.root)

    def draw(self, estimate: Estimate, gaps: Gaps, live: bool) -> None:
        """With ``live`` false the sample is old: the arm is grey, and no force is shown."""
        q = estimate.state[: len(self._body.joints)]
        frames = self._frames(q).full().reshape(-1, 3, 4)
        links = zip(self._body.robot.links, frames, strict=True)
        poses = {link: Pose(frame[:, :3], frame[:, 3]) for link, frame in links}
        self._draw_links(poses, live)
        for index, position in enumerate(q):
            self._draw_range(index, position, poses, gaps)
        for sphere in self._workspace.spheres:
            centre = poses[sphere.link].apply(sphere.centre)
            colour = gaps.colour("sphere", sphere.name, 0.35)
            self.markers.sphere("spheres", colour, centre, sphere.radius or self._size / 50)
        self._draw_shapes(estimate.time, gaps)
        if live:
            self._draw_force(estimate, poses[self._wrench.link].position)

    def _draw_links(self, poses: Mapping[str, Pose], live: bool) -> None:
        radius = self._size / 70
        for joint in self._body.robot.joints.values():
            start, end = poses[joint.parent].position, poses[joint.child].position
            if np.linalg.norm(end - start) > radius / 10:
                self.markers.rod("arm", _BODY if live else _STALE, start, end, radius)
            if joint.name in self._body.joints:
                self.markers.sphere("joints", _JOINT if live else _STALE, end, 1.7 * radius)

    def _spoke(self, name: str) -> Vector:
        """A unit vector of the joint's child link, square to the axis, toward the next link."""
        joints = self._body.robot.joints
        joint = joints[name]
        onward = [other.origin.position for other in joints.values() if other.parent == joint.child]
        across = (way - (way @ joint.axis) * joint.axis for way in (*onward, *np.eye(3)))
        return next(way / length for way in across if (length := np.linalg.norm(way)) > 1e-3)

    def _draw_range(self, index: int, q: float, poses: Mapping[str, Pose], gaps: Gaps) -> None:
        """The way that a joint may go: a sector with a needle, or a line where it slides."""
        lower, upper = self._model.lower[index], self._model.upper[index]
        if not np.isfinite(upper - lower):
            return
        joint = self._body.robot.joints[self._body.joints[index]]
        child, width = poses[joint.child], self._size / 250
        colour = gaps.colour("limit", joint.name, 1.0)
        axis, pivot = child.rotation @ joint.axis, child.position
        if joint.kind == "prismatic":
            ends = [pivot + axis * (limit - q) for limit in (lower, upper)]
            self.markers.line("joint_limits", colour, ends, 2 * width)
            return
        needle = child.rotation @ self._spokes[index] * self._size / 10
        turns = np.linspace(lower - q, upper - q, _ARC_POINTS)[:, None]
        arc = pivot + np.cos(turns) * needle + np.sin(turns) * np.cross(axis, needle)
        self.markers.line("joint_limits", colour, [pivot, *arc, pivot, pivot + 1.2 * needle], width)

    def _draw_shapes(self, time: float, gaps: Gaps) -> None:
        markers, size = self.markers, self._size
        for name, shape in self._workspace.shapes.items():
            group, tint = f"barriers/{name}", partial(gaps.colour, "shape", name)
            if isinstance(shape, Obstacle):
                # Added obstacles have one barrier for them all, and so one colour.
                known = name if gaps.knows("shape", name) else "obstacles"
                self._draw_obstacle(group, gaps.colour("shape", known, 0.7), shape, time)
            elif isinstance(shape, Box):
                markers.box(group, tint(0.12), shape.lower, shape.upper)
            elif isinstance(shape, HalfSpace):
                normal = shape.normal / np.linalg.norm(shape.normal)
                foot = normal * (normal @ shape.point)  # The plane's nearest point to the base.
                markers.sheet(group, tint(0.25), foot, normal, 2 * size)
                markers.arrow(group, tint(1.0), foot, foot + normal * size / 10, size / 100)

    def _draw_obstacle(self, group: str, colour: Colour, shape: Obstacle, time: float) -> None:
        centre, radius = shape.centre_at(time), shape.radius or self._size / 50
        if shape.size[:2].any():
            self.markers.block(group, colour, centre, shape.size + 2 * shape.radius, shape.rotation)
        elif shape.size.any():
            half = shape.rotation @ shape.size / 2
            self.markers.rod(group, colour, centre - half, centre + half, radius)
            for end in (centre - half, centre + half):
                self.markers.sphere(group, colour, end, radius)
        else:
            self.markers.sphere(group, colour, centre, radius)

    def _draw_force(self, estimate: Estimate, origin: Vector) -> None:
        self._wrench.step(estimate)
        force, doubtful, size = self._wrench.wrench[:3], self._wrench.ambiguous, self._size
        colour, tip = (*_FORCE, 0.4 if doubtful else 1.0), origin + force * size / FULL_FORCE
        self.markers.arrow("force", colour, origin, tip, size / 60)
        label = f"{np.linalg.norm(force):.1f}N" + "?" * doubtful
        self.markers.text("force_label", colour, tip + _UP * size / 15, label, size / 20)


class StateScene:
    """The first three states as a point in the frame ``world``, with their limits and d_hat."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self.markers = MarkerBuilder("world")

    def draw(self, estimate: Estimate, gaps: Gaps, live: bool) -> None:
        model, markers = self._model, self.markers
        names = model.system.state_names[:3]
        axes = np.eye(3)[: len(names)]
        point = estimate.state[: len(names)] @ axes
        markers.sphere("state", _JOINT if live else _STALE, point, 0.05)
        for index, (name, axis) in enumerate(zip(names, axes, strict=True)):
            for side, limit in (("lower", model.lower[index]), ("upper", model.upper[index])):
                if np.isfinite(limit):
                    colour = gaps.colour("barrier", f"{name}_{side}", 0.3)
                    markers.sheet(
                        "limits", colour, point + axis * (limit - point[index]), axis, 1.0
                    )
        if live:
            push = estimate.disturbance[: len(names)] @ axes
            markers.arrow("disturbance", (*_FORCE, 1.0), point, point + push / FULL_FORCE, 0.02)
