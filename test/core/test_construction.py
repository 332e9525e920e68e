"""What cannot work is refused when it is built, with the cause."""

import casadi as ca
import numpy as np
import pytest
from support.small_systems import BOUNDS, chain, safety_filter, wall

import iidob_ros as iidob

X, OTHER = ca.SX.sym("x", 2), ca.SX.sym("mass")
DRIFT = ca.vertcat(X[1], 0)


@pytest.mark.parametrize(
    ("parts", "cause"),
    [
        ((2 * X, DRIFT, [0, 1], [0, 1]), "column of symbols"),
        ((X, X[0], [0, 1], [0, 1]), "drift f has 1 rows, but the state has 2"),
        ((X, DRIFT, ca.vertcat(0, OTHER), [0, 1]), "uses mass"),
        ((X, DRIFT, [0, 0], [0, 1]), "g is zero"),
        ((X, [X[1], 0], [0, 1], [0, 1]), "casadi.vertcat"),
    ],
)
def test_a_malformed_system(parts, cause):
    with pytest.raises(iidob.IidobError, match=cause):
        iidob.System(*parts)


@pytest.mark.parametrize(
    ("gains", "inequality"),
    [
        ({"gamma": 11, "c": 0.5}, r"gamma > n / \(2 c\) \+ theta, but 11 > 12 is false"),
        ({"gamma": 13, "c": 0.5, "k2": 0.2}, r"k2 > .*, but 0.2 > 0.25 is false"),
    ],
)
def test_theorem_1(gains, inequality):
    with pytest.raises(iidob.IidobError, match=inequality):
        iidob.Observer(chain(2), BOUNDS, iidob.Sampling(500), iidob.ObserverGains(**gains))


def test_lemma_1_and_proposition_1():
    gains = iidob.ObserverGains(gamma=12.5, c=0.5)
    observer = iidob.Observer(chain(2), BOUNDS, iidob.Sampling(500), gains)
    with pytest.raises(iidob.IidobError, match=r"T2 > 1 / \(4 kappa\), but 0.4 > 0.5"):
        iidob.DisturbanceFilter(observer, iidob.FilterGains(t2=0.4))
    with pytest.raises(iidob.IidobError, match=r"kappa > 1, but 0.5 > 1"):
        iidob.TrackingController(observer, iidob.TrackingGains())


@pytest.mark.parametrize(
    ("margin", "lambdas", "inequality"),
    [
        ("paper", (5, 5, 200), r"2 kappa > lambda_2, but 179.6 > 200"),
        ("paper", (5, 190, 5), r"zeta > lambda_1, but 179.1 > 190"),
        ("tracked", (130, 130), r"lambda_0 \+ lambda_1, but 250 > 260"),
    ],
)
def test_the_barrier_gains(margin, lambdas, inequality):
    with pytest.raises(iidob.IidobError, match=inequality):
        safety_filter(chain(2), gains=iidob.BarrierGains(lambdas), margin=margin)


@pytest.mark.parametrize("margin", ["paper", "trimmed"])
def test_a_bandwidth_cap_voids_the_papers_margin(margin):
    observer = iidob.ObserverGains(eta=1000, max_bandwidth=500)
    with pytest.raises(iidob.IidobError, match="max_bandwidth = 500 voids"):
        safety_filter(chain(2), observer=observer, margin=margin)


@pytest.mark.parametrize("config", ["planar", "manipulator"])
def test_a_margin_that_leaves_no_safe_set(config):
    assert iidob.Stages(iidob.load_settings(config, ["observer.eta=100"])).safety_filter.names
    with pytest.raises(iidob.IidobError, match=r"no safe set.*needs h >= \d"):
        _ = iidob.Stages(iidob.load_settings(config, ["observer.eta=10"])).safety_filter


@pytest.mark.parametrize("order", [1, 2, 3, 4])
def test_the_relative_degree_is_found(order):
    assert safety_filter(chain(order)).degrees == (order,)


def test_terms_that_cancel_do_not_count_towards_the_degree():
    turn = ca.vertcat(-X[1], X[0])  # the input and the push both leave |x| alone
    system = iidob.System(X, ca.vertcat(1, 0), turn, turn)
    assert safety_filter(system, [iidob.Barrier("disc", 9 - ca.sumsqr(X))]).degrees == (2,)


@pytest.mark.parametrize(
    ("system", "cause"),
    [
        (iidob.System(X, DRIFT, [0, 1], [1, 0]), "disturbance reaches barrier 'wall'"),
        (iidob.System(X, -X, [0, 1], [0, 1]), "input never reaches barrier 'wall'"),
    ],
)
def test_a_barrier_that_the_input_cannot_keep(system, cause):
    with pytest.raises(iidob.IidobError, match=cause):
        safety_filter(system)


def test_barriers_need_to_exist_and_to_have_names_of_their_own():
    system = chain(2)
    with pytest.raises(iidob.IidobError, match="no barrier"):
        safety_filter(system, [])
    with pytest.raises(iidob.IidobError, match="2 barriers are called 'wall'"):
        safety_filter(system, [wall(system), wall(system)])
    with pytest.raises(iidob.IidobError, match="uses mass"):
        safety_filter(system, [iidob.Barrier("wall", OTHER - system.state[0])])


def test_a_model_too_stiff_for_the_rate_is_not_taken_silently(caplog):
    system = iidob.System(X, ca.vertcat(X[1], -900 * X[1]), [0, 1], [0, 1])
    safety_filter(system, start=np.zeros(2))
    assert "fastest pole, but 250 > 900" in caplog.text


def test_every_public_name_exists():
    assert all(callable(getattr(iidob, name)) for name in iidob.__all__)
