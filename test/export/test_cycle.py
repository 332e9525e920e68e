"""The controller's files, and its cycle in closed loop, which needs no ros2_control."""

import ctypes
import shutil
from functools import cache
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
import yaml
from support.controllers import advance_servo
from support.exports import CONFIGS, ODD_NAME, built, needs_cmake, run
from support.two_link import advance, gravity

from iidob_ros.export.controller import controller_files
from iidob_ros.settings.stages import Stages

NOTHING = np.full(2, np.nan)


def test_the_files_chain_a_trajectory_controller_into_the_plugin():
    files = controller_files(Stages(CONFIGS["effort"]()), "left_arm")
    sections = {
        k: v["ros__parameters"] for k, v in yaml.safe_load(files["controllers.yaml"]).items()
    }
    plugin = ElementTree.fromstring(files["controller/plugin.xml"]).find("class")
    assert sections["controller_manager"]["iidob"]["type"] == plugin.get("name")
    assert ElementTree.fromstring(files["package.xml"]).findtext("name") == "left_arm"
    upstream = sections["iidob_trajectory_controller"]
    assert upstream["command_joints"] == ["iidob/joint1", f"iidob/{ODD_NAME}"]
    assert upstream["constraints"][ODD_NAME]["trajectory"] > 0 < upstream["gains"][ODD_NAME]["p"]
    assert "robot_adds_gravity" not in sections["iidob"]  # The config does not say.


@cache
def calls(interface):
    folder = built(interface)
    package, library = folder / "ws/src/iidob_filter", folder / "cycle_calls.so"
    run(
        *("c++", "-std=c++17", "-Wall", "-Wextra", "-Werror", "-shared", "-fPIC", "-o", library),
        *(f"-I{package / part}" for part in ("controller", "include")),
        Path(__file__).with_name("cycle_calls.cpp"),
        *(folder / "build/libiidob_filter_static.a", package / "daqp/libdaqpstat.a"),
    )
    loaded = ctypes.CDLL(str(library))
    loaded.create.restype = ctypes.c_void_p
    loaded.is_halted.restype = loaded.had_bad_states.restype = ctypes.c_bool
    return loaded


class Arm:
    """The two-link arm under the cycle, with a load of ``load`` N m that the model lacks."""

    def __init__(self, interface, adds=False, includes=True, load=0.0):
        self._calls, self._interface, self._adds = calls(interface), interface, adds
        self._cycle = ctypes.c_void_p(self._calls.create(adds, includes))
        self._period, self._load = 1 / CONFIGS[interface]()["rate"], load
        self.x, self.command = np.array([-0.1, 0.2, 0.0, 0.0]), np.zeros(2)

    def call(self, name, *arrays):
        arrays = [np.array(array, dtype=float) for array in arrays]
        pointers = (ctypes.c_void_p(array.ctypes.data) for array in (*arrays, self.command))
        return getattr(self._calls, name)(self._cycle, *pointers)

    def take_over(self, left, effort=(0.0, 0.0)):
        self.call("take_over", [*self.x, *effort], left)
        return self

    def run(self, seconds, reference=lambda x: NOTHING, reported=None, hosts_periods=(1,)):
        for index in range(round(seconds / self._period)):
            dt = self._period * hosts_periods[index % len(hosts_periods)]
            state = [*(self.x if reported is None else reported), 0, 0]
            self.call("step", [dt], state, reference(self.x))
            assert np.isfinite(self.command).all()
            if self._interface == "effort":
                self.x = advance(self.x, self._motors, self._period)
            else:
                self.x = advance_servo(self._interface, self.command, self.x, self._period)

    def _motors(self, q, v):
        return self.command + self._adds * gravity(q) + self._load


def towards(goal):
    """A PD controller that knows nothing of gravity."""
    return lambda x: [200, 40] * (goal - x[:2]) - [30, 5] * x[2:]


@needs_cmake
@pytest.mark.skipif(not shutil.which("c++"), reason="needs a C++ compiler")
@pytest.mark.slow
class TestCycle:
    @pytest.mark.parametrize("adds", [False, True])
    @pytest.mark.parametrize("includes", [False, True])
    def test_the_arm_gets_gravity_once(self, adds, includes):
        arm = Arm("effort", adds, includes).take_over(NOTHING)
        arm.run(0.1, lambda x: includes * gravity(x[:2]))
        assert arm.x == pytest.approx([-0.1, 0.2, 0, 0], abs=1e-6)
        arm.call("release")
        assert arm.command == pytest.approx((not adds) * gravity(arm.x[:2]), abs=1e-4)

    def test_a_torque_goes_on_from_what_the_arm_gets_and_not_from_the_zeros_left_behind(self):
        weight, step = gravity([-0.1, 0.2]), 3000 / 500 + 1e-9
        assert abs(Arm("effort").take_over([0, 0], weight + 15).command - weight - 15).max() <= step
        assert abs(Arm("effort", adds=True).take_over([15, 15]).command - 15).max() <= step
        assert Arm("effort").take_over([0, 0]).command == pytest.approx(weight, abs=0.01)

    def test_a_position_goes_on_from_the_last_command_unless_that_is_stale(self):
        assert Arm("position").take_over([-0.08, 0.2]).command == pytest.approx([-0.08, 0.2])
        assert Arm("position").take_over([0.0, 0.0]).command == pytest.approx([-0.1, 0.2])

    @pytest.mark.parametrize(
        ("interface", "reference"),
        [("effort", towards([0.0, -0.1])), ("velocity", lambda x: [0.1, -0.3])],
    )
    def test_it_holds_when_the_references_stop(self, interface, reference):
        arm = Arm(interface, includes=False, load=1.0).take_over(NOTHING)
        arm.run(0.1, reference)
        assert np.abs(arm.x[2:]).max() > 0.1
        arm.run(1.0)
        held = arm.x.copy()
        arm.run(0.3)
        assert arm.x == pytest.approx([*held[:2], 0, 0], abs=2e-3)

    @pytest.mark.parametrize("frozen", [False, True])
    def test_after_the_states_have_failed_it_holds_until_it_is_activated_again(self, frozen):
        arm, slowly = Arm("velocity").take_over(NOTHING), lambda x: [0.0, -0.2]
        arm.run(0.3, slowly)
        assert not arm.call("had_bad_states")
        arm.run(0.5, slowly, reported=arm.x.copy() if frozen else [np.nan] * 4)
        arm.run(0.5, slowly)
        assert arm.call("is_halted") and np.abs(arm.x[2:]).max() < 0.01
        arm.call("resume")
        arm.run(0.5, slowly)
        assert arm.x[3] == pytest.approx(-0.2, abs=0.02)

    def test_a_robot_with_its_own_clock_gets_the_same_commands_from_a_host_that_stalls(self):
        arms = [Arm("effort", includes=False).take_over(NOTHING) for _ in range(2)]
        for arm, periods in zip(arms, [(1,), (1, 1, 3.5, 0.1, 0.2, 0.2)], strict=True):
            arm.run(0.1, towards([0.0, -0.4]))
            arm.run(0.1, towards([0.0, -0.4]), hosts_periods=periods)
        assert arms[1].command == pytest.approx(arms[0].command, abs=1e-9)

    def test_without_states_the_torque_brakes_and_ends_at_gravity(self):
        arm = Arm("effort", includes=False).take_over(NOTHING)
        arm.run(0.05, towards([0.0, -0.1]))
        lost, blind = arm.x.copy(), [np.nan] * 4
        arm.run(0.3, reported=blind)
        stopped = arm.x.copy()
        assert np.abs(stopped[2:]).max() < 0.2 * np.abs(lost[2:]).max()
        arm.run(1.0, reported=blind)
        assert arm.command == pytest.approx(gravity(stopped[:2]), abs=0.3)
