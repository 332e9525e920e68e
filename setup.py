"""The package description, read by both pip and colcon."""

import sys
from pathlib import Path
from xml.etree import ElementTree

from setuptools import find_packages, setup

NAME = "iidob_ros"
MANIFEST = ElementTree.parse("package.xml")
NODES = ["plant", "estimator", "disturbance_filter", "nominal_controller", "safety_filter"]
NODES += ["composed", "bridge", "recorder", "player", "logger", "markers"]


def ros_wheels(rclpy: str, interfaces: str) -> list[str]:
    """Community builds of ROS 2, for machines without it."""
    packages = ("sensor-msgs", "geometry-msgs", "diagnostic-msgs", "trajectory-msgs")
    packages += ("visualization-msgs", "std-msgs", "std-srvs")
    return [f"ros-rclpy[fastrtps]=={rclpy}", *(f"ros-{name}=={interfaces}" for name in packages)]


def shared(folder: str) -> list[tuple[str, list[str]]]:
    """The files under ``folder``, for the package's share directory."""
    files = [path for path in sorted(Path(folder).rglob("*.*")) if path.suffix != ".pyc"]
    return [(f"share/{NAME}/{path.parent.as_posix()}", [path.as_posix()]) for path in files]


scripts = [f"iidob = {NAME}.cli.main:main"]
if not {"bdist_wheel", "dist_info", "editable_wheel"} & set(sys.argv):
    # colcon puts these in lib/iidob_ros. pip would put them on PATH, over programs like `bridge`.
    scripts += [f"{node} = {NAME}.nodes.{node}:main" for node in NODES]

setup(
    name=NAME,
    version=MANIFEST.findtext("version"),
    description=MANIFEST.findtext("description"),
    license=MANIFEST.findtext("license"),
    python_requires=">=3.10",
    packages=find_packages(include=[NAME, f"{NAME}.*"]),
    package_data={
        "": ["py.typed", "*.html", "*.css", "*.js", "*.yaml"],
        f"{NAME}.export": ["templates/*/*.*", "templates/*/*/*"],
    },
    data_files=[
        ("share/ament_index/resource_index/packages", [f"resource/{NAME}"]),
        (f"share/{NAME}", ["package.xml"]),
        *shared("launch"),
        *shared("config"),
    ],
    install_requires=[
        "casadi>=3.7",
        "daqp",
        "jinja2",
        "lz4",
        "matplotlib",
        "mcap>=1.6",
        "numpy>=1.21",
        "orjson>=3.6",
        "osqp",
        "pyyaml",
        "rosbags>=0.11",
        "scipy",
        "tqdm",
        "zstandard",
    ],
    extras_require={
        "ros": ros_wheels("9.1.2", "5.5.1"),
        "ros-jazzy": ros_wheels("7.1.6", "5.3.6"),
        "mujoco": ["mujoco"],
        "xacro": ["xacro"],
        "meshes": ["trimesh", "pycollada"],
        "lerobot": ["pyarrow"],
        "bench": ["cbfpy[elastiqp]"],
        "test": [
            "cmake",
            "coal",
            "colcon-core",
            "colcon-ros",
            "example-robot-data",
            "mypy",
            "pin",
            "pyarrow",
            "pytest",
            "pytest-xdist",
            "ruff",
            "types-PyYAML",
            "wheel",
        ],
    },
    entry_points={"console_scripts": scripts},
    zip_safe=False,
)
