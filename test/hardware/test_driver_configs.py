"""The starting configs for real drivers, on published arms of the same build."""

import pytest
from support.robots import published_urdf
from support.ros import ROOT

from iidob_ros.calibration.check import Level, run_checks
from iidob_ros.settings.files import load_settings


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "robot"), [("franka_fr3", "panda"), ("ur_effort", "ur5"), ("ur_position", "ur5")]
)
def test_it_passes_the_check(name, robot):
    path = ROOT / f"config/drivers/{name}.yaml"
    urdf = published_urdf(robot).read_text().replace("panda_", "fr3_")
    report = run_checks(load_settings(path).changed({"robot_description": urdf}))
    assert [f for findings in report.values() for f in findings if f.level is Level.FAIL] == []
    assert report["Hardware"][0].level is Level.OK
