"""``iidob check``, against what the simulator then does."""

import re

import pytest
from results import TRACKED, summary

from iidob_ros.calibration.check.loop import LinearLoop
from iidob_ros.cli.main import main
from iidob_ros.core.errors import DivergenceError


@pytest.fixture
def check(capsys):
    def check(config, overrides=""):
        status = main(["check", config, *(f"--set={item}" for item in overrides.split())])
        return status, " ".join(capsys.readouterr().out.split())

    return check


@pytest.mark.parametrize("config", ["planar", "manipulator", "hardware"])
def test_the_shipped_configs_pass(check, config):
    assert check(config)[0] == 0


@pytest.mark.parametrize(
    ("overrides", "remedy"),
    [
        ("observer.gamma=50", "but 50 > 50.4 is false. Raise gamma"),
        ("observer.eta=10", "no safe set.*raise eta"),
        ("observer.max_bandwidth=50", "voids its proof. Use the tracked margin"),
        ("start=[2,0]", "outside 'joint1_upper': h = -0.5. Move `start`"),
        ("start=[1.4,0,9,0]", "towards 'joint1_upper' too fast"),
        (f"{TRACKED} limits.effort=15", "Holding the start takes 19.6.*Raise limits.effort"),
        (f"{TRACKED} limits.effort=30", "cannot brake.*Raise limits.effort"),
        (f"{TRACKED} limits.effort=40 safety.braking_rate=10", "counted on for 3.67"),
        (f"{TRACKED} limits.effort_rate=100", "Raise limits.effort_rate"),
        ("rate=40", "nominal controller rings at 40 Hz.*Lower controller.alpha1"),
        ("model.damping=100", "fastest pole.*rotor_inertia"),
        ("safety.method=none", "no barrier is kept"),
        ("plant.type=hardware", "Hardware FAIL"),
    ],
)
def test_each_failure_says_what_to_change(check, overrides, remedy):
    status, text = check("manipulator", overrides)
    assert status == 1
    assert re.search(remedy, text)


@pytest.mark.parametrize(
    ("config", "overrides", "warning"),
    [
        ("planar", "", r"h_\(iota-1\)\(0\) > .*, but 0.5 > 22"),
        ("manipulator", "rate=100", "That is in continuous time"),
        ("manipulator", f"{TRACKED} limits.effort=40", "takes up to 46.2 of 40"),
        (
            "manipulator",
            f"{TRACKED} sensor.velocity_noise=0.2 rate=1000",
            "estimate is of no use. `iidob calibrate` chooses",
        ),
        ("manipulator", TRACKED, "can make a geared arm ring"),
    ],
)
def test_what_weakens_the_guarantee_is_a_warning(check, config, overrides, warning):
    status, text = check(config, overrides)
    assert status == 0
    assert re.search(warning, text)


def test_the_margins_cost_is_where_the_run_comes_to_rest(check):
    cost = float(re.search(r"x2_upper (\S+) at the start", check("planar")[1])[1])
    assert cost == pytest.approx(summary("planar", "")["least_barrier"], rel=0.03)


@pytest.mark.parametrize(("assumed", "actual"), [(0, 0), (0, 2), (0, 3), (3, 3), (3, 1), (3, 4)])
@pytest.mark.filterwarnings("ignore:(overflow|invalid value) encountered")  # as a run diverges
def test_the_linear_analysis_tells_which_delays_ring(assumed, actual):
    delays = f"sensor.delay={assumed / 250} plant.delay={actual / 250}"
    try:
        run = summary("manipulator", f"{TRACKED} rate=250 observer.max_bandwidth=30 {delays}")
        rings = run["input_variation"]["joint1"] > 3000
    except DivergenceError:
        rings = True
    assert rings != LinearLoop([50, 50], 1 / 250, assumed, actual, 30).settles
    assert rings == (assumed != actual)
