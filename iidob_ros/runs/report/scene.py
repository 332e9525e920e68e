"""The arm's stick figure over time, and what stands around it."""

import math
from itertools import combinations, product
from typing import Any

import casadi as ca
import numpy as np

from iidob_ros.core.system import Vector
from iidob_ros.models.dynamics.arm import Arm
from iidob_ros.models.geometry.shapes import Box, HalfSpace, Obstacle
from iidob_ros.models.geometry.workspace import Workspace
from iidob_ros.runs.digest import Digest
from iidob_ros.runs.replay.recorded_obstacles import obstacle_numbers

_MOST_POINTS = 100_000  # over all frames
_MOST_SPHERES = 200
_OBLIQUE = (0.7, 0.35)
_ALONG_AXIS = ((0.0, 0.0), (-math.pi / 2, 0.0), (-math.pi / 2, math.pi / 2))


def arm_scene(arm: Arm, workspace: Workspace | None, digest: Digest) -> dict[str, Any] | None:
    """What arm.js draws. ``points`` has a row a frame, and ``links`` joins its points in pairs."""
    body, robot = arm.body, arm.body.robot
    moving = [j.child for j in robot.joints.values() if j.name in arm.joints]
    spheres = [s for s in (workspace.spheres if workspace else ()) if s.radius][:_MOST_SPHERES]
    links = list(dict.fromkeys([body.root, *moving, arm.link, *(s.link for s in spheres)]))
    places = [body.point(link, np.zeros(3), arm.q) for link in links]
    places += [body.point(sphere.link, sphere.centre, arm.q) for sphere in spheres]

    rows = digest.envelope.first[:, [0, *(digest.names.index(f"x/{j}") for j in arm.joints)]]
    rows = rows[np.isfinite(rows).all(axis=1)]
    if not len(rows):
        return None
    rows = rows[:: math.ceil(len(rows) * len(places) / _MOST_POINTS)]
    kinematics = ca.Function("points", [arm.q], [ca.densify(ca.vertcat(*places))], {"cse": True})
    points = kinematics(rows[:, 1:].T).full().T.reshape(len(rows), len(places), 3)

    low, high = points.min(axis=(0, 1)), points.max(axis=(0, 1))
    centre = (low + high) / 2
    radius = max(float(np.linalg.norm(points - centre, axis=2).max()), 0.05)
    # An arm that moves in a plane is seen square on, with the grid in that plane.
    moved = np.ptp(points[:, 1:], axis=0).max(axis=0)
    is_flat = moved.min() < 1e-4 * moved.max()
    normal = int(moved.argmin()) if is_flat else 2
    spacing = min((0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5), key=lambda step: abs(step - radius / 4))
    shapes = list(workspace.shapes.values()) if workspace else []
    declared = [obstacle_numbers(shape, 0.0) for shape in shapes if isinstance(shape, Obstacle)]
    walls = [shape for shape in shapes if isinstance(shape, Box | HalfSpace)]
    return {
        "times": rows[:, 0],
        "points": points,
        "count": len(places),
        "tip": links.index(arm.link),
        "joints": [links.index(link) for link in moving],
        "links": [[_carrier(arm, link, links), i] for i, link in enumerate(links) if i],
        "spheres": [[len(links) + i, sphere.radius] for i, sphere in enumerate(spheres)],
        "centre": centre.tolist(),
        "radius": radius,
        "view": _ALONG_AXIS[normal] if is_flat else _OBLIQUE,
        "spacing": spacing,
        "grid": _grid(centre, radius, spacing, normal),
        "edges": [edge for shape in walls[:100] for edge in _edges(shape, centre, radius)],
        "obstacles": digest.obstacles or ([(0.0, declared)] if declared else []),
    }


def _carrier(arm: Arm, link: str, links: list[str]) -> int:
    """The place in ``links`` of the nearest one that carries ``link``."""
    parents = (joint.parent for joint in reversed(arm.body.robot.chain(link)))
    return links.index(next(parent for parent in parents if parent in links))


def _grid(centre: Vector, radius: float, spacing: float, normal: int) -> list[Any]:
    """Lines in the plane through the root that is square to the axis ``normal``."""
    across = np.delete(np.eye(3), normal, axis=0)
    middle = np.round(across @ centre / spacing) @ across * spacing
    reach = min(math.ceil(radius / spacing), 20)
    return [
        [(middle + spacing * (step * a + end * b)).tolist() for end in (-reach, reach)]
        for a, b in (across, across[::-1])
        for step in range(-reach, reach + 1)
    ]


def _edges(shape: Box | HalfSpace, centre: Vector, radius: float) -> list[Any]:
    """A box's edges, or a square of a wall near the arm."""
    if isinstance(shape, Box):
        bounds = np.clip([shape.lower, shape.upper], centre - 3 * radius, centre + 3 * radius)
        corners = list(product(*bounds.T.tolist()))
        return [pair for pair in combinations(corners, 2) if np.not_equal(*pair).sum() == 1]
    normal = shape.normal / np.linalg.norm(shape.normal)
    foot = centre - normal * (normal @ (centre - shape.point))
    a, b = 0.6 * radius * np.linalg.svd(normal[None])[2][1:]
    return [[(foot + corner).tolist() for corner in (a + b, a - b, -a - b, b - a, a + b)]]
