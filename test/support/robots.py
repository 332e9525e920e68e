"""URDFs for tests: those of example-robot-data, small written ones and seeded random trees."""

import os
from importlib import metadata
from pathlib import Path

import numpy as np
import pytest

TWO_LINK = Path(__file__).parents[2] / "config" / "two_link.urdf"

PUBLISHED = {
    "panda": "panda_description/urdf/panda.urdf",
    "ur5": "ur_description/urdf/ur5_robot.urdf",
    "kinova": "kinova_description/robots/kinova.urdf",
    "baxter": "baxter_description/urdf/baxter.urdf",
}

INERTIAL = """<inertial><origin xyz="0.1 0 0"/><mass value="1"/>
<inertia ixx="0.01" ixy="0" ixz="0" iyy="0.01" iyz="0" izz="0.01"/></inertial>"""
LIMIT = '<limit lower="-1" upper="2" velocity="3" effort="40"/>'


def published_urdf(name):
    try:
        package = metadata.distribution("example-robot-data")
    except metadata.PackageNotFoundError:
        pytest.skip("example-robot-data is not installed")
    robots = package.locate_file("cmeel.prefix/share/example-robot-data/robots")
    return Path(robots) / PUBLISHED[name]


def recorded_file(name):
    path = Path(os.environ.get("IIDOB_TEST_DATA", "")) / name
    if not path.is_file():
        pytest.skip(f"IIDOB_TEST_DATA does not name a folder with {name}")
    return path


def link(name, inside=INERTIAL):
    return f'<link name="{name}">{inside}</link>'


def joint(name, parent, child, inside=LIMIT, kind="revolute"):
    ends = f'<parent link="{parent}"/><child link="{child}"/>'
    return f'<joint name="{name}" type="{kind}">{ends}{inside}</joint>'


def urdf(*parts):
    return '<robot name="test">\n' + "\n".join(parts) + "\n</robot>"


def random_tree(seed, size=9, mimics=False):
    """Every kind of joint, on slanted and on aligned axes, with rotated inertial frames."""
    random = np.random.default_rng(seed)

    def words(numbers):
        return " ".join(repr(float(number)) for number in numbers)

    def origin():
        aligned = random.random() < 0.4
        angles = random.integers(-2, 3, 3) * np.pi / 2 if aligned else random.uniform(-3, 3, 3)
        return f'<origin xyz="{words(random.uniform(-0.3, 0.3, 3))}" rpy="{words(angles)}"/>'

    parts, leaders = [link("l0", "")], []
    for index in range(1, size + 1):
        cloud = random.normal(0, 0.05, (6, 3))
        tensor = (cloud**2).sum() * np.eye(3) - cloud.T @ cloud
        entries = " ".join(
            f'i{"xyz"[i]}{"xyz"[j]}="{float(tensor[i, j])!r}"'
            for i in range(3)
            for j in range(i, 3)
        )
        mass = f'<mass value="{random.uniform(0.2, 3)}"/>'
        parts.append(
            link(f"l{index}", f"<inertial>{origin()}{mass}<inertia {entries}/></inertial>")
        )
        kind = random.choice(["revolute", "continuous", "prismatic", "fixed"][: 3 + (index > 2)])
        axis = random.normal(size=3)
        if random.random() < 0.5:
            axis = np.eye(3)[random.integers(3)] * random.choice([-1, 1])
        inside = f'{origin()}<axis xyz="{words(axis / np.linalg.norm(axis))}"/>{LIMIT}'
        inside += f'<dynamics damping="{random.uniform(0, 0.5)}"/>'
        if kind != "fixed" and mimics and index > 2 and random.random() < 0.5:
            scale, offset = random.uniform(-1.5, 1.5, 2)
            inside += (
                f'<mimic joint="{random.choice(leaders)}" multiplier="{scale}" offset="{offset}"/>'
            )
        elif kind != "fixed":
            leaders.append(f"j{index}")
        parent = random.integers(max(0, index - 3), index)
        parts.append(joint(f"j{index}", f"l{parent}", f"l{index}", inside, kind))
    return urdf(*random.permutation(parts))
