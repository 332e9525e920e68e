"""The checks that differ between an arm that takes torques and one that has servos."""

from typing import Protocol

from iidob_ros.calibration.check import motors, servo, timing
from iidob_ros.calibration.check.finding import Finding, Level
from iidob_ros.settings.stages import Stages


class Checks(Protocol):
    def findings(self, stages: Stages) -> dict[str, list[Finding]]:
        """By topic."""

    def hardware_objection(self, stages: Stages) -> str:
        """Why these gains may shake a real arm, or ""."""


class _TorqueChecks:
    def findings(self, stages: Stages) -> dict[str, list[Finding]]:
        return {"Motors": motors.findings(stages), "Rate and delay": timing.findings(stages)}

    def hardware_objection(self, stages: Stages) -> str:
        finding = timing.filter_settling(stages)
        return f"`iidob check` fails this config. {finding.text}" * (finding.level is Level.FAIL)


class _ServoChecks:
    def findings(self, stages: Stages) -> dict[str, list[Finding]]:
        return {"Servos": servo.findings(stages)}

    def hardware_objection(self, stages: Stages) -> str:
        finding = servo.calmness(stages)
        return finding.text * (finding.level is not Level.OK)


CHECKS: dict[str, Checks] = {
    "effort": _TorqueChecks(),
    "position": _ServoChecks(),
    "velocity": _ServoChecks(),
}
