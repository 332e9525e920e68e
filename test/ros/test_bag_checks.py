"""What is played of a bag, and what is refused before a node starts. No ROS is needed."""

import pytest
from support.bags import random_states, serialise, write_bag

from iidob_ros.bringup.processes import prepare
from iidob_ros.core.errors import RecordingError
from iidob_ros.nodes.bags.folders import reusable
from iidob_ros.nodes.bags.playlist import Playlist
from iidob_ros.recordings import BagWriter
from iidob_ros.settings.files import load_settings

STATES = random_states(300)


def shadow(bag, *changes):
    return load_settings("planar", ["plant.type=none", f"bag.path={bag}", *changes])


@pytest.fixture
def hardware_bag(tmp_path):
    """The topics of a run on hardware in /arm, and an obstacle of another arm's."""
    joint_topics = ("joint_states", "nominal_command", "safe_command", "applied_command")
    kinds = {f"/arm/{name}": "sensor_msgs/msg/JointState" for name in joint_topics}
    kinds["/arm/effort_controller/commands"] = "std_msgs/msg/Float64MultiArray"
    kinds["/arm/estimate"] = "std_msgs/msg/Float64MultiArray"
    kinds["/arm/obstacles"] = kinds["/other/obstacles"] = "sensor_msgs/msg/MultiDOFJointState"
    with BagWriter(tmp_path / "run" / "bag") as writer:
        for topic, kind in kinds.items():
            writer.add_topic(topic, kind)
        for state in STATES:
            for topic in kinds:
                writer.write(topic, state[0], serialise(state, frame=topic))
    return tmp_path / "run"


@pytest.mark.parametrize(
    ("change", "more"),
    [
        ("nominal.source=applied", []),
        ("nominal.source=topic", ["nominal_command"]),
        ("sensor.applied_input=command", []),
    ],
)
def test_only_the_inputs_of_the_nodes_are_played(hardware_bag, change, more):
    playlist = Playlist(shadow(hardware_bag, change))
    names = {"joint_states", "obstacles", "applied_command", *more}
    played = list(playlist)
    assert set(playlist.types) == {topic for topic, _, _ in played} == names
    assert len(played) == len(names) * len(STATES)
    assert all(f"/arm/{topic}".encode() in data for topic, _, data in played)


def test_commands_are_found_by_their_setting_and_stay_with_their_states_over_a_reset(tmp_path):
    first = [(10**10 + index * 10**7, *STATES[0][1:]) for index in range(5)]
    states = first + [(stamp - 9 * 10**9, *rest) for stamp, *rest in first]
    with BagWriter(tmp_path / "bag") as writer:
        for topic in ("/arm/driver/states", "/arm/sent", "/arm/safe_command"):
            writer.add_topic(topic, "sensor_msgs/msg/JointState")
        for received, state in enumerate(states, 1):
            for topic in ("/arm/driver/states", "/arm/sent", "/arm/safe_command"):
                writer.write(topic, received, serialise(state, frame=topic))
    changes = ["bag.topic=/arm/driver/states", "topics.applied_command=sent"]
    played = [topic for topic, _, _ in Playlist(shadow(tmp_path, *changes))]
    assert played == (["applied_command"] * 5 + ["joint_states"] * 5) * 2
    # The safe commands of a shadow moved nothing.
    assert set(Playlist(shadow(tmp_path, changes[0])).types) == {"joint_states"}


@pytest.mark.parametrize(
    ("topics", "changes", "cause"),
    [
        (["/a", "/b"], [], "Pick one with bag.topic: /a, /b"),
        (["/a"], ["bag.topic=/b"], "no JointState topic '/b'"),
        (["/a"], ["sensor.applied_input=command"], "no applied_command beside /a"),
    ],
)
def test_a_bag_that_cannot_be_played_is_refused_at_once(tmp_path, topics, changes, cause):
    bag = write_bag(tmp_path, "sqlite", dict.fromkeys(topics, STATES[:3]))
    with pytest.raises(RecordingError, match=cause):
        prepare(shadow(bag, *changes))


@pytest.mark.parametrize("keys", [["run.out"], ["record.folder"], ["run.out", "record.folder"]])
def test_an_earlier_recording_is_not_spoilt(hardware_bag, keys):
    with pytest.raises(RecordingError, match="holds a recording already"):
        prepare(load_settings("planar", [f"{key}={hardware_bag}" for key in keys]))


def test_a_users_config_is_not_written_over(tmp_path):
    (tmp_path / "config.yaml").write_text("mine")
    with pytest.raises(RecordingError, match="is in the way"):
        prepare(load_settings("planar", [f"record.folder={tmp_path}"]))


def test_a_saved_config_names_no_folder_of_its_run():
    plain = load_settings("planar")
    changes = {"run.out": "a", "record.folder": "a", "bag.path": "b", "bag.loop": True}
    assert reusable(plain.changed(changes)).given == plain.given
