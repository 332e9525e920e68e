"""A replay follows the obstacles of a bag, and says when their places were not known."""

import json
import re

import numpy as np
import pytest
from support.bags import JOINT_STATE, ROS2, serialise
from support.replays import iidob, replay
from support.swings import JOINTS, write_config

from iidob_ros.recordings import BagWriter

MOTIONS, MARKERS = "sensor_msgs/msg/MultiDOFJointState", "visualization_msgs/msg/MarkerArray"
START, STEP = 17 * 10**17, 4 * 10**6
SCENE = {
    "spheres.hand.link": "tip",
    "spheres.hand.radius": 0.1,
    "barriers.ball.type": "sphere",
    "barriers.ball.centre": [2.0, 0.0, 3.0],
    "barriers.ball.radius": 0.2,
    "barriers.ball.timeout": 0.5,
    "obstacles.capacity": 1,
    "obstacles.timeout": float("inf"),
}


def message(name, **given):
    """A message of the type ``name``, with zeros in all that is not ``given``."""

    def blank(kind, detail):
        if kind.name == "NAME":
            return message(detail)
        if kind.name == "BASE":
            return "" if detail[0] == "string" else 0
        return np.zeros(0, np.uint8) if detail[0][1][0] == "uint8" else []

    fields = {key: blank(*kind) for key, kind in ROS2.fielddefs[name][1]}
    return ROS2.types[name](**fields | given)


def ball_at(stamp, height, speed):
    time = message("builtin_interfaces/msg/Time", sec=stamp // 10**9, nanosec=stamp % 10**9)
    place = message("geometry_msgs/msg/Vector3", x=2.0, z=height)
    return message(
        MOTIONS,
        header=message("std_msgs/msg/Header", stamp=time),
        joint_names=["ball"],
        transforms=[message("geometry_msgs/msg/Transform", translation=place)],
        twist=[
            message("geometry_msgs/msg/Twist", linear=message("geometry_msgs/msg/Vector3", z=speed))
        ],
    )


def crate(name, action=0):
    pose = message("geometry_msgs/msg/Pose", position=message("geometry_msgs/msg/Point", x=3.0))
    scale = message("geometry_msgs/msg/Vector3", x=1.0, y=0.4, z=0.4)
    parts = {"ns": name, "type": 1, "action": action, "pose": pose, "scale": scale}
    return message(MARKERS, markers=[message("visualization_msgs/msg/Marker", **parts)])


def replayed(folder, rows, others):
    """The arm rests, stretched out with its tip at (2, 0, 0), at the samples ``rows``."""
    states = [(START + k * STEP, JOINTS, [0, 0], [0, 0], [19.62, 4.905]) for k in rows]
    messages = [(state[0], "/joint_states", serialise(state)) for state in states]
    for row, content in others:
        topic = "/obstacles" if content.__msgtype__ == MOTIONS else "/obstacle_shapes"
        data = bytes(ROS2.serialize_cdr(content, content.__msgtype__))
        messages.append((START + row * STEP - 1, topic, data))
    with BagWriter(folder / "bag") as writer:
        writer.add_topic("/joint_states", JOINT_STATE)
        writer.add_topic("/obstacles", MOTIONS)
        writer.add_topic("/obstacle_shapes", MARKERS)
        for received, topic, data in sorted(messages):
            writer.write(topic, received, data)
    return replay(write_config(folder / "arm.yaml", SCENE), folder / "bag", folder / "out")


def test_a_ball_is_where_its_late_reports_put_it_also_after_a_gap(tmp_path):
    reports = [(k, ball_at(START + (k - 5) * STEP, 1.2 - (k - 5) / 500, -0.5)) for k in (0, 90)]
    result = replayed(tmp_path, [*range(100), *range(450, 500)], reports)
    t = result.estimate["t"]
    assert result.estimate["h/ball/hand"] == pytest.approx(1.2 - 0.5 * t - 0.3, abs=1e-6)
    assert (result.status, result.summary["verdict"], result.summary["restarts"]) == (
        1,
        "crossed",
        1,
    )
    assert "At 50 samples, first at 1.800 s" in result.summary["reasons"]["obstacles"]
    assert "'ball' has had no report" in result.summary["reasons"]["obstacles"]


def test_a_report_from_the_future_is_flagged_and_dated_as_it_came(tmp_path):
    result = replayed(tmp_path, range(20), [(0, ball_at(START + 10**9, 1.2, -0.5))])
    assert result.estimate["h/ball/hand"][0] == pytest.approx(0.9, abs=1e-6)
    assert "dated 1 s in the future" in result.summary["reasons"]["obstacles"]


def test_a_box_comes_and_goes_and_is_drawn(tmp_path):
    others = [(0, ball_at(0, 3.0, 0.0)), (20, crate("crate")), (40, crate("crate", action=2))]
    result = replayed(tmp_path, range(60), others)
    gap = result.estimate["h/obstacles/hand"]
    assert gap[20:40] == pytest.approx(0.4, abs=1e-6) and min(*gap[:20], *gap[40:]) > 100
    assert list(result.summary["reasons"]) == ["shadow"]

    iidob("report", tmp_path / "out")
    page = (tmp_path / "out/report.html").read_text(encoding="utf-8")
    drawn = json.loads(re.search(r'application/json">(.*)</script>', page)[1])["arm"]["obstacles"]
    assert [(time, len(shapes)) for time, shapes in drawn] == [(0, 1), (0.08, 2), (0.16, 1)]
    assert drawn[1][1][1] == [0, 3, 0, 0, 0, 0, 0, 0.5, 0, 0, 0, 0.2, 0, 0, 0, 0.2]


def test_an_obstacle_for_which_there_is_no_room_voids_the_verdict(tmp_path):
    others = [(0, ball_at(0, 3.0, 0.0)), (5, crate("one")), (6, crate("two"))]
    assert (
        "obstacles.capacity"
        in replayed(tmp_path, range(20), others).summary["reasons"]["obstacles"]
    )
