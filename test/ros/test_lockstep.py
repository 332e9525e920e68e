"""Whole runs over DDS, against the same loop in one process."""

import os
import shutil
import signal
import sys

import numpy as np
import pytest
from support import run_checks
from support.ros import ROOT, overrides
from support.run_checks import assert_equals_simulate, column, summary

pytestmark = pytest.mark.slow

FAST = "run.speed=.inf"
FAULTS = [
    "rate=250",
    "safety.margin=tracked",
    "observer.eta=0.01",
    "observer.max_bandwidth=50",
    "sensor.delay=0.012",
    "sensor.velocity_noise=0.02",
    "plant.delay=0.012",
    "plant.velocity_noise=0.02",
    "plant.drop_probability=0.05",
    "plant.seed=3",
]
DRIVE = ["plant.drive_offset=[1.5, -0.5]", "sensor.effort_scale=[2.0, -0.5]"]


def test_five_processes_hold_the_arm_and_equal_simulate(graph, tmp_path):
    out = tmp_path / "out"
    run = graph.iidob("run", "manipulator", "--out", out, "--duration", run_checks.DURATION)
    run_checks.assert_live_graph(graph)
    assert run.wait() == 0
    assert "The simulation is running for 5 simulated seconds" in run.output
    assert "/least_barrier" in run.output
    assert "least barrier value" in run.output
    assert str(out / "plot.png") in run.output
    run_checks.assert_held_at_the_limits(out)
    assert_equals_simulate(out)


def test_delay_noise_and_drops_equal_simulate_too(graph, tmp_path):
    out, changes = tmp_path / "out", overrides(FAST, *FAULTS)
    assert graph.iidob("run", "manipulator", "--out", out, "--duration", 1.5, *changes).wait() == 0
    assert summary(out)["lost_samples"] > 5
    assert_equals_simulate(out)


def test_a_drive_that_errs_equals_simulate_too(graph, tmp_path):
    out, changes = tmp_path / "out", overrides(FAST, *FAULTS, *DRIVE)
    run = graph.iidob("run", "manipulator", "--out", out, "--duration", 1, "--composed", *changes)
    assert run.wait() == 0
    assert_equals_simulate(out)


def test_the_demo_shows_its_robot_and_an_error_bound_that_holds(graph):
    from sensor_msgs.msg import JointState
    from std_msgs.msg import String

    from iidob_ros.nodes.common.topics import LATCHED
    from iidob_ros.nodes.messages.serialisation import from_time

    names = ("true_disturbance", "filtered_disturbance", "error_bound")
    heard = [graph.listen(JointState, name) for name in names]
    graph.iidob("run", "manipulator", "--composed", "--duration", "inf", *overrides(*FAULTS[:4]))
    description = graph.listen(String, "robot_description", LATCHED)
    graph.until(lambda: description and min(map(len, heard)) > 400)
    assert '<joint name="joint2"' in description[0].data
    tables = [{from_time(m.header.stamp): m.effort for m in messages} for messages in heard]
    stamps = sorted(set.intersection(*map(set, tables)))[50:]
    true, filtered, bound = (np.array([table[stamp] for stamp in stamps]) for table in tables)
    assert (np.abs(filtered - true) <= bound).all()
    # It has come down from the declared bound. Which stretch of the swing is heard varies.
    assert np.median(bound) < np.abs(true).max()


def test_the_last_command_can_stand_for_the_measured_effort(graph, tmp_path):
    out = tmp_path / "out"
    changes = overrides(FAST, "sensor.applied_input=command", *FAULTS[:3])
    changes += overrides("sensor.delay=0.012", "plant.delay=0.012")
    run = graph.iidob("run", "planar", "--out", out, "--duration", 1, "--composed", *changes)
    assert run.wait() == 0
    assert_equals_simulate(out)


def test_two_arms_under_two_namespaces_do_not_mix_and_a_crossing_gives_status_1(graph, tmp_path):
    (tmp_path / "robot").mkdir()
    for name in ("manipulator.yaml", "two_link.urdf"):
        shutil.copy(ROOT / "config" / name, tmp_path / "robot")
    common = ["run", "robot/manipulator.yaml", "--composed", "--duration", 1.5]
    left = graph.iidob(*common, "--namespace", "left", "--out", "left")
    unfiltered = overrides("safety.method=none")
    right = graph.iidob(*common, "--namespace", "cell/right", "--out", "right", *unfiltered)
    assert (left.wait(), right.wait()) == (0, 1)
    assert "UNSAFE" in right.output
    assert_equals_simulate(tmp_path / "left")
    assert_equals_simulate(tmp_path / "right")


def test_the_wall_clock_waits_for_no_one_and_counts_every_late_sample(graph, tmp_path):
    from sensor_msgs.msg import JointState

    out, commands = tmp_path / "out", graph.listen(JointState, "safe_command")
    gentle = overrides("rate=100", "safety.method=none", "reference.amplitude=0")
    gentle += overrides("controller.alpha1=5", "controller.alpha2=5", "plant.push.direction=0")
    # It has no end, since on a busy host DDS can take seconds to connect the nodes.
    arguments = "--out", out, "--duration", "inf", "--clock", "wall"
    run = graph.iidob("run", "manipulator", *arguments, *gentle)
    reports = graph.diagnostics()
    graph.until(lambda: len(commands) > 20 and "/safety_filter" in reports)
    node = run.nodes()["safety_filter"]
    os.kill(node, signal.SIGSTOP)
    graph.spin(0.3)
    os.kill(node, signal.SIGCONT)
    # It wakes up to an old sample, which is late, or to a new one after a gap.
    causes = "sensor.delay", "passed between two samples"
    graph.until(lambda: any(cause in reports["/safety_filter"].message for cause in causes))
    enough = len(commands) + 50
    graph.until(lambda: len(commands) > enough)
    assert run.interrupt() == 130
    late, time = summary(out)["late_samples"], column(out, "t")
    assert 28 <= late == column(out, "lost").sum() < len(time) - 10
    assert time == pytest.approx(np.arange(len(time)) / 100)


def test_nodes_started_apart_find_each_other_and_mujoco_can_be_the_plant(graph, tmp_path):
    pytest.importorskip("mujoco", reason="needs the `mujoco` extra")
    out = tmp_path / "out"
    common = ["run", "manipulator", "--plant", "mujoco", "--duration", 0.5, "--out", out]
    plant = graph.iidob(*common, "--nodes", "plant")
    # These take the config as ROS itself reads it, and a relative path from the working folder.
    command = [sys.executable, "-m", "iidob_ros.nodes.composed", *run_checks.NODES[1:]]
    graph.start(*command, "--ros-args", "--params-file", "manipulator.yaml", cwd=ROOT / "config")
    assert plant.wait() == 0
    assert_equals_simulate(out)
