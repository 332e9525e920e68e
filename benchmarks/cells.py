"""Which poses of two arms does the config of `iidob init --collision` misjudge?

coal judges the true meshes, which Pinocchio reads and places. The poses are drawn from the
joints' ranges, and in every fifth both tools reach for one point. Each pose in which links touch
is also moved back until they only graze, which is the hardest case.
"""

import argparse
import contextlib
import io
import tempfile
from itertools import combinations
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

import numpy as np
import pinocchio as pin
from collision import hull
from scenes import ROBOTS, URDFS

from iidob_ros import load_settings
from iidob_ros.cli.main import main as iidob
from iidob_ros.core.system import Vector
from iidob_ros.models.safe_set import SafeSet
from iidob_ros.settings.model import build_model

SPARE = 0.05  # metres


class Placed(NamedTuple):
    """An arm of example-robot-data, and where it stands."""

    urdf: str
    tip: str
    x: float = 0.0
    y: float = 0.0
    yaw: float = 0.0


UR5, PANDA = Placed(URDFS["UR5"], "tool0"), Placed(URDFS["Panda"], "panda_hand_tcp")
KINOVA = Placed(URDFS["Kinova Jaco 2"], "j2s6s200_end_effector")
XARM = Placed("xarm_description/urdf/xarm7.urdf", "link_eef")
UR3 = Placed("ur_description/urdf/ur3_robot.urdf", "tool0")
UR10 = Placed("ur_description/urdf/ur10_robot.urdf", "tool0")
CELLS = {
    "Two UR5, facing, 1.4 m": (UR5, UR5._replace(x=1.4, yaw=np.pi)),
    "Two Pandas, side by side, 0.7 m": (PANDA, PANDA._replace(y=0.7)),
    "xArm 7 and Jaco 2, at an angle, 0.9 m": (XARM, KINOVA._replace(x=0.7, y=0.6, yaw=-2.0)),
    "UR10 and UR3, facing, 1.2 m": (UR10, UR3._replace(x=1.2, yaw=np.pi)),
}


def cell_urdf(arms: tuple[Placed, Placed]) -> str:
    """Both arms on one root, with ``a_`` or ``b_`` before each name."""
    cell = ElementTree.fromstring('<robot name="cell"><link name="cell"/></robot>')
    for prefix, arm in zip(("a_", "b_"), arms, strict=True):
        robot = ElementTree.parse(ROBOTS / arm.urdf).getroot()
        parts = robot.findall("link") + robot.findall("joint")
        for element in (inner for part in parts for inner in part.iter()):
            element[:] = [child for child in element if child.tag != "visual"]
            if element.tag == "mesh":
                address = element.attrib["filename"].replace("package:/", str(ROBOTS.parents[1]))
                element.set("filename", str((ROBOTS / arm.urdf).parent / address))
            for key in {"name", "link", "joint"} & element.attrib.keys():
                element.set(key, prefix + element.attrib[key])
        carried = {child.get("link") for child in robot.findall("joint/child")}
        [root] = {link.get("name") for link in robot.findall("link")} - carried
        mount = (
            f'<joint name="{prefix}mount" type="fixed"><parent link="cell"/><child link="{root}"/>'
            f'<origin xyz="{arm.x} {arm.y} 0" rpy="0 0 {arm.yaw}"/></joint>'
        )
        cell.extend([*parts, ElementTree.fromstring(mount)])
    return ElementTree.tostring(cell, encoding="unicode")


class Judge:
    """Every two shapes that are on two arms, or have at least two of ``joints`` between them."""

    def __init__(self, urdf: Path, joints: list[str]) -> None:
        self._model = model = pin.buildModelFromUrdf(str(urdf))
        self._shapes = shapes = pin.buildGeomFromUrdf(model, str(urdf), pin.COLLISION)
        moving = [model.getJointId(name) for name in joints]
        self._slots, self.across = [model.joints[joint].idx_v for joint in moving], []
        for (i, one), (j, other) in combinations(enumerate(shapes.geometryObjects), 2):
            between = set(model.supports[one.parentJoint]) ^ set(model.supports[other.parentJoint])
            across = one.name[0] != other.name[0]
            if len(between & set(moving)) > 1 - across:
                shapes.addCollisionPair(pin.CollisionPair(i, j))
                self.across.append(across)
        self._hulls = shapes.copy()
        for shape in self._hulls.geometryObjects:
            shape.geometry = hull(shape.geometry)
        self._data, self._placed = model.createData(), shapes.createData()
        self._placed_hulls = self._hulls.createData()

    def within(self, pose: Vector, distance: float, among: np.ndarray | bool = True) -> np.ndarray:
        """For each pair, whether it is nearer than ``distance``. Its hulls rule out the most."""
        found = np.full(len(self.across), among)
        for shapes, placed in ((self._hulls, self._placed_hulls), (self._shapes, self._placed)):
            pin.updateGeometryPlacements(self._model, self._data, shapes, placed, self._q(pose))
            for pair in np.flatnonzero(found).tolist():
                placed.collisionRequests[pair].security_margin = distance
                found[pair] = pin.computeCollision(shapes, placed, pair)
        return found

    def reach(self, pose: Vector, tips: list[str], goal: Vector, limits: Vector) -> Vector:
        """A pose near ``pose`` in which the tips are as near to ``goal`` as they get."""
        model, data = self._model, self._data
        for frame in [model.getFrameId(tip, pin.BODY) for tip in tips] * 40:
            slope = pin.computeFrameJacobian(
                model, data, self._q(pose), frame, pin.LOCAL_WORLD_ALIGNED
            )[:3, self._slots]
            miss = goal - data.oMf[frame].translation
            pose = np.clip(pose + 0.5 * np.linalg.pinv(slope, 0.05) @ miss, *limits)
        return pose

    def graze(self, clear: Vector, touching: Vector, pairs: np.ndarray) -> Vector:
        """A pose between the two at which one of ``pairs`` has only just come to touch."""
        for _ in range(10):
            middle = (clear + touching) / 2
            touches = self.within(middle, 0.0, pairs).any()
            clear, touching = (clear, middle) if touches else (middle, touching)
        return touching

    def _q(self, pose: Vector) -> Vector:
        step = np.zeros(self._model.nv)
        step[self._slots] = pose
        return pin.integrate(self._model, pin.neutral(self._model), step)


def misjudged(urdf: Path, tips: list[str], middle: Vector, count: int, *flags: str) -> list[int]:
    """A row of the table that `main` prints, with the poses called unsafe as a count.

    Links that are within `SPARE` of each other in nine poses of ten are neighbours. A pose is
    clear if those do not touch, and all others have that much to spare.
    """
    config = urdf.with_suffix(".yaml")
    words = [word for tip in tips for word in ("--tip", tip)] + ["--interface", "position"]
    with contextlib.redirect_stdout(io.StringIO()):
        iidob(["init", str(urdf), "--collision", "--out", str(config), "--force", *words, *flags])
    settings = load_settings(config)
    model, random = build_model(settings), np.random.default_rng(0)
    judge, safe_set, n = (
        Judge(urdf, settings["model.joints"]),
        SafeSet(model),
        len(model.start) // 2,
    )
    limits = np.array(model.system.region)[:, :n] + [[0.01], [-0.01]]
    poses = list(random.uniform(*limits, (count, n)))
    scatter = 0.15 * np.linalg.norm(middle)
    poses[::5] = [judge.reach(q, tips, random.normal(middle, scatter), limits) for q in poses[::5]]

    hits, near = (np.array([judge.within(q, gap) for q in poses]) for gap in (0.0, SPARE))
    is_clear = ~hits.any(axis=1) & ~near[:, near.mean(axis=0) < 0.9].any(axis=1)
    clear = [q for q, kept in zip(poses, is_clear, strict=True) if kept]
    touching = [(q, row) for q, row in zip(poses, hits, strict=True) if row.any()]
    grazing = [judge.graze(clear[i % len(clear)], *touch) for i, touch in enumerate(touching)]

    def is_safe(pose: Vector) -> bool:
        return safe_set.least(np.append(pose, 0 * pose))[1] >= 0

    unsafe = [q for q in clear if not is_safe(q)]
    gaps = [next((mm for mm in range(50) if judge.within(q, mm / 1e3).any()), 50) for q in unsafe]
    return [
        len(model.workspace.spheres),
        2 * len(touching),
        2 * int(hits[:, judge.across].any(axis=1).sum()),
        sum(map(is_safe, [q for q, _ in touching] + grazing)),
        len(clear),
        len(unsafe),
        max(gaps, default=0),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--poses", type=int, default=2000, help="drawn for each cell")
    count = parser.parse_args().poses
    print(
        "| Cell | Spheres | Touching poses | Between the arms | Called safe | Clear poses ", end=""
    )
    print("| Called unsafe | Their true gap, at most (mm) |\n" + "|---" * 8 + "|")
    for name, arms in CELLS.items():
        with tempfile.TemporaryDirectory() as folder:
            (urdf := Path(folder, "cell.urdf")).write_text(cell_urdf(arms))
            tips, apart = [f"a_{arms[0].tip}", f"b_{arms[1].tip}"], np.array([*arms[1][2:4], 0])
            middle = apart / 2 + [0, 0, 0.3 * np.linalg.norm(apart)]
            *figures, clear, unsafe, gap = misjudged(urdf, tips, middle, count)
        row = " | ".join(map(str, [name, *figures, clear, f"{unsafe / clear:.1%}", gap]))
        print(f"| {row} |", flush=True)


if __name__ == "__main__":
    main()
