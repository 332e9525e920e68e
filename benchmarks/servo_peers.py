"""A floor under an arm's tool, and what users would keep it off that with instead: mink."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import mujoco
import numpy as np

from iidob_ros.core.system import Vector

#: The least gap, and the usual one while the arm leans on the barrier.
Gaps = tuple[float, float]

RADIUS = 0.01  # of the ball at the tool
TRIES = 8


class Scene:
    """The arm's kinematics in MuJoCo, with a ball at ``link``, and a floor at the height 0."""

    def __init__(self, urdf: Path, joints: Sequence[str], link: str) -> None:
        root = ElementTree.parse(urdf).getroot()
        for part in root.iter("link"):
            for shape in part.findall("visual") + part.findall("collision"):
                part.remove(shape)
        for joint in root.findall("joint"):
            if joint.get("name") not in joints:
                joint.set("type", "fixed")
        self._spec = mujoco.MjSpec.from_string(ElementTree.tostring(root, encoding="unicode"))
        self._spec.compiler.fusestatic = False
        self._spec.body(link).add_geom(name="tool", size=[RADIUS, 0, 0], density=0)
        self._plane = self._spec.worldbody.add_geom(
            name="floor", type=mujoco.mjtGeom.mjGEOM_PLANE, size=[2, 2, 1]
        )
        self.joints, self._link = joints, link
        self.put_floor(0.0)

    def put_floor(self, height: float) -> None:
        self.floor = self._plane.pos[2] = height
        self.model = self._spec.compile()

    def gaps(self, positions: Vector) -> Vector:
        data, heights = mujoco.MjData(self.model), []
        for data.qpos[:] in positions:
            mujoco.mj_kinematics(self.model, data)
            heights.append(data.geom("tool").xpos[2])
        return np.array(heights) - RADIUS - self.floor

    def settings(self) -> dict[str, Any]:
        """The same ball and floor for this filter."""
        return {
            "spheres.tool.link": self._link,
            "spheres.tool.radius": RADIUS,
            "barriers.floor.type": "half_space",
            "barriers.floor.point": [0, 0, self.floor],
            "barriers.floor.normal": [0, 0, 1],
        }

    def minks(
        self, start: Vector, speed: Vector, period: float, gain: float, clearance: float
    ) -> Callable[[Vector], Vector]:
        """mink's differential inverse kinematics, from the last command towards the wish.

        ``gain`` is the share of the gap that its command may close in one period.
        """
        import mink

        model = self.model
        configuration, task = mink.Configuration(model, start.copy()), mink.PostureTask(model, 1.0)
        limits = [
            mink.ConfigurationLimit(model),
            mink.VelocityLimit(model, dict(zip(self.joints, speed, strict=True))),
            mink.CollisionAvoidanceLimit(
                model,
                [(["tool"], ["floor"])],
                gain=gain * period,  # mink divides its bound on a step by the period
                minimum_distance_from_collisions=clearance,
                collision_detection_distance=1.0,
            ),
        ]

        def protect(wish: Vector) -> Vector:
            task.set_target(wish)
            velocity = mink.solve_ik(configuration, [task], period, "daqp", limits=limits)
            configuration.integrate_inplace(velocity, period)
            return configuration.q

        return protect


def least_clearance(run: Callable[[float], Gaps]) -> dict[float, Gaps]:
    """``run`` gives the least and the mean gap at a clearance, all in mm.

    These are its results with no clearance, and with the least that does not cross. If none was
    found that does not, the second is the one that crosses least.
    """
    tried: dict[float, Gaps] = {}
    clearance = 0.0
    while clearance not in tried and len(tried) < TRIES:
        least, _ = tried[clearance] = run(clearance)
        clearance = max(clearance - np.floor(least), 0.0)
    enough = min(tried, key=lambda mm: (max(-tried[mm][0], 0), mm))
    return {mm: tried[mm] for mm in (0.0, enough)}
