"""Which processes a run gets. None is started here."""

import math

import pytest

from iidob_ros.bringup.processes import list_processes
from iidob_ros.cli.main import main
from iidob_ros.core.samples.command_history import CommandHistory
from iidob_ros.core.samples.sampling import Sampling
from iidob_ros.settings.files import load_settings
from iidob_ros.settings.run import LOOP_NODES, run_duration

CONTROL = list(LOOP_NODES[1:])
SHADOW = ["estimator", "disturbance_filter", "safety_filter"]


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ([], ["plant", *CONTROL]),
        (
            ["run.composed=true", "record.folder=x", "run.markers=true"],
            ["composed", "recorder", "markers"],
        ),
        (["nominal.source=topic"], ["plant", *SHADOW]),
        (["plant.type=hardware"], [*CONTROL, "bridge", "logger"]),
        (
            ["plant.type=hardware", "run.composed=true", "run.out=x"],
            ["composed", "bridge", "logger"],
        ),
        (["plant.type=none", "bag.path=x"], [*SHADOW, "logger", "player"]),
        (["run.nodes=[safety_filter, plant]"], ["plant", "safety_filter"]),
    ],
)
def test_the_processes(changes, expected):
    processes = list_processes(load_settings("manipulator", changes))
    assert [process.executable for process in processes] == expected


def test_a_simulated_plant_never_runs_beside_hardware_and_hardware_has_no_default_end():
    settings = load_settings("manipulator", ["plant.type=hardware", "run.composed=true"])
    composed, bridge, _ = list_processes(settings)
    assert composed.arguments == CONTROL
    assert bridge.stop_order < composed.stop_order
    assert run_duration(settings) == math.inf


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--bag", "x", "--plant", "hardware"], "the plant must be none"),
        (["--nodes", "estimater"], "Did you mean 'estimator'?"),
        (["--use-sim-time"], "no /clock"),
        (["--set", "observer.max_bandwidth=20"], "voids its proof"),
    ],
)
def test_bad_input_is_refused_before_any_node_starts(arguments, words, capsys, monkeypatch):
    pytest.importorskip("rclpy", reason="needs ROS: a sourced one, or the `ros` extra")
    monkeypatch.setattr("iidob_ros.cli.run.Supervisor", lambda *_: pytest.fail("It started."))
    assert main(["run", "manipulator", *arguments]) == 2
    assert words in capsys.readouterr().err


def test_a_command_counts_as_applied_after_the_delay_and_stays():
    history, ms = CommandHistory(Sampling(100, delay=0.02)), 10**6
    for k in range(3):
        history.add(10 * k * ms, [k])
    applied = [history.applied_from(t * ms) for t in (10, 19, 31, 40, 500)]
    assert applied == [None, [0], [1], [2], [2]]
