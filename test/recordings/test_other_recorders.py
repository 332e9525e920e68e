"""What a trajectory controller, UR's recorder and PlotJuggler leave behind."""

import numpy as np
import pytest
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from support.bags import JOINT_STATE, ROS1, ROS2, serialise
from support.swings import JOINTS, swing, write_table

from iidob_ros.core.errors import RecordingError
from iidob_ros.recordings.message_types import CONTROLLER_STATE

T, Q, V, TORQUE, _ = swing(0.2)
SENT = Q + 0.01
STAMPS = [17 * 10**17 + round(t * 1e9) for t in T]
KINDS = ("builtin_interfaces/", "trajectory_msgs/", "std_msgs/msg/Header")
OLD, NEW = ("desired", "actual", "error"), ("reference", "feedback", "error", "output")


def write_controller_bag(folder, points, filled, *, ros1=False, states=True, every=1):
    """``filled`` gives, for some of the message's ``points``, their fields over time."""
    store = get_typestore(Stores.ROS1_NOETIC if ros1 else Stores.ROS2_JAZZY)
    lines = ["std_msgs/Header header", "string[] joint_names"]
    lines += [f"trajectory_msgs/JointTrajectoryPoint {name}" for name in points]
    others = () if ros1 else [f"multi_dof_{name}" for name in points]
    lines += ["string[] multi_dof_joint_names"] * (not ros1)
    lines += [f"trajectory_msgs/MultiDOFJointTrajectoryPoint {name}" for name in others]
    store.register(get_types_from_msg("\n".join(lines), CONTROLLER_STATE))
    types = {
        name.split("/")[2]: store.types[name] for name in store.types if name.startswith(KINDS)
    }
    encode, now = store.serialize_ros1 if ros1 else store.serialize_cdr, types["Duration"](0, 0)

    def point(name, row):
        fields = filled.get(name, {})
        arrays = (fields[f][row, ::-1].copy() if f in fields else np.zeros(0) for f in "qvau")
        return types["JointTrajectoryPoint"](*arrays, now)

    path = folder / ("arm.bag" if ros1 else "arm")
    with rosbag1.Writer(path) if ros1 else rosbag2.Writer(path, version=8) as bag:
        control = bag.add_connection("/arm/controller_state", CONTROLLER_STATE, typestore=store)
        measured = states and bag.add_connection("/joint_states", JOINT_STATE, typestore=store)
        for row, stamp in enumerate(STAMPS):
            if measured:
                bag.write(
                    measured,
                    stamp,
                    serialise((stamp, JOINTS, Q[row], V[row], []), ROS1 if ros1 else ROS2),
                )
            parts = [types["Header"](*[0] * ros1, types["Time"](*divmod(stamp, 10**9)), "")]
            parts += [JOINTS[::-1], *(point(name, row) for name in points), *[[]] * (not ros1)]
            parts += [types["MultiDOFJointTrajectoryPoint"]([], [], [], now) for _ in others]
            if not row % every:
                message = store.types[CONTROLLER_STATE](*parts)
                bag.write(control, stamp + 1000, encode(message, CONTROLLER_STATE))
    return path


MEASURED = {"q": Q, "v": V}
WITH_OUTPUT = {"reference": {"q": SENT + 1, "v": V}, "feedback": MEASURED, "output": {"q": SENT}}
WITHOUT = {"desired": {"q": SENT, "v": V, "a": V}, "actual": MEASURED, "error": {"q": SENT - Q}}


@pytest.mark.parametrize("states", [True, False])
@pytest.mark.parametrize(
    ("points", "filled", "ros1"),
    [
        pytest.param(NEW, WITH_OUTPUT, False, id="jazzy"),
        pytest.param((*NEW, *OLD[:2]), WITH_OUTPUT, False, id="humble"),
        pytest.param((*NEW, *OLD[:2]), WITHOUT, False, id="humble's older topic"),
        pytest.param(OLD, WITHOUT, False, id="early humble"),
        pytest.param(OLD, WITHOUT, True, id="ros 1"),
    ],
)
def test_a_controllers_state_gives_the_commands(
    tmp_path, read_servos, points, filled, ros1, states
):
    found = read_servos(write_controller_bag(tmp_path, points, filled, ros1=ros1, states=states))
    for values, expected in ((found.position, Q), (found.velocity, V), (found.command, SENT)):
        assert values.tolist() == expected.tolist()
    assert "commands on /arm/controller_state" in found.description and not found.notes


def test_only_a_controllers_output_is_a_torque_command(tmp_path, read):
    filled = {**WITH_OUTPUT, "output": {"u": TORQUE}}
    assert (
        read(write_controller_bag(tmp_path / "a", NEW, filled)).command.tolist() == TORQUE.tolist()
    )
    assert read(write_controller_bag(tmp_path / "b", NEW, WITH_OUTPUT)).command is None


def test_a_controller_that_publishes_seldom_is_named(tmp_path, read_servos):
    found = read_servos(write_controller_bag(tmp_path, NEW, WITH_OUTPUT, every=5))
    assert "comes at 50 Hz, and the states at 250" in found.notes[0]


def test_an_rtde_log_gives_its_targets_as_commands(tmp_path, read_servos):
    fields = {"target_q": SENT, "target_qd": V + 1, "target_qdd": V, "target_current": TORQUE}
    fields |= {"actual_q": Q, "actual_qd": V, "actual_current": TORQUE, "joint_mode": 0 * Q}
    log = write_table(tmp_path / "robot_data.csv", T + 81234.5, "{stem}_{i}", **fields)
    log.write_bytes(
        log.read_bytes().replace(b"time", b"timestamp").replace(b",", b" ").replace(b"\n", b"\r\n")
    )
    found = read_servos(log)
    assert np.hstack([found.position, found.velocity, found.command]) == pytest.approx(
        np.hstack([Q, V, SENT])
    )


def test_plotjugglers_commands_answer_the_state_in_the_row_above(tmp_path, read):
    titles = [f"/joint_states/{j}/{field}" for field in ("position", "effort") for j in JOINTS]
    lines = [f"__time,/c/data[0],/c/data[1],/imu/x,/joint_states/header/stamp,{','.join(titles)}"]
    for t, q, torque, sent in zip(T, Q, TORQUE, SENT, strict=True):
        received = t + 1e-3 * np.sin(1e3 * t) ** 2
        lines.append(f"{received},,,,{t},{','.join(map(str, [*q, *torque]))}")
        lines += [f"{received + 2e-4},,,9.8,,,,,", f"{received + 4e-4},{sent[0]},{sent[1]},,,,,,"]
    (path := tmp_path / "export.csv").write_text("\n".join(lines))
    found = read(path, command="/c/data[{i}]")
    assert found.command.tolist() == SENT.tolist() and found.time == pytest.approx(T)
    assert found.left_out == ()


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("/joint_states/name[{i}]", "/joint_states/{stem}[{i}]"),
        ("name.{i}", "{stem}.{i}"),
        ("Joint Name {n}", "{stem}_{n}"),
        ("axis{i}_label", "{stem}{i}"),
    ],
)
def test_name_columns_are_followed_in_each_row(tmp_path, read, name, value):
    titles = [name, *(value.replace("{stem}", stem) for stem in ("position", "command"))]
    lines = ["time," + ",".join(t.format(i=i, n=i + 1) for t in titles for i in range(3))]
    for row, t in enumerate(T):
        joints = [*zip(JOINTS, Q[row], SENT[row], strict=True), ("finger", 9, 9)]
        joints = joints[::-1] if row < 30 else joints[1:] + joints[:1]
        lines.append(f"{t}," + ",".join(str(joint[k]) for k in range(3) for joint in joints))
    (path := tmp_path / "a.csv").write_text("\n".join(lines))
    found = read(path)
    assert (found.position.tolist(), found.command.tolist()) == (Q.tolist(), SENT.tolist())


def test_a_table_whose_joints_have_other_names_lists_them(tmp_path, read):
    (path := tmp_path / "a.csv").write_text(
        "t,name0,name1,q0,q1\n0,hip,knee,1,2\n0.01,hip,knee,1,2"
    )
    with pytest.raises(RecordingError, match=r"no joint joint1, joint2.*\['hip', 'knee'\]"):
        read(path)


def test_an_empty_column_is_named_and_not_said_to_be_read(tmp_path, read):
    table = write_table(tmp_path / "a.csv", T, q=Q, dq=V, command=SENT * [1, np.nan])
    table.write_text(table.read_text().replace("nan", ""))
    found = read(table)
    assert found.command is None and "command" not in found.description
    assert found.notes == ("The column 'command1' is empty, so no command is read.",)
    with pytest.raises(RecordingError, match="'command1' is empty"):
        read(table, command="command{i}")
