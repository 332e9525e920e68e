"""Arms and scenes that several benchmarks share."""

import sysconfig
from functools import cache
from pathlib import Path

import numpy as np

from iidob_ros.calibration.proposal.derivation import Proposal
from iidob_ros.core.system import Vector
from iidob_ros.models.urdf.reader import load_urdf
from iidob_ros.settings.values import Settings

TABLE_HEIGHT = 0.1
ROBOTS = Path(sysconfig.get_path("purelib"), "cmeel.prefix/share/example-robot-data/robots")
URDFS = {
    "Panda": "panda_description/urdf/panda.urdf",
    "UR5": "ur_description/urdf/ur5_robot.urdf",
    "Kinova Jaco 2": "kinova_description/robots/kinova.urdf",
    "Baxter, right arm": "baxter_description/urdf/baxter.urdf",
}


def urdf(name: str) -> Path:
    """From the package example-robot-data."""
    return ROBOTS / URDFS[name]


@cache
def panda() -> Settings:
    """What `iidob init` writes: position, velocity and torque limits."""
    return Proposal(urdf("Panda")).settings


def balls(count: int) -> Vector:
    """x, y, z and the radius of each, drawn as OSCBF's cluttered tabletop draws its up to 50."""
    random, drawn = np.random.RandomState(0), max(count, 50)
    centres = random.uniform([0.2, -0.4, 0.1], [0.8, 0.4, 0.3], (drawn, 3))
    return np.column_stack([centres, random.uniform(0.01, 0.1, drawn)])[:count]


def tabletop(balls_on_it: int = 25, spheres: Vector | None = None) -> Settings:
    """The Panda sweeps over a table full of balls, and is told to dive into them.

    ``spheres`` has a row for each: the number of its link, x, y, z and the radius. By default there
    are 21, three on each link.
    """
    values = {
        "rate": 1000.0,
        "start": [0.0, -0.6, 0.0, -2.0, 0.0, 1.75, 0.0],
        "reference.offset": [0.0, 0.1, 0.0, -2.0, 0.0, 1.75, 0.0],
        "reference.amplitude": [0.7, 0.7, 0.2, 0.2, 0.5, 0.3, 1.0],
        "reference.frequency": [0.8, 1.9, 1.3, 1.1, 1.5, 1.7, 1.0],
        "reference.phase": [0.0, -np.pi / 2, 0.0, 0.0, 0.0, 0.0, 0.0],
        "barriers.table.type": "half_space",
        "barriers.table.point": [0.0, 0.0, TABLE_HEIGHT],
        "barriers.table.normal": [0.0, 0.0, 1.0],
    }
    for i, (link, *centre, radius) in enumerate(_spheres() if spheres is None else spheres):
        sphere = {"link": f"panda_link{link:.0f}", "centre": centre, "radius": radius}
        values |= {f"spheres.s{i}.{key}": value for key, value in sphere.items()}
    for i, (*centre, radius) in enumerate(balls(balls_on_it)):
        ball = {"type": "sphere", "centre": centre, "radius": radius}
        values |= {f"barriers.ball{i}.{key}": value for key, value in ball.items()}
    return panda().changed(values)


def _spheres() -> Vector:
    """On the line from each joint to the next, and a little to the side of it."""
    joints = load_urdf(urdf("Panda")).joints
    ends = [joints[f"panda_joint{link + 1}"].origin.position for link in range(1, 7)]
    return np.array(
        [
            [link, *(share * end + [0.02, 0, 0]), 0.05]
            for link, end in enumerate([*ends, np.array([0, 0, 0.25])], start=1)
            for share in (0.2, 0.45, 0.7)
        ]
    )
