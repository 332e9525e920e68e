"""Reports from the future, and hits that no joint can avoid, reach the verdict."""

import numpy as np
import pytest

from iidob_ros import Loop, RunLog, load_settings
from iidob_ros.settings.model import build_model

SCENE = load_settings("manipulator").changed(
    {
        "safety.margin": "tracked",
        "observer.eta": 0.01,
        "reference.amplitude": 0,
        "spheres.hand.link": "tip",
        "spheres.hand.radius": 0.05,
        "spheres.foot.link": "base",
        "spheres.foot.radius": 0.1,
        "obstacles.capacity": 2,
        "obstacles.timeout": np.inf,
    }
)


@pytest.fixture
def obstacles():
    return build_model(SCENE).workspace.obstacles


@pytest.mark.parametrize(
    ("start", "ahead", "verdict", "reasons"),
    [
        ([0, 0.5, 0], 0.005, "protected", []),
        ([0, 0.5, 0], 0.1, "unprotected", ["obstacles"]),
        ([0, 0.2, 0], 0.0, "crossed", ["hit"]),
    ],
)
def test_a_run_has_the_verdict_of_its_ball(start, ahead, verdict, reasons):
    loop, velocity = Loop(SCENE), np.array([0, -1.0, 0])
    log = RunLog(SCENE, loop.model)
    for step in loop.run(0.1):
        log.add(step)
        place = start + velocity * step.time
        loop.model.workspace.obstacles.put("ball", step.time + ahead, place, velocity, radius=0.05)
    summary = log.finish()
    assert (summary["verdict"], list(summary["reasons"])) == (verdict, reasons)
    assert summary["safe"] == (verdict != "crossed")


def test_one_report_from_the_future_is_named_among_right_ones(obstacles):
    obstacles.put("cup", 4.0, [3, 0, 0], radius=0.1)
    obstacles.put("jug", 1.0, [4, 0, 0], radius=0.1)
    [sentence] = obstacles.lapses(1.0)
    assert "'cup' has a report that is dated 3 s in the future" in sentence
    obstacles.put("cup", 1.0, [3, 0, 0])
    assert not obstacles.faults(1.0)
    obstacles.heard(9.0)
    assert "tracker has a report" in obstacles.faults(1.0)["obstacles"]


def test_a_box_that_was_reported_once_hits_the_base_when_it_gets_there(obstacles):
    turn = [0, 0, np.sin(np.pi / 8), np.cos(np.pi / 8)]
    obstacles.put("box", 0.0, [0, 2, 0], [0, -1, 0], turn, size=[0.4, 0.4, 0.4])
    times = np.arange(0, 3, 0.001)
    hit = times[["hit" in obstacles.faults(time) for time in times]]
    corner = 0.2 * np.sqrt(2) + 0.1
    assert [hit[0], hit[-1]] == pytest.approx([2 - corner, 2 + corner], abs=0.002)


def test_the_table_that_the_arm_is_bolted_to_is_no_hit_but_one_that_is_moved_there_is(obstacles):
    obstacles.put("table", 0.0, [0, 0, -0.1], size=[1, 1, 0.1])
    obstacles.put("cart", 0.0, [0, 2, -0.1], size=[1, 1, 0.1])
    assert not obstacles.faults(0.0)
    obstacles.put("cart", 1.0, [0, 0.4, -0.1])
    assert obstacles.faults(1.0) == {"hit": "Obstacle 'cart' ran into 'foot'."}
    obstacles.remove("cart")
    assert not obstacles.lapses(1.0)
