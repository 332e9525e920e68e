"""The page on policies, run as it is written: an SO-101 goes from a dataset to a protected loop."""

import json
import re
import runpy
import shlex
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from support.robots import published_urdf
from support.servos import HobbyServos

from iidob_ros.cli.main import main
from iidob_ros.policy import lerobot

pinocchio = pytest.importorskip("pinocchio")
pyarrow = pytest.importorskip("pyarrow")
parquet = pytest.importorskip("pyarrow.parquet")

PAGE = (Path(__file__).parents[2] / "docs/policy.md").read_text()
JOINTS = ["shoulder_pan", "shoulder_lift", "elbow_flex", "wrist_flex", "wrist_roll"]
KEYS = [f"{name}.pos" for name in [*JOINTS, "gripper"]]
RATE, RAISED, DIVE = 30, np.array([0, -0.5, -0.3, 0, 0]), np.array([0.3, 1.2, 0.3, 0.2, 0])


class Robot:
    """It takes one period for each command, in degrees as LeRobot does or in radians."""

    config = SimpleNamespace(use_degrees=True)

    def __init__(self):
        self.servos = HobbyServos("position", delay=0.04, bandwidth=25, start=RAISED)
        self.path, self.connected = [], False

    def read(self):
        return self.servos.reading

    def write(self, command):
        self.servos.step(np.array(command), 1 / RATE)
        self.path.append(self.servos.position)

    def connect(self):
        self.connected = True

    def disconnect(self):
        self.connected = False

    def get_observation(self):
        return as_action(self.read())

    def send_action(self, action):
        assert self.connected
        self.write(np.radians([action[key] for key in KEYS[:-1]]))
        return action


def as_action(radians):
    return dict(zip(KEYS, [*np.degrees(radians), 20.0], strict=True))


def record(folder, seconds=30):
    robot, time = Robot(), np.arange(seconds * RATE) / RATE
    phase = time[:, None] * [0.7, 1.6, 1.1, 1.4, 0.9]
    targets = RAISED + [1.2, 0.5, 0.5, 1, 1.5] * (0.85 * np.sin(phase) + 0.1 * np.sin(4.3 * phase))
    states = []
    for target in targets:
        states.append(list(robot.get_observation().values()))
        robot.write(target)
    columns = {
        "observation.state": states,
        "action": [list(as_action(target).values()) for target in targets],
        "timestamp": time,
        "frame_index": np.arange(len(time)),
        "episode_index": np.zeros(len(time), int),
    }
    vector = {"dtype": "float32", "shape": [len(KEYS)], "names": KEYS}
    features = {"action": vector, "observation.state": vector}
    for name in ("meta", "data/chunk-000"):
        (folder / name).mkdir(parents=True)
    info = {"codebase_version": "v3.0", "fps": RATE, "features": features}
    (folder / "meta/info.json").write_text(json.dumps(info))
    parquet.write_table(pyarrow.table(columns), folder / "data/chunk-000/file-000.parquet")


def fingertip_heights(urdf, path):
    model = pinocchio.buildModelFromUrdf(str(urdf))
    data, tip = model.createData(), model.getFrameId("gripper_frame_link")
    for positions in path:
        pinocchio.framesForwardKinematics(model, data, np.append(positions, 0))
        yield data.oMf[tip].translation[2]


@pytest.mark.slow
def test_a_policy_that_dives_stops_above_the_table(tmp_path, monkeypatch):
    urdf = published_urdf("panda").parents[2] / "so_arm_description/urdf/so101.urdf"
    monkeypatch.chdir(tmp_path)
    record(tmp_path / "my_dataset")
    commands = re.findall(r"^iidob (.*)", PAGE, re.MULTILINE)
    assert len(commands) == 3
    for command in commands:
        assert main([str(urdf) if w.endswith(".urdf") else w for w in shlex.split(command)]) == 0

    assert next(fingertip_heights(urdf, [DIVE])) < -0.05
    programs = re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL)
    for program in programs:
        robot = Robot()
        clock = SimpleNamespace(monotonic=lambda r=robot: len(r.path) / RATE, sleep=lambda _: None)
        monkeypatch.setattr(lerobot, "time", clock)
        names = {"robot": robot, "arm": robot}
        names |= {"policy": lambda _: as_action(DIVE), "controller": lambda _: DIVE}
        (tmp_path / "program.py").write_text(program)
        names = runpy.run_path("program.py", names)
        verdict = (names.get("shield") or names["safe"].shield).verdict
        assert verdict.outcome == "protected", str(verdict)
        assert 0 < min(fingertip_heights(urdf, robot.path)) < 0.04
    assert len(programs) == 2
