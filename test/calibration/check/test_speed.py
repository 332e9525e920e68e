"""What `check` says of a step that is too slow. The clock is made up, so nothing is timed."""

from itertools import count

import pytest

from iidob_ros import Stages, load_settings
from iidob_ros.calibration.check import Level, run_checks, speed
from iidob_ros.core.codegen import compiler


def each_step_takes(monkeypatch, seconds):
    monkeypatch.setattr(speed.time, "thread_time", count(0, seconds).__next__)


@pytest.mark.parametrize(
    ("solver", "share", "advice"),
    [("osqp", 0.4, ""), ("osqp", 0.6, "safety.solver to daqp"), ("daqp", 0.6, "iidob export")],
)
def test_a_step_may_take_half_a_period(monkeypatch, solver, share, advice):
    stages = Stages(load_settings("manipulator", [f"safety.solver={solver}"]))
    each_step_takes(monkeypatch, share * stages.sampling.period)
    said = speed.too_slow(stages)
    assert advice in said and bool(said) == bool(advice)


def test_on_hardware_check_names_the_missing_compiler(monkeypatch, tmp_path):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setenv("CC", "absent")
    monkeypatch.setattr(compiler, "_reasons_told", [])
    each_step_takes(monkeypatch, 0.1)
    last = run_checks(load_settings("manipulator", ["plant.type=hardware"]))["Hardware"][-1]
    assert last.level is Level.WARNING
    assert "takes 100 ms" in last.text and "no C compiler was found" in last.text
