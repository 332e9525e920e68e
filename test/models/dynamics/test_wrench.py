"""The wrench from a given d_hat. test_protected_arms.py tests it in the loop."""

import numpy as np
import pytest
from support.robots import TWO_LINK, published_urdf

from iidob_ros.core.estimation.estimate import Estimate
from iidob_ros.models.dynamics.wrench import WrenchEstimator
from iidob_ros.settings.model import build_model
from iidob_ros.settings.values import Settings

pin = pytest.importorskip("pinocchio")


class Bench:
    """Hands the estimator the acceleration that a wrench causes, according to Pinocchio."""

    def __init__(self, urdf, link, weights=None):
        settings = Settings({"model.urdf": str(urdf), "disturbance.link": link})
        self.arm = build_model(settings.changed({"disturbance.wrench": weights})).arm
        self.estimator, self.model = WrenchEstimator(self.arm), pin.buildModelFromUrdf(str(urdf))

    def push(self, q, wrench):
        q, data, frame = np.array(q), self.model.createData(), self.model.getFrameId(self.arm.link)
        jacobian = pin.computeFrameJacobian(self.model, data, q, frame, pin.LOCAL_WORLD_ALIGNED)
        estimate = Estimate(self.arm.system)
        estimate.state[: len(q)] = q
        estimate.external[len(q) :] = pin.computeMinverse(self.model, data, q) @ jacobian.T @ wrench
        self.estimator.step(estimate)
        np.testing.assert_allclose(self.estimator.torques, jacobian.T @ wrench, atol=1e-8)
        return self.estimator


def test_it_is_exact_unless_flagged_and_never_larger_than_the_truth():
    bench, random, flags = Bench(published_urdf("ur5"), "tool0"), np.random.default_rng(0), []
    scale = np.repeat([bench.arm.body.reach("tool0"), 1], 3)
    for _ in range(300):
        wrench = random.normal(size=6) * [20, 20, 20, 2, 2, 2]
        found = bench.push(random.uniform(-3, 3, 6), wrench)
        flags.append(found.ambiguous)
        assert found.ambiguous != np.allclose(found.wrench, wrench, rtol=0, atol=1e-6)
        assert np.linalg.norm(found.wrench * scale) <= np.linalg.norm(wrench * scale) + 1e-6
    assert 0 < np.mean(flags) < 0.5
    assert (found.link, found.frame) == ("tool0", "world")


@pytest.mark.parametrize("elbow", [0.0, 1e-9, 1e-4, 1e-2])
def test_a_straight_arm_feels_only_the_force_across_it(elbow):
    found = Bench(TWO_LINK, "tip", [1, 0, 1, 0, 0, 0]).push([0, elbow], [10, 0, 5, 0, 0, 0])
    assert found.ambiguous
    np.testing.assert_allclose(found.wrench, [0, 0, 5, 0, 0, 0], atol=0.1)


def test_two_joints_tell_a_force_in_their_plane_but_not_six_components():
    pose, wrench = [0.3, 1.2], np.array([10, 0, 5, 0, 0, 0])
    found = Bench(TWO_LINK, "tip", [1, 0, 1, 0, 0, 0]).push(pose, wrench)
    assert not found.ambiguous
    np.testing.assert_allclose(found.wrench, wrench, atol=1e-9)
    found = Bench(TWO_LINK, "tip").push(pose, wrench)
    assert found.ambiguous
    assert np.isfinite(found.wrench).all()
