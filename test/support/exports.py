"""Exported packages, built once with CMake, and their libraries called from Python."""

import ctypes
import os
import re
import shlex
import shutil
import subprocess
import sysconfig
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import scenes
from support.robots import TWO_LINK
from support.servos import servo_settings

from iidob_ros.cli.main import main
from iidob_ros.settings.files import dump_settings
from iidob_ros.settings.values import Settings

# The test tools bring a CMake, in a virtual environment that need not be activated.
_PATH = os.pathsep.join([os.environ["PATH"], sysconfig.get_path("scripts")])
needs_cmake = pytest.mark.skipif(
    not all(shutil.which(program, path=_PATH) for program in ("cmake", "cc")),
    reason="needs CMake and a C compiler",
)

PAGE = Path(__file__).parents[2] / "docs" / "ros2_control.md"
#: A joint's name that would end a string, a comment or a line of C.
ODD_NAME = 'j2 "); */ \\ ??/ é'

_SCENE = {
    "spheres.arm.link": "link2",
    "spheres.arm.cover": np.ravel([[x, 0, 0, 0.04] for x in np.linspace(0, 1, 150)]).tolist(),
    "barriers.wall.type": "half_space",
    "barriers.wall.point": [0.0, 0.0, -0.9],
    "barriers.wall.normal": [0.0, 0.0, 1.0],
    "barriers.ball.type": "sphere",
    "barriers.ball.centre": [1.2, 0.0, 1.1],
    "barriers.ball.radius": 0.3,
}


def _torques():
    urdf = TWO_LINK.read_text().replace("joint2", ODD_NAME.replace('"', "&quot;"))
    given = {
        "robot_description": urdf,
        "rate": 500,
        "start": [0.0, 0.0],
        "limits.lower": -1.2,
        "limits.upper": 1.2,
        "limits.velocity": 2.0,
        "limits.effort": [80.0, 30.0],
        "limits.effort_rate": 3000.0,
        "disturbance.joint_torque": 2.0,
        "sensor.delay": 0.004,
        "sensor.jitter": 0.0005,
        "sensor.velocity_noise": 0.001,
        "observer.gamma": 100.0,
        "observer.max_bandwidth": 40.0,
        "safety.lambdas": [20.0, 20.0],
    }
    return Settings(given | _SCENE)


def _tabletop():
    """With what the twin of a Panda has that its URDF does not say."""
    arm = pytest.importorskip("twin").PANDA
    return scenes.tabletop().changed(
        {
            "start": arm.home.tolist(),
            "model.rotor_inertia": arm.rotor.tolist(),
            "model.damping": arm.viscous.tolist(),
            "disturbance.joint_jump": (2 * arm.friction).tolist(),
            "disturbance.force": arm.push,
            "sensor.delay": 0.004,
            "sensor.jitter": 0.001,
            "sensor.velocity_noise": 0.01,
            "sensor.position_noise": 0.0002,
            "observer.max_bandwidth": 30.0,
        }
    )


CONFIGS = {
    "effort": _torques,
    "position": lambda: servo_settings("position", _SCENE | {"limits.acceleration": 10}),
    "velocity": lambda: servo_settings("velocity", _SCENE | {"limits.acceleration": 10}),
    "tabletop": _tabletop,
}


def run(*words):
    environment = os.environ | {"PATH": _PATH}
    done = subprocess.run(list(map(str, words)), env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


@cache
def built(name):
    """The folder in which the manual's commands have made ws/src/iidob_filter and build."""
    folder = Path(os.environ["XDG_CACHE_HOME"]).parent / "exports" / name
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "arm.yaml").write_text(dump_settings(CONFIGS[name]()))
    block = re.search(r"```sh\n(.*?)\n *```", PAGE.read_text(), re.DOTALL)[1]
    (_, *export), *others = map(shlex.split, block.splitlines())
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        # The numbers are the same at any level, and the largest package takes too long at -O2.
        patch.setenv("CMAKE_BUILD_TYPE", "" if name == "effort" else "None")
        assert main(export) == 0
        for words in others:
            assert "warning" not in run(*words).lower()
    return folder


class Library:
    """One filter of a built package. Arrays go in as they are, and None as NULL."""

    def __init__(self, name):
        self.c = ctypes.CDLL(str(built(name) / "build" / "libiidob_filter.so"))
        self.c.iidob_create.restype = ctypes.c_void_p
        self.c.iidob_period.restype = self.c.iidob_least_barrier.restype = ctypes.c_double
        self.c.iidob_joint_name.restype = self.c.iidob_barrier_name.restype = ctypes.c_char_p
        self._filter = ctypes.c_void_p(self.c.iidob_create())
        self.joints, self.period = self.c.iidob_joint_count(), self.c.iidob_period()

    def call(self, name, *arguments):
        """``iidob_<name>`` on this filter."""
        kept = [np.asarray(a, dtype=float) if isinstance(a, list) else a for a in arguments]
        given = [ctypes.c_void_p(a.ctypes.data) if isinstance(a, np.ndarray) else a for a in kept]
        return getattr(self.c, f"iidob_{name}")(self._filter, *given)

    def step(self, positions, nominal, velocities=None, dt=None):
        """The command. The status is left in ``status``."""
        command, dt = np.full(self.joints, np.nan), self.period if dt is None else dt
        self.status = self.call(
            "step", ctypes.c_double(dt), positions, velocities, nominal, command
        )
        return command

    def least_barrier(self):
        index = ctypes.c_int()
        value = self.call("least_barrier", ctypes.byref(index))
        return self.c.iidob_barrier_name(index).decode(), value
