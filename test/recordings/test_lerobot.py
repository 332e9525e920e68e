"""LeRobot's datasets and its units of angle."""

import json
import math
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from support.robots import recorded_file

from iidob_ros.core.errors import RecordingError
from iidob_ros.core.samples.layout import JointStateLayout
from iidob_ros.models.urdf.robot import Joint
from iidob_ros.recordings import open_joint_states
from iidob_ros.recordings.angles import AngleUnit

pyarrow = pytest.importorskip("pyarrow")
parquet = pytest.importorskip("pyarrow.parquet")

NAMES = ["joint2.pos", "gripper.pos", "joint1.pos"]
FRAMES = 40
TIME = np.arange(FRAMES) / 30
EPISODES = [np.sin(TIME[:, None] * [1, 2, 3] + k) * 30 + 15 * k for k in range(4)]
MOTORS = {
    "joint1": {"id": 1, "drive_mode": 0, "homing_offset": -7, "range_min": 700, "range_max": 3300},
    "joint2": {"id": 2, "drive_mode": 0, "homing_offset": 90, "range_min": 0, "range_max": 4095},
}


def write_dataset(folder, version="v3.0", names=NAMES, scale=1.0):
    """Each action is the state plus 1."""
    vector = {"dtype": "float32", "shape": [3], "names": names}
    features = {"action": vector, "observation.state": vector, "top": {"shape": [4, 4, 3]}}
    info = {
        "codebase_version": version,
        "fps": 30,
        "total_frames": 4 * FRAMES,
        "features": features,
    }
    (folder / "meta").mkdir(parents=True)
    (folder / "meta/info.json").write_text(json.dumps(info))
    (chunk := folder / "data/chunk-000").mkdir(parents=True)
    tables = [
        pyarrow.table(
            {
                "action": list((scale * (states + 1)).astype("f4")),
                "observation.state": list((scale * states).astype("f4")),
                "timestamp": TIME.astype("f4"),
                "frame_index": np.arange(FRAMES),
                "episode_index": np.full(FRAMES, number),
            }
        )
        for number, states in enumerate(EPISODES)
    ]
    if version == "v3.0":
        tables = [pyarrow.concat_tables(tables[:3]), tables[3]]
    for number, table in enumerate(tables):
        name = f"file-{number:03}" if version == "v3.0" else f"episode_{number:06}"
        parquet.write_table(table, chunk / f"{name}.parquet")
    return folder


def ours(*episodes):
    return np.vstack([EPISODES[number][:, [2, 0]] for number in episodes])


@pytest.mark.parametrize(
    ("version", "names", "flags"),
    [
        ("v3.0", NAMES, {}),
        ("v2.1", NAMES, {}),
        ("v2.0", {"motors": ["main_joint2", "main_gripper", "main_joint1"]}, {}),
        (
            "v2.1",
            [f"left_{name}" for name in NAMES],
            dict.fromkeys(("position", "command"), "left_{name}.pos"),
        ),
    ],
)
def test_the_chosen_episodes_come_in_radians_with_their_seams(
    tmp_path, read_servos, version, names, flags
):
    dataset = write_dataset(tmp_path, version, names)
    found = read_servos(dataset, angle_unit="deg", episodes="0-1, 3", **flags)
    assert found.position == pytest.approx(np.radians(ours(0, 1, 3)), abs=1e-6)
    assert found.command == pytest.approx(np.radians(ours(0, 1, 3) + 1), abs=1e-6)
    assert (found.restarts, found.gaps, found.left_out) == ((FRAMES, 2 * FRAMES), (), ())
    assert np.diff(found.time) == pytest.approx(1 / 30, abs=2e-9)
    assert found.velocity is None and "angles in deg" in found.description


def test_normalised_angles_span_the_motors_range_or_else_the_urdfs(tmp_path, read_servos):
    dataset = write_dataset(tmp_path)
    found = read_servos(dataset, angle_unit="normalised", episodes="2")
    assert found.position == pytest.approx(ours(2) / 100 * 2.5, abs=1e-6)
    (file := tmp_path / "arm.json").write_text(json.dumps(MOTORS), encoding="utf-8-sig")
    found = read_servos(dataset, angle_unit="normalised", episodes="2", motor_calibration=file)
    ticks = (ours(2) + 100) / 200 * [2600, 4095] + [700, 0]
    assert found.position == pytest.approx((ticks - [2000, 2047.5]) * math.tau / 4095, abs=1e-6)


def test_radians_are_taken_only_where_they_fit_and_that_is_said(tmp_path, read_servos):
    assert "angles in rad" in read_servos(write_dataset(tmp_path / "a", scale=0.01)).description
    with pytest.raises(RecordingError, match=r"not in radians.*--angle-unit deg.*normalised"):
        read_servos(write_dataset(tmp_path / "b"))


@pytest.mark.parametrize(
    ("dataset", "flags", "cause"),
    [
        ({"scale": 3}, {"angle_unit": "normalised"}, "not normalised"),
        (
            {"names": ["a.pos", "b.pos", "c.pos"]},
            {},
            "joint1, joint2. Its .* names a.pos, b.pos, c",
        ),
        ({"version": "v1.6"}, {}, "format v1.6"),
        ({}, {"angle_unit": "deg", "episodes": "2-4"}, "no episode 4.* from 0 to 3"),
        ({}, {"episodes": "3-1"}, "as in 0-2,5"),
        ({}, {"topic": "/joint_states"}, "--topic"),
        ({}, {"motor_calibration": "arm.json"}, "is for --angle-unit normalised"),
    ],
)
def test_what_does_not_fit_is_refused_with_its_cause(tmp_path, read_servos, dataset, flags, cause):
    with pytest.raises(RecordingError, match=cause):
        read_servos(write_dataset(tmp_path, **dataset), **flags)


def test_a_file_that_was_never_downloaded_is_named_and_the_rest_is_read(tmp_path, read_servos):
    dataset = write_dataset(tmp_path, "v2.1")
    (dataset / "data/chunk-000/episode_000001.parquet").write_text("version https://git-lfs.git")
    found = read_servos(dataset, angle_unit="deg")
    assert found.position == pytest.approx(np.radians(ours(0, 2, 3)), abs=1e-6)
    assert "episode_000001.parquet cannot be read (it is a Git LFS stub" in found.notes[0]


def test_without_pyarrow_the_error_says_what_to_install(tmp_path, read_servos, monkeypatch):
    dataset = write_dataset(tmp_path)
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(RecordingError, match="pip install pyarrow"):
        read_servos(dataset)


def test_a_real_dataset_has_the_extremes_that_its_own_statistics_give():
    folder = recorded_file("koch_lerobot/meta/info.json").parents[1]
    joints = ("wrist_flex", "shoulder_pan")
    layout = JointStateLayout(joints, joints, True, interface="position")
    rows = list(open_joint_states(folder, layout).rows())
    for line in (folder / "meta/episodes_stats.jsonl").read_text().splitlines():
        facts = json.loads(line)
        own = [row for row in rows if row.episode == facts["episode_index"]]
        found = {"observation.state": [r.state[2] for r in own], "action": [r.command for r in own]}
        for feature, values in found.items():
            assert np.max(values, 0) == pytest.approx(
                np.take(facts["stats"][feature]["max"], [3, 0])
            )


def joint(name, kind, lower=-math.inf, upper=math.inf):
    return Joint(name, kind, "", "", None, lower=lower, upper=upper)


def test_units_convert_both_ways():
    joints = [joint("joint1", "revolute", -1, 2), joint("rail", "prismatic", 0, 0.5)]
    joints.append(joint("gripper", "revolute", -0.2, 1.8))
    for unit, expected in (("deg", [math.pi / 4, 45, 0.7]), ("normalised", [1.175, 0.3625, 0.7])):
        angles = AngleUnit(unit, joints, percent=["gripper"])
        assert angles.to_si([45] * 3) == pytest.approx(expected)
        assert angles.from_si(expected) == pytest.approx([45] * 3)
    inverted = {"joint1": SimpleNamespace(**MOTORS["joint1"] | {"drive_mode": 1})}
    angles = AngleUnit("normalised", joints[:1], inverted)
    assert angles.to_si([100]) == pytest.approx(-1300 / 4095 * math.tau)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (None, "gives 'joint1' no range"),
        ('{"joint2": {}}', "has no 'joint1'"),
        ('{"joint1": {"range_min": 9, "range_max": 9}}', "greater range_max"),
        ('{"homing_offset": [1, 2]}', "for each motor"),
        ('{"joint1": {},}', "is not JSON"),
    ],
)
def test_a_range_is_never_made_up(tmp_path, text, cause):
    (file := tmp_path / "arm.json").write_text(text or "")
    with pytest.raises(RecordingError, match=cause):
        AngleUnit("normalised", [joint("joint1", "continuous")], text and file)
