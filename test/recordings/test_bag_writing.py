"""Our bags open in other people's readers, however the writer ends."""

import os
import shutil
import subprocess
import sys

import pytest
from mcap.reader import make_reader
from rosbags.highlevel import AnyReader
from rosbags.interfaces import QosDurability, QosReliability
from support.bags import JOINT_STATE, data_file, random_states, serialise

from iidob_ros.core.errors import RecordingError
from iidob_ros.recordings import Bag, BagWriter

MESSAGES = [(state[0], serialise(state)) for state in random_states(40)]


def read_three_ways(folder):
    """The messages, on which ``rosbags``, ``mcap`` and our reader must agree."""
    with AnyReader([folder]) as reader:
        theirs = [(time, bytes(data)) for _, time, data in reader.messages()]
    with next(folder.glob("*.mcap")).open("rb") as file:
        reference = make_reader(file, validate_crcs=True).iter_messages()
        assert [(message.log_time, message.data) for _, _, message in reference] == theirs
    assert [(time, data) for _, time, data in Bag(folder).messages()] == theirs
    return theirs


def test_a_closed_bag_has_its_messages_types_qos_and_index(tmp_path):
    with BagWriter(tmp_path / "bag") as writer:
        writer.add_topic("/arm/joint_states", JOINT_STATE, reliable=False)
        writer.add_topic("/arm/command", JOINT_STATE, transient_local=True)
        for k, message in enumerate(MESSAGES):
            writer.write("/arm/command" if k % 4 else "/arm/joint_states", *message)
    assert read_three_ways(tmp_path / "bag") == MESSAGES
    with AnyReader([tmp_path / "bag"]) as reader:
        states, commands = reader.connections
        assert (states.msgcount, commands.msgcount) == (10, 30)
        assert (reader.start_time, reader.end_time) == (MESSAGES[0][0], MESSAGES[-1][0] + 1)
        assert states.ext.offered_qos_profiles[0].reliability == QosReliability.BEST_EFFORT
        assert commands.ext.offered_qos_profiles[0].durability == QosDurability.TRANSIENT_LOCAL
        assert reader.deserialize(MESSAGES[0][1], JOINT_STATE).name[1] == "elbow"
    with data_file(tmp_path / "bag").open("rb") as file:
        assert make_reader(file).get_summary().statistics.message_count == 40
    assert Bag(tmp_path).joint_state_topic() == "/arm/joint_states"


def test_the_bag_opens_after_every_system_call_and_halfway_through_long_ones(tmp_path, monkeypatch):
    writer = BagWriter(tmp_path / "bag", flush_period=1e9)
    writer.add_topic("/joint_states", JOINT_STATE)
    writer.write("/joint_states", *MESSAGES[0])
    writer.flush()
    copies, pwrite = [], os.pwrite

    def write_and_copy(descriptor, data, offset):
        written = pwrite(descriptor, data[:1500], offset)
        copies.append(shutil.copytree(tmp_path / "bag", tmp_path / str(len(copies))))
        return written

    monkeypatch.setattr(os, "pwrite", write_and_copy)
    for k, message in enumerate(MESSAGES[1:]):
        writer.write("/joint_states", *message)
        if k == 20:
            writer.flush()
    writer.close()

    counts = []
    for copy in copies:
        with AnyReader([copy]) as reader:
            theirs = [(time, bytes(data)) for _, time, data in reader.messages()]
        assert theirs == MESSAGES[: len(theirs)]
        assert [message[1:] for message in Bag(copy).messages()] == theirs
        counts.append(len(theirs))
    assert len(copies) > 10 and counts == sorted(counts) and set(counts) == {1, 22, 40}


def test_the_bag_opens_after_sigkill(tmp_path):
    script = (
        "import sys\n"
        "from iidob_ros.recordings import BagWriter\n"
        "writer = BagWriter(sys.argv[1], flush_period=0.01)\n"
        f"writer.add_topic('/joint_states', {JOINT_STATE!r})\n"
        "for time in range(1, 10**6):\n"
        f"    writer.write('/joint_states', time, {MESSAGES[0][1]!r})\n"
        "    if time == 3000: writer.flush(); print(flush=True)\n"
    )
    with subprocess.Popen(
        [sys.executable, "-c", script, tmp_path], stdout=subprocess.PIPE
    ) as child:
        child.stdout.readline()
        child.kill()
    with AnyReader([tmp_path]) as reader:
        times = [time for _, time, _ in reader.messages()]
    assert len(times) >= 3000 and times == list(range(1, len(times) + 1))
    assert [time for _, time, _ in Bag(tmp_path).messages()] == times


def test_a_clock_that_steps_back_keeps_the_order(tmp_path):
    writer = BagWriter(tmp_path, flush_period=0)
    writer.add_topic("/joint_states", JOINT_STATE)
    for time, (_, data) in zip((5, 3, 6), MESSAGES, strict=False):
        writer.write("/joint_states", time, data)
    assert [time for time, _ in read_three_ways(tmp_path)] == [5, 5, 6]
    writer.close()


def test_nothing_is_overwritten(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(RecordingError, match="not empty"):
        BagWriter(tmp_path)
    assert [file.name for file in tmp_path.iterdir()] == ["notes.txt"]
