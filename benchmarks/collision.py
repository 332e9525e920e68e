"""Send arms with the spheres of `iidob init --collision` into themselves and through a table.

coal measures the true meshes, which Pinocchio reads and places, so neither the spheres nor this
package's kinematics have a part in the figures.
"""

import argparse
import contextlib
import io
import re
import tempfile
from itertools import combinations
from pathlib import Path

import coal
import numpy as np
import pinocchio as pin
from scenes import URDFS, urdf

from iidob_ros.cli.main import main as iidob
from iidob_ros.core.safety.decision import Status
from iidob_ros.core.system import Vector
from iidob_ros.models.model import Model
from iidob_ros.settings.files import load_settings
from iidob_ros.settings.model import build_model
from iidob_ros.settings.values import Settings
from iidob_ros.simulation.loop import Loop

SHORTEST_RUN = 2.5  # seconds
STRIDE = 10  # samples between two measurements of the meshes
FAR = 0.1  # metres, beyond which no distance is measured


class Meshes:
    """The least distance between links that share no joint, and from moving links to the table."""

    def __init__(self, path: Path, joints: list[str], table: float) -> None:
        self._model = model = pin.buildModelFromUrdf(str(path))
        share = next(folder for folder in path.parents if folder.name == "share")
        self._shapes = shapes = pin.buildGeomFromUrdf(
            model, str(path), pin.COLLISION, package_dirs=[str(share)]
        )
        self._slots = [model.joints[model.getJointId(name)].idx_v for name in joints]
        moving = [model.getJointId(name) for name in joints]
        # For each shape, how many of the arm's joints carry it.
        depth = [
            sum(j in model.supports[s.parentJoint] for j in moving) for s in shapes.geometryObjects
        ]
        self._pairs = [
            (a, b) for a, b in combinations(range(len(depth)), 2) if abs(depth[a] - depth[b]) > 1
        ]
        self._upper = [index for index, count in enumerate(depth) if count > 1]
        self._data, self._placed = model.createData(), pin.GeometryData(shapes)
        self._table = coal.Box(9, 9, 1), coal.Transform3s(np.eye(3), np.array([0, 0, table - 0.5]))
        self._hulls = [hull(shape.geometry) for shape in shapes.geometryObjects]

    def keep_apart(self, start: Vector) -> None:
        """Tell the links that can fold onto each other from those that are within 40 mm anyway."""
        self._place(start)
        distant = [pair for pair in self._pairs if self._distance(pair, 0.04) >= 0.04]
        close = [pair for pair in self._pairs if pair not in distant]
        self._groups = close, distant, [(index,) for index in self._upper]

    def distances(self, q: Vector, known: Vector) -> Vector:
        """Between close links, between the others, and to the table, if less than ``known``."""
        self._place(q)
        least = known.copy()
        for column, group in enumerate(self._groups):
            for pair in group:
                least[column] = self._distance(pair, least[column])
        return least

    def _place(self, q: Vector) -> None:
        step = np.zeros(self._model.nv)
        step[self._slots] = q
        pose = pin.integrate(self._model, pin.neutral(self._model), step)
        pin.updateGeometryPlacements(self._model, self._data, self._shapes, self._placed, pose)

    def _distance(self, pair: tuple[int, ...], known: float) -> float:
        """Between two shapes, or one and the table. Their hulls give a quick lower bound."""
        if known == 0:
            return known
        for shapes in (self._hulls, [shape.geometry for shape in self._shapes.geometryObjects]):
            solids = []
            for index in pair:
                frame = self._placed.oMg[index]
                solids += shapes[index], coal.Transform3s(frame.rotation, frame.translation)
            solids += self._table if len(pair) == 1 else ()
            found = max(coal.distance(*solids, coal.DistanceRequest(), coal.DistanceResult()), 0.0)
            if found >= known:
                break
        return min(found, known)


def hull(geometry: coal.CollisionGeometry) -> coal.CollisionGeometry:
    if not isinstance(geometry, coal.BVHModelBase):
        return geometry
    geometry.buildConvexHull(False, "Qt")
    return geometry.convex


def targets(model: Model, meshes: Meshes, count: int) -> dict[str, list[Vector]]:
    """Seeded poses inside the joint limits at which the meshes collide, in either way."""
    found: dict[str, list[Vector]] = {"itself": [], "table": []}
    n = model.system.input_size
    start = model.start[:n]
    for pose in model.system.test_states(5000)[:, :n]:
        if np.abs(pose - start).max() < 3:
            _, own, table = meshes.distances(pose, np.array([0, 1e-3, 1e-3]))
            kind = "table" if table == 0 else "itself" if own == 0 else None
            way = (meshes.distances(q, np.array([0, 0, 0.03])) for q in np.linspace(start, pose, 9))
            if kind == "itself" and any(least[2] < 0.03 for least in way):
                continue  # The table would stop it first.
            if kind and len(found[kind]) < count:
                found[kind].append(pose)
        if min(map(len, found.values())) == count:
            break
    return found


def drive(
    settings: Settings, meshes: Meshes, target: Vector, speed: Vector
) -> tuple[Vector, int, float]:
    """The least distances on the way to ``target``, the infeasible samples, and the least h."""
    start = np.array(settings["start"])
    duration = max(SHORTEST_RUN, 1.5 * (np.abs(target - start) / speed).max())
    half_swing = {
        "reference.offset": (start + target) / 2,
        "reference.amplitude": (target - start) / 2,
        "reference.frequency": np.pi / (0.8 * duration),
    }
    poses, infeasible, lowest = [], 0, np.inf
    for index, step in enumerate(Loop(settings.changed(half_swing)).run(duration)):
        infeasible += step.status is Status.INFEASIBLE
        lowest = min(lowest, step.least.min())
        if index % STRIDE == 0:
            poses.append(step.state[: len(start)].copy())
    least = np.full(3, FAR)
    for pose in reversed(poses):  # the nearest first, so that the hulls rule out most of the rest
        least = meshes.distances(pose, least)
    return least, infeasible, lowest


def measure(name: str, config: Path, count: int) -> None:
    if not config.exists():
        with contextlib.redirect_stdout(io.StringIO()):
            iidob(["init", str(urdf(name)), "--collision", "--floor", "--out", str(config)])
    settings = load_settings(config)
    meshes = Meshes(urdf(name), settings["model.joints"], settings["barriers.floor.point"][2])
    meshes.keep_apart(np.array(settings["start"]))
    model = build_model(settings)
    scene = [key for key in settings.given if key.startswith(("spheres.", "barriers."))]
    unfiltered = settings.changed({"safety.method": "none", **dict.fromkeys(scene)})
    overhang = max(map(int, re.findall(r"up to (\d+) mm", config.read_text())))
    sizes = f"{len(model.workspace.spheres)} | {overhang} | {len(model.barriers[-1].pairs)}"
    speed = model.upper[model.system.input_size :]
    for kind, poses in targets(model, meshes, count).items():
        column = 1 if kind == "itself" else 2
        runs = [drive(settings, meshes, pose, speed) for pose in poses]
        blind = [drive(unfiltered, meshes, pose, speed) for pose in poses]
        nearest = ", ".join(f"{least[column] * 1e3:.0f}" for least, _, _ in runs)
        print(
            f"| {name} | {sizes} | {kind} | {nearest} | {min(r[0].min() for r in runs) * 1e3:.1f} "
            f"| {min(r[2] for r in runs):.2g} | {sum(r[1] for r in runs)} "
            f"| {sum(r[0][column] == 0 for r in blind)} of {len(blind)} |",
            flush=True,
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("arms", nargs="*", default=list(URDFS)[:3])
    parser.add_argument("--runs", type=int, default=1, help="for each arm and each kind of target")
    parser.add_argument(
        "--configs", type=Path, help="a folder that keeps the configs between calls"
    )
    arguments = parser.parse_args()
    print(
        "| Arm | Spheres | Overhang | Pairs | Sent into | Nearest approach | Least distance "
        "| Least h | Infeasible samples | Unfiltered runs that touch |\n" + "|---" * 10 + "|"
    )
    with tempfile.TemporaryDirectory() as folder:
        for name in arguments.arms:
            measure(name, (arguments.configs or Path(folder)) / f"{name}.yaml", arguments.runs)


if __name__ == "__main__":
    main()
