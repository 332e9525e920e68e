"""Bags that ``rosbags`` wrote come back number for number, whole or as far as they go."""

import os
import shutil
import sqlite3

import pytest
from support.bags import (
    JOINT_STATE,
    KINDS,
    ROS2,
    as_lists,
    data_file,
    random_states,
    serialise,
    write_bag,
)

from iidob_ros.core.errors import RecordingError
from iidob_ros.core.samples.validation import JointStateLayout
from iidob_ros.recordings import Bag, BagWriter, Selection, open_joint_states

JOINTS = ("shoulder", "elbow", "wrist")
LAYOUT = JointStateLayout(JOINTS, JOINTS, True)
STATES = random_states(600)
COMPRESSED = [
    ("mcap", "STORAGE"),
    ("mcap", "FILE"),
    ("sqlite", "FILE"),
    ("sqlite", "MESSAGE"),
    ("ros1", "BZ2"),
    ("ros1", "LZ4"),
]


@pytest.mark.parametrize(("kind", "compression"), [(k, None) for k in KINDS] + COMPRESSED)
def test_every_kind_of_bag_gives_back_what_went_in(tmp_path, kind, compression):
    bag = write_bag(tmp_path, kind, {"/joint_states": STATES}, compression)
    for path in (bag, data_file(bag)):
        stream = open_joint_states(path, LAYOUT)
        assert as_lists(stream) == STATES
        assert (stream.notes, stream.truncated, stream.progress) == ([], False, 1.0)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("part", [0.5, 0.71, 0.83])
def test_a_truncated_bag_is_read_as_far_as_it_goes_and_says_so(tmp_path, kind, part):
    bag = write_bag(tmp_path, kind, {"/joint_states": STATES})
    file = data_file(bag)
    os.truncate(file, int(file.stat().st_size * part))
    if bag.is_dir():
        (bag / "metadata.yaml").unlink()
    stream = open_joint_states(bag, LAYOUT)
    states = as_lists(stream)
    assert states == STATES[: len(states)]
    assert len(states) > (part - 0.2) * len(STATES)
    assert stream.truncated and "truncated" in stream.notes[0]


@pytest.mark.parametrize(("kind", "compression"), [(k, None) for k in KINDS] + COMPRESSED)
def test_no_cut_gives_a_wrong_number_or_a_crash(tmp_path, kind, compression):
    file = data_file(write_bag(tmp_path, kind, {"/joint_states": STATES[:60]}, compression))
    size, outcomes = file.stat().st_size, []
    for length in range(size, -1, -max(size // 97, 1)):
        os.truncate(file, length)
        try:
            stream = open_joint_states(file, LAYOUT)
        except RecordingError:
            outcomes.append("refused")
            continue
        states = as_lists(stream)
        outcomes.append(len(states))
        assert states == STATES[: len(states)]
        assert stream.truncated or len(states) == 60
    assert (outcomes[0], outcomes[-1]) == (60, "refused")


def test_a_ros1_bag_whose_recorder_was_killed_is_read(tmp_path):
    """rosbag leaves zeros for the index's position and for the sizes of the open chunk."""
    bag = write_bag(tmp_path, "ros1", {"/joint_states": STATES})
    data = bytearray(bag.read_bytes()[:60_000])
    at = data.index(b"index_pos=") + 10
    data[at : at + 8] = bytes(8)
    at = data.index(b"size=") + 5
    data[at : at + 8] = bytes(8)
    (active := tmp_path / "arm.bag.active").write_bytes(data)
    stream = open_joint_states(active, LAYOUT)
    states = as_lists(stream)
    assert len(states) > 250 and states == STATES[: len(states)] and stream.truncated


def test_a_chunk_that_fails_its_checksum_is_not_used(tmp_path):
    with BagWriter(tmp_path, flush_period=1e9) as writer:
        writer.add_topic("/joint_states", JOINT_STATE)
        for k, state in enumerate(STATES[:20]):
            writer.write("/joint_states", state[0], serialise(state))
            if k == 9:
                writer.flush()
    data = bytearray((file := data_file(tmp_path)).read_bytes())
    data[data.index(serialise(STATES[15])) + 80] ^= 1
    file.write_bytes(data)
    stream = open_joint_states(tmp_path, LAYOUT)
    assert as_lists(stream) == STATES[:10]
    assert "checksum" in stream.notes[0]


def test_messages_of_changing_shape_and_byte_order(tmp_path):
    stamp, names, q, v, u = STATES[0]
    states = [
        (stamp, names, q, v, u),
        (stamp + 1, names[::-1], q, v, u),
        (stamp + 2, ["finger"], [0.5], [], []),
        (stamp + 3, names, q, [], u),
        (stamp + 4, names, q, u, []),
        (stamp + 5, ["épaule", ""], [], [], []),
        (stamp + 6, [], [], [], []),
    ] * 2
    with BagWriter(tmp_path) as writer:
        writer.add_topic("/joint_states", JOINT_STATE)
        for frame in ("", "a", "base", "base_link"):
            for little_endian in (True, False):
                for state in states:
                    data = serialise(state, frame=frame, little_endian=little_endian)
                    writer.write("/joint_states", 1, data)
        writer.write("/joint_states", 1, data[:11])
    stream = open_joint_states(tmp_path, LAYOUT)
    assert as_lists(stream) == states * 8
    assert stream.left_out.counts == {"bytes that do not decode": 1}


@pytest.mark.parametrize("kind", KINDS)
def test_several_topics_are_listed_and_one_can_be_picked(tmp_path, kind):
    bag = write_bag(tmp_path, kind, {"/joint_states": STATES[:5], "/right/arm": STATES[5:9]})
    with pytest.raises(RecordingError, match="--topic: /joint_states, /right/arm"):
        open_joint_states(bag, LAYOUT)
    with pytest.raises(RecordingError, match="Did you mean '/right/arm'"):
        open_joint_states(bag, LAYOUT, Selection(topic="/right/arms"))
    assert as_lists(open_joint_states(bag, LAYOUT, Selection(topic="right/arm"))) == STATES[5:9]


def test_the_parts_of_a_split_bag_are_read_in_order_and_a_lost_one_is_named(tmp_path):
    (split := tmp_path / "split").mkdir()
    for number in (8, 9, 10, 12):
        part = write_bag(tmp_path / str(number), "mcap", {"/joint_states": [STATES[number]]})
        shutil.move(data_file(part), split / f"split_{number}.mcap")
    stream = open_joint_states(split, LAYOUT)
    assert as_lists(stream) == [STATES[number] for number in (8, 9, 10, 12)]
    assert "lacks 1 of its numbered parts" in stream.notes[0]


def test_messages_still_in_a_write_ahead_log_are_read(tmp_path):
    bag = write_bag(tmp_path, "sqlite", {"/joint_states": STATES[:3]})
    database = sqlite3.connect(data_file(bag))
    database.execute("PRAGMA journal_mode=WAL")
    database.execute("INSERT INTO messages VALUES (4, 1, 1, ?)", [serialise(STATES[3])])
    database.commit()
    copy = shutil.copytree(bag, tmp_path / "100% left? #1")
    database.close()
    assert as_lists(open_joint_states(copy, LAYOUT)) == STATES[:4]


def test_a_ros1_bag_is_converted_for_a_player(tmp_path):
    bag = Bag(write_bag(tmp_path, "ros1", {"/joint_states": STATES[:3]}))
    assert bag.topics == {"/joint_states": JOINT_STATE}
    played = [(t, ROS2.deserialize_cdr(data, JOINT_STATE)) for _, t, data in bag.cdr_messages()]
    assert [(t - 250_000, list(m.effort)) for t, m in played] == [(s[0], s[4]) for s in STATES[:3]]


def test_what_is_no_bag_is_refused_with_the_cause(tmp_path):
    with pytest.raises(RecordingError, match=r"holds no \.mcap"):
        Bag(tmp_path)
    with pytest.raises(RecordingError, match="No such file"):
        Bag(tmp_path / "absent.mcap")
    (tmp_path / "a.mcap").write_text("version https://git-lfs.github.com/spec/v1")
    with pytest.raises(RecordingError, match="is no MCAP"):
        Bag(tmp_path)
    bag = write_bag(tmp_path, "ros1", {"/joint_states": STATES[:3]})
    with pytest.raises(RecordingError, match=r"several bags.*a\.mcap, arm\.bag"):
        Bag(tmp_path)
    with pytest.raises(RecordingError, match="a bag, for which --time=t has no meaning"):
        open_joint_states(bag, LAYOUT, Selection(time="t"))
