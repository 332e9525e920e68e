"""Tables, walls and frames in a URDF become boxes, since spheres fit flat things badly."""

from collections.abc import Mapping, Sequence

import numpy as np

from iidob_ros.core.system import Vector
from iidob_ros.models.dynamics.bodies import BASE
from iidob_ros.models.dynamics.rigid_body import RigidBody
from iidob_ros.models.geometry.reach import Reach
from iidob_ros.models.geometry.shapes import Obstacle
from iidob_ros.models.meshes.surfaces import Part
from iidob_ros.models.meshes.voxels import subdivide

_LARGE = 0.5  # of the arm's reach
_MOST_BOXES = 12  # for one mesh
_CELLS = 8  # along a mesh's longest edge
_THIN = 0.005  # metres


def split_furniture(
    body: RigidBody, parts: Mapping[str, Sequence[Part]], arms: Sequence[Reach]
) -> tuple[dict[str, list[Part]], list[Obstacle]]:
    """The parts that spheres are to cover, and boxes that hold the others, named by their link.

    Furniture stands still, and is large or is a box on a link that carries no joint.

    Args:
        arms: Balls that hold all that moves. Furniture outside them gets no box.
    """
    carriers = {joint.parent for joint in body.robot.joints.values() if joint.movable}
    large = _LARGE * max((arm.radius for arm in arms), default=np.inf)
    kept: dict[str, list[Part]] = {}
    boxes = []
    for link, own in parts.items():
        for part in own:
            is_box = part.kind == "box" and link not in carriers
            is_large = np.ptp(part.triangles, axis=(0, 1)).max() > large
            if body.mounts[link].body != BASE or not (arms and (is_box or is_large)):
                kept.setdefault(link, []).append(part)
                continue
            pose = body.mounts[link].pose @ part.pose
            centres = (np.array([arm.centre for arm in arms]) - pose.position) @ pose.rotation
            radii = np.array([arm.radius for arm in arms])
            for low, high in _boxes(part, centres, radii):
                middle = pose.apply((low + high) / 2)
                boxes.append(
                    Obstacle(link, (), middle, 0.0, size=high - low, rotation=pose.rotation)
                )
    return kept, boxes


def _boxes(part: Part, centres: Vector, radii: Vector) -> Vector:
    """The two corners of each box. Every triangle that is in reach lies wholly inside one."""
    triangles = part.triangles
    whole = np.array([[triangles.min(axis=(0, 1)), triangles.max(axis=(0, 1))]])
    if part.kind == "box" or _is_block(triangles, whole[0, 0], whole[0, 1], centres):
        return whole[_in_reach(whole, centres, radii)]
    cell = min(np.ptp(whole[0], axis=0).max(), 2 * radii.max()) / _CELLS
    triangles = subdivide(triangles, max(cell, np.ptp(whole[0], axis=0).max() / 50) / 2)
    boxes = np.stack([triangles.min(axis=1), triangles.max(axis=1)], axis=1)
    near = _in_reach(boxes, centres, radii)
    # Faces that look the same way make thin boxes, also where a leg meets a top.
    keys = np.column_stack(
        [triangles.mean(axis=1) // cell, np.abs(_areas(triangles)).argmax(axis=1)]
    )
    groups = np.unique(keys[near], axis=0, return_inverse=True)[1].ravel()
    found = np.full((groups.max(initial=-1) + 1, 2, 3), [[np.inf], [-np.inf]])
    np.minimum.at(found[:, 0], groups, boxes[near, 0])
    np.maximum.at(found[:, 1], groups, boxes[near, 1])
    return _merged(found)


def _is_block(triangles: Vector, low: Vector, high: Vector, centres: Vector) -> bool:
    """Whether the surface is that of its bounding box, and is not a room with the arm in it."""
    on_face = np.minimum(triangles.max(axis=1) - low, high - triangles.min(axis=1)).min(axis=1)
    area = np.linalg.norm(_areas(triangles[on_face < _THIN]), axis=1).sum()
    has_arm = ((centres > low + _THIN) & (centres < high - _THIN)).all(axis=1).any()
    return bool(area > 0.97 * 2 * (high - low) @ np.roll(high - low, 1) and not has_arm)


def _merged(boxes: Vector) -> Vector:
    """Join the two that add the least room, until few are left and no two join for free."""
    costs = np.array([_added(box, boxes) for box in boxes]).reshape(len(boxes), len(boxes))
    np.fill_diagonal(costs, np.inf)
    alive = np.ones(len(boxes), dtype=bool)
    while alive.sum() > 1:
        one, other = np.unravel_index(costs.argmin(), costs.shape)
        if alive.sum() <= _MOST_BOXES and costs[one, other] > 0.05 * _volume(*boxes[one]):
            break
        boxes[one] = boxes[[one, other], 0].min(axis=0), boxes[[one, other], 1].max(axis=0)
        alive[other] = False
        costs[one] = costs[:, one] = np.where(alive, _added(boxes[one], boxes), np.inf)
        costs[other] = costs[:, other] = costs[one, one] = np.inf
    return boxes[alive]


def _added(box: Vector, others: Vector) -> Vector:
    """The volume that one box around ``box`` and each of ``others`` has, and the two have not."""
    (low, high), lows, highs = box, others[:, 0], others[:, 1]
    around = _volume(np.minimum(low, lows), np.maximum(high, highs))
    shared = _volume(np.maximum(low, lows), np.minimum(high, highs))
    return around - _volume(low, high) - _volume(lows, highs) + shared


def _volume(low: Vector, high: Vector) -> Vector:
    return np.maximum(high - low + 2 * _THIN, 0).prod(axis=-1)


def _in_reach(boxes: Vector, centres: Vector, radii: Vector) -> np.ndarray:
    nearest = np.clip(centres, boxes[:, :1], boxes[:, 1:])
    return (np.linalg.norm(nearest - centres, axis=2) <= radii).any(axis=1)


def _areas(triangles: Vector) -> Vector:
    return np.cross(triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0]) / 2
