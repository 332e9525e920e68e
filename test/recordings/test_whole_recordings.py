"""`read_recording`: the arrays of a table or a bag, and which command goes with which row."""

import numpy as np
import pytest
from support.bags import JOINT_STATE, ROS2, serialise, write_bag
from support.swings import JOINTS, swing, write_table

from iidob_ros.core.errors import RecordingError
from iidob_ros.recordings import BagWriter

T, Q, V, TORQUE, GRAVITY = swing(0.2)
STAMPS = [17 * 10**17 + round(t * 1e9) for t in T]
STATES = [(s, JOINTS, q, v, u) for s, q, v, u in zip(STAMPS, Q, V, TORQUE, strict=True)]
SENT = np.arange(100.0).reshape(50, 2)
NUMBERS = "std_msgs/msg/Float64MultiArray"


def test_a_table_gives_its_columns_unscaled_and_none_for_the_rest(tmp_path, read):
    table = write_table(tmp_path / "a.csv", T + 5, q=Q, dq=V, tau=TORQUE, command=SENT)
    whole = read(table, {"sensor.effort_scale": 3})
    found = whole.time, whole.position, whole.velocity, whole.effort, whole.command
    for values, expected in zip(found, (T, Q, V, TORQUE, SENT), strict=True):
        assert values == pytest.approx(expected)
    assert read(table, {"hardware.robot_adds_gravity": True}).command == pytest.approx(
        SENT + GRAVITY
    )
    bare = read(write_table(table, T, q=Q, dq=0 * V))
    assert (bare.velocity, bare.effort, bare.command) == (None, None, None)


def test_bad_rows_are_counted_and_a_jump_of_the_time_is_marked(tmp_path, read):
    time, position, sent = T + 9 * (T > 0.1), Q.copy(), SENT.copy()
    position[10], sent[:3], sent[40] = np.nan, np.nan, np.nan
    whole = read(write_table(tmp_path / "a.csv", time, q=position, command=sent))
    assert dict(whole.left_out) == {"bad position": 1, "no command in effect": 3}
    assert whole.time[0] == 0 and [whole.command[row, 0] for row in whole.restarts] == [52]
    assert whole.command[-11:-8, 0].tolist() == [78, 78, 82]


@pytest.mark.parametrize("kind", ["numbers", "stamped", "unstamped", "ours, recorded late"])
def test_a_command_belongs_to_the_state_that_it_answered(tmp_path, read, kind):
    topic = "/applied_command" if kind.startswith("ours") else "/controller/commands"
    messages = [(s[0] + 10**5, "/joint_states", serialise(s)) for s in STATES]
    for stamp, values in zip(STAMPS, SENT, strict=True):
        if kind == "numbers":
            layout = ROS2.types["std_msgs/msg/MultiArrayLayout"]([], 0)
            data = bytes(ROS2.serialize_cdr(ROS2.types[NUMBERS](layout, values), NUMBERS))
        else:
            own = {"stamped": stamp + 10**6, "unstamped": 0}.get(kind, stamp)
            data = serialise((own, JOINTS[::-1], [], [], values[::-1]))
        messages.append((stamp + (10**7 if kind.startswith("ours") else 10**6), topic, data))
    messages.append((STAMPS[20] + 2 * 10**6, "/joint_states", serialise(STATES[20])))  # a repeat
    with BagWriter(tmp_path) as writer:
        writer.add_topic("/joint_states", JOINT_STATE)
        writer.add_topic(topic, NUMBERS if kind == "numbers" else JOINT_STATE)
        for received, name, data in sorted(messages):
            writer.write(name, received, data)
    whole = read(tmp_path, command=None if kind.startswith("ours") else topic)
    assert whole.command.tolist() == SENT.tolist() and topic in whole.description
    with pytest.raises(RecordingError, match="no topic '/other' of a type"):
        read(tmp_path, command="/other")


def test_the_safe_commands_of_a_shadow_run_were_not_sent(tmp_path, read):
    commands = [(s, JOINTS, [], [], u) for s, u in zip(STAMPS, SENT, strict=True)]
    for index, (others, is_sent) in enumerate(
        [
            ({"/safe_command": commands}, True),
            ({"/shadow/safe_command": commands}, False),
            ({"/safe_command": commands, "/estimate": commands}, False),
            ({"/safe_command": commands, "/applied_command": []}, False),
        ]
    ):
        bag = write_bag(tmp_path / str(index), "mcap", {"/joint_states": STATES, **others})
        assert (read(bag, topic="/joint_states").command is not None) == is_sent
