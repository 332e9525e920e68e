"""Screening never changes the nearest safe command, and pairs get a plain barrier's rows."""

import casadi as ca
import numpy as np
import pytest
from support.robots import joint, link, urdf

from iidob_ros import Barrier, SafetyFilter, SampleError, Status
from iidob_ros.core.safety import pair_rows, solution
from iidob_ros.settings.stages import Stages
from iidob_ros.settings.values import Settings

pytestmark = pytest.mark.slow


def limb(name, parent, child, xyz, axis, kind="revolute"):
    limit = '<limit lower="-2" upper="2" velocity="3" effort="60"/>'
    inside = f'<origin xyz="{xyz}" rpy="0.3 0 0.2"/><axis xyz="{axis}"/>{limit}'
    return link(child) + joint(name, parent, child, inside, kind)


#: A waist with a sliding arm and a turning one, so that pairs have a joint in common.
TREE = urdf(
    link("base"),
    limb("waist", "base", "a", "0 0 0.2", "0 0 1"),
    limb("slide", "a", "b", "0.2 0.2 0", "1 0 0", "prismatic"),
    limb("elbow", "a", "c", "0.3 -0.1 0.1", "0 1 0"),
)
BASIC = {
    "robot_description": TREE,
    "rate": 250.0,
    "model.rotor_inertia": 0.1,
    "observer.gamma": 80.0,
    "observer.max_bandwidth": 80.0,
    "safety.lambdas": [20.0, 15.0],
    "safety.solver": "daqp",
    "spheres.b.link": "b",
    "spheres.b.cover": [0.1, 0, 0, 0.05, 0.2, 0.05, 0, 0.02],
    "spheres.c.link": "c",
    "spheres.c.cover": [0.3, 0, 0, 0.04, 0.15, 0.05, 0.1, 0.0],
    "barriers.self.type": "self_collision",
    "barriers.self.pairs": ["b", "c"],
    "barriers.floor.type": "half_space",
    "barriers.floor.point": [0, 0, -0.8],
    "barriers.floor.normal": [0.1, 0.2, 1],
    "obstacles.capacity": 30,
    "obstacles.timeout": 0.1,
    "obstacles.position_error": 0.005,
    "obstacles.acceleration": 1.0,
    **{
        f"barriers.ball.{k}": v
        for k, v in {"type": "sphere", "centre": [0, 1, 1], "radius": 0.1}.items()
    },
}
TORQUE = {"disturbance.joint_torque": 1.0}
IMPERFECT = {"sensor.velocity_noise": 0.002, "sensor.delay": 0.008, "sensor.jitter": 0.001}
CASES = {
    "noise, delay and a rate limit": TORQUE | IMPERFECT | {"limits.effort_rate": 2000.0},
    "position commands": {
        "model.interface": "position",
        "servo.bandwidth": 25.0,
        "limits.acceleration": 20.0,
        "servo.delay": [0.004, 0.04, 0.02],
        "disturbance.deflection": 0.002,
        "disturbance.deflection_rate": 0.02,
    },
}


def scatter(obstacles, random):
    for index in range(30):
        turn = random.normal(size=4)
        obstacles.put(
            f"o{index}",
            0.0,
            random.uniform(-1.1, 1.1, 3),
            random.normal(0, 0.3, 3),
            turn / np.linalg.norm(turn),
            radius=random.uniform(0, 0.1),
            size=random.uniform(0, 0.3, 3) * [[0, 0, 0], [0, 0, 1], [1, 1, 1]][index % 3],
        )


def decide(safety, estimate, nominal):
    """One step with no memory of the step before. So few steps are not worth a compile."""
    for kernel in (safety.kernel, *safety.kernel.companions):
        if not kernel.loaded:
            kernel.bind(None)
    safety.resynchronise()
    return safety.step(estimate, estimate.input + nominal)


@pytest.fixture(scope="module", params=CASES)
def stages(request):
    return Stages(Settings(BASIC | CASES[request.param]))


def rebuilt(stages):
    """The same filter again. Its braking rates would follow the obstacles' present places."""
    again = Stages(stages.settings, stages.model)
    again._braking_rates = lambda: stages.safety_filter.braking_rate
    return again.safety_filter


def wild_samples(stages, count):
    random = np.random.default_rng(0)
    for state in stages.model.system.test_states(count):
        scatter(stages.model.workspace.obstacles, random)
        state = state * np.repeat([0.4, random.choice([0.05, 0.3, 1.0])], 3)
        yield (
            stages.observer.estimate_at(state, True),
            random.normal(0, random.choice([0.1, 30]), 3),
        )


def test_no_row_fails_within_its_clearance_and_the_commands_are_equal(stages, monkeypatch):
    safety = stages.safety_filter
    monkeypatch.setattr(type(safety._margin), "has_bound", False)
    unscreened = rebuilt(stages)
    rows, every, out = safety.pair_rows, unscreened.pair_rows.built, safety.kernel.outputs
    total, built, proved, equal = len(rows.barrier.pairs), [], 0, 0
    for estimate, nominal in wild_samples(stages, 120):
        screened = decide(safety, estimate, nominal)
        with monkeypatch.context() as patch:  # so that the solver sees every row at once
            patch.setattr(pair_rows, "BATCH", total)
            whole = decide(unscreened, estimate, nominal)
        built.append(rows.count)
        assert whole.status is screened.status
        if whole.status is Status.INFEASIBLE:
            continue
        assert np.linalg.norm(out["rate"] - out["centre"]) <= rows.clearance.min()
        if safety.solution._guarded == "safe_slack":
            continue  # It brakes, by the rows that it has.
        equal += 1
        assert whole.active == screened.active
        np.testing.assert_allclose(whole.command, screened.command, rtol=0, atol=1e-9)

        # Each row's true distance from the centre, in q''.
        for call in rows.screen_calls:
            call.run()
        slopes = every["rows"] @ np.linalg.inv(out["to_rate"].reshape(3, 3).T)
        at_centre = every["slack"] + slopes @ (out["centre"] - out["nominal_rate"])
        clear = rows.clearance > 0
        assert (at_centre >= rows.clearance * np.linalg.norm(slopes, axis=1))[clear].all()
        proved += clear.sum()
    assert np.median(built) < total / 3 and equal > 20 and proved > equal * total / 2


@pytest.mark.parametrize("cap", ["SCREENS", "SOLVES", "neither"])
def test_small_batches_give_the_same_command_unless_a_cap_is_reached(stages, monkeypatch, cap):
    safety, capped = stages.safety_filter, 0
    for estimate, nominal in wild_samples(stages, 40):
        whole = decide(safety, estimate, nominal)
        status, command, braked = whole.status, whole.command.copy(), safety.solution._guarded
        with monkeypatch.context() as patch:
            patch.setattr(pair_rows, "BATCH", 1)
            patch.setattr(solution, cap, int(cap == "SOLVES"), raising=False)
            solves, found = safety.solution.solves, decide(safety, estimate, nominal)
            assert safety.solution.solves - solves <= solution.SOLVES
        if found.status is Status.SOLVER_FAILED:
            capped += 1
        elif braked == "slack":
            assert found.status is status
            np.testing.assert_allclose(found.command, command, rtol=0, atol=1e-7)
    assert capped == 0 if cap == "neither" else capped > 0


def test_a_refused_step_leaves_the_gaps_as_they_were(stages):
    safety, estimate = stages.safety_filter, stages.observer.estimate_at(np.zeros(6), True)
    decision = decide(safety, estimate, 0.0)
    before = decision.barriers.copy()
    estimate.state[:] = 0.1
    with pytest.raises(SampleError):
        decide(safety, estimate, np.nan)
    np.testing.assert_array_equal(decision.barriers, before)


@pytest.mark.parametrize("margin", ["tracked", "trimmed"])
def test_pairs_give_the_commands_of_barriers_written_by_hand(margin):
    values = {k: v for k, v in BASIC.items() if not k.startswith(("obstacles", "spheres"))}
    values |= {"spheres.b.link": "b", "spheres.b.radius": 0.1, "spheres.c.link": "c"}
    values |= {"spheres.c.radius": 0.05, "spheres.c.centre": [0.3, 0, 0]}
    values |= {"barriers.ball.velocity": [0.1, 0, 0], "barriers.ball.centre": [0.3, 0.5, 0.3]}
    values |= {"disturbance.bound": 0.01, "disturbance.rate_bound": 0.01}
    if margin == "trimmed":
        values |= {"observer.max_bandwidth": np.inf, "observer.eta": 1.0, "observer.gamma": 250.0}
    stages = Stages(Settings(values))
    arm, pairs = stages.model.arm, stages.model.barriers[-1]
    b, c = arm.body.point("b", [0, 0, 0], arm.q), arm.body.point("c", [0.3, 0, 0], arm.q)
    ball = ca.vertcat(0.3 + 0.1 * arm.system.time, 0.5, 0.3)
    normal = np.array([0.1, 0.2, 1]) / np.linalg.norm([0.1, 0.2, 1])
    by_hand = {"self/b/c": ca.norm_2(b - c) - 0.15}
    for name, point, radius in (("b", b, 0.1), ("c", c, 0.05)):
        by_hand[f"ball/{name}"] = ca.norm_2(point - ball) - radius - 0.1
        by_hand[f"floor/{name}"] = ca.dot(point - [0, 0, -0.8], normal) - radius
    ours, theirs = (
        SafetyFilter(
            stages.disturbance_filter,
            barriers,
            stages.safety_filter.gains,
            margin=margin,
            braking_rate=5,
            solver="daqp",
        )
        for barriers in ([pairs], [Barrier(name, by_hand[name]) for name in pairs.names])
    )
    filtered = 0
    for state in arm.system.test_states(40) * 0.3:
        estimate = stages.observer.estimate_at(state, True)
        found, expected = (decide(safety, estimate, [20, -20, 5]) for safety in (ours, theirs))
        np.testing.assert_allclose(found.command, expected.command, rtol=1e-6, atol=1e-6)
        np.testing.assert_allclose(found.barriers, expected.barriers, atol=1e-9)
        np.testing.assert_allclose(found.standoff, expected.standoff, rtol=1e-6, atol=1e-12)
        filtered += bool(found.active)
    assert filtered > 8
