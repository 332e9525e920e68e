"""Fingers open and close outside the model, so the hand takes all the room that they can reach."""

from collections.abc import Mapping, Sequence
from itertools import product

import numpy as np

from iidob_ros.core.system import Vector
from iidob_ros.models.meshes.surfaces import hull
from iidob_ros.models.urdf.arm_chain import finger_links
from iidob_ros.models.urdf.robot import Joint, Mimic, Pose, Robot

_MOST_POSES = 400
_STEP = 0.15  # radians


def merge_fingers(
    robot: Robot, joints: Sequence[str], surfaces: Mapping[str, Vector]
) -> dict[str, Vector]:
    """``surfaces``, with each link of a locked finger moved to its hand, over its whole travel."""
    fingers, merged = finger_links(robot), dict(surfaces)
    for link in filter(fingers.__contains__, surfaces):
        chain = robot.chain(link)
        while chain[0].child not in fingers:
            chain.pop(0)
        if not any((joint.mimic or Mimic(joint.name)).joint in joints for joint in chain):
            hand, swept = chain[0].parent, _swept(robot, chain, merged.pop(link))
            merged[hand] = np.concatenate([merged.get(hand, swept[:0]), swept])
    return merged


def _swept(robot: Robot, chain: list[Joint], triangles: Vector) -> Vector:
    """The hull of the link at a grid of positions, grown by how far an arc leaves its chord."""
    corners = np.unique(hull(triangles.reshape(-1, 3)).reshape(-1, 3), axis=0)
    drives = {joint.name: joint.mimic or Mimic(joint.name) for joint in chain if joint.movable}
    leaders = list(dict.fromkeys(drive.joint for drive in drives.values()))
    grids = {name: _grid(robot.joints[name], len(leaders)) for name in leaders}
    points = []
    for positions in product(*grids.values()):
        pose, at = Pose(), dict(zip(leaders, positions, strict=True))
        for joint in chain:
            drive = drives.get(joint.name)
            pose = pose @ joint.pose(
                drive.multiplier * at[drive.joint] + drive.offset if drive else 0
            )
        points.append(corners @ pose.rotation.T + pose.position)
    swept = hull(np.vstack(points))

    turn = sum(
        abs(drive.multiplier) * np.ptp(grids[drive.joint][:2])
        for name, drive in drives.items()
        if robot.joints[name].kind != "prismatic"
    )
    lever = np.linalg.norm(corners, axis=1).max()
    lever += sum(np.linalg.norm(joint.origin.position) for joint in chain[1:])
    bulge = lever * turn**2 / 8 * np.array(list(product((-1, 1), repeat=3)))
    return (
        hull((np.unique(swept.reshape(-1, 3), axis=0)[:, None] + bulge).reshape(-1, 3))
        if turn
        else swept
    )


def _grid(joint: Joint, dimensions: int) -> Vector:
    lower, upper = np.nan_to_num([joint.lower, joint.upper], neginf=-np.pi, posinf=np.pi)
    count = min((upper - lower) / _STEP + 2, max(_MOST_POSES ** (1 / dimensions), 2))
    return np.linspace(lower, upper, int(count))
