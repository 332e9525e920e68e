"""Everything that can be known about a config before anything moves."""

from iidob_ros.calibration.check import barriers, speed, theorems
from iidob_ros.calibration.check.finding import Finding, Level
from iidob_ros.calibration.check.interfaces import CHECKS
from iidob_ros.core.errors import ConditionError
from iidob_ros.settings.hardware import hardware_problems, hardware_warnings
from iidob_ros.settings.stages import Stages
from iidob_ros.settings.values import Settings
from iidob_ros.simulation.push import build_push
from iidob_ros.simulation.reference import build_reference

__all__ = ["Finding", "Level", "run_checks"]


def run_checks(settings: Settings, *, remedies: bool = True) -> dict[str, list[Finding]]:
    """The findings by topic. What needs the safety filter is left out if it cannot be built.

    Without ``remedies`` they are the same, but lack the advice that takes long to find.
    """
    stages = Stages(settings)
    build_reference(settings, stages.model)  # these two only raise on bad input
    build_push(settings, stages.model)
    report = {"Limits and units": found} if (found := barriers.units(stages)) else {}
    report["Conditions of the method"] = theorems.findings(stages)
    if all(finding.level is not Level.FAIL for finding in report["Conditions of the method"]):
        try:
            safety = stages.safety_filter
        except ConditionError as error:
            report["Margins"] = [Finding(Level.FAIL, str(error))]
        else:
            report["Start"] = barriers.start(stages, safety)
            report["What the margins cost, at rest"] = barriers.cost(stages, safety, remedies)
    report |= CHECKS[settings.interface].findings(stages)
    if settings["plant.type"] == "hardware":
        problems = [Finding(Level.FAIL, text) for text in hardware_problems(settings, stages.model)]
        report["Hardware"] = problems or [
            Finding(Level.OK, "The bridge has all that it needs"),
            *(Finding(Level.WARNING, text) for text in hardware_warnings(settings, stages.model)),
        ]
        if "Start" in report and (slow := speed.too_slow(stages)):
            report["Hardware"].append(Finding(Level.WARNING, slow))
    return report
