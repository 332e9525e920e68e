"""What a run of the manipulator must show, whether `iidob run` or a launch file started it."""

import json

import numpy as np
from support.ros import values

from iidob_ros.cli.main import main

NODES = ("plant", "estimator", "disturbance_filter", "nominal_controller", "safety_filter")
LIMITS = {"joint1": (-1.0, 1.5), "joint2": (-1.2, 1.0)}

#: Long enough for both joints to be held at their limits, and for slow discovery.
DURATION = 5.0


def table(folder):
    """The header and the rows of a run's trajectory.csv."""
    path = folder / "trajectory.csv"
    with path.open() as file:
        header = file.readline().strip().split(",")
    return header, np.loadtxt(path, delimiter=",", skiprows=1, ndmin=2)


def column(folder, name):
    header, rows = table(folder)
    return rows[:, header.index(name)]


def summary(folder):
    return json.loads((folder / "summary.json").read_text())


def assert_equals_simulate(folder):
    """The run in ``folder`` is what `iidob simulate` makes of its saved config."""
    twin = folder.with_name(folder.name + "-simulated")
    assert main(["simulate", str(folder / "config.yaml"), "--out", str(twin)]) in (0, 1)
    (header, rows), (expected_header, expected) = table(folder), table(twin)
    assert header == expected_header
    np.testing.assert_allclose(rows, expected, rtol=0, atol=1e-9)
    assert {path.name for path in folder.iterdir()} == {path.name for path in twin.iterdir()}


def assert_live_graph(graph, namespace=""):
    """All five nodes report, and states, commands and wrenches flow with the same stamps."""
    from geometry_msgs.msg import WrenchStamped
    from sensor_msgs.msg import JointState

    reports = graph.diagnostics()
    states = graph.listen(JointState, f"{namespace}/joint_states")
    commands = graph.listen(JointState, f"{namespace}/safe_command")
    true = graph.listen(WrenchStamped, f"{namespace}/true_wrench")
    estimated = graph.listen(WrenchStamped, f"{namespace}/estimated_wrench")

    def counted(node):
        report = reports.get(f"{namespace}/{node}")
        return report is not None and int(values(report)["samples"]) > 0

    def stamps(messages):
        return {(m.header.stamp.sec, m.header.stamp.nanosec) for m in messages[-400:]}

    graph.until(lambda: all(map(counted, NODES)) and min(len(true), len(estimated)) > 50)
    # Each listener is found in its own time, so the four may not overlap at first.
    graph.until(lambda: stamps(states) & stamps(commands) & stamps(true) & stamps(estimated))
    assert states[-1].name == commands[-1].name == list(LIMITS)
    assert np.isfinite([command.effort for command in commands]).all()


def assert_held_at_the_limits(folder):
    for joint, (lower, upper) in LIMITS.items():
        position = column(folder, f"x/{joint}")
        assert column(folder, f"target/{joint}").max() > upper + 0.2
        assert lower < position.min()
        assert upper - 0.1 < position.max() < upper
    figures = summary(folder)
    assert figures["safe"]
    assert figures["estimate_error"] < 0.01
    assert (folder / "plot.png").read_bytes().startswith(b"\x89PNG")
