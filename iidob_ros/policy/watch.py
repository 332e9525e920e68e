"""Gathers the verdict on a loop of the user's own, and logs each kind of trouble once."""

import logging
import math

import numpy as np

from iidob_ros.calibration.check import Level
from iidob_ros.calibration.check.interfaces import CHECKS
from iidob_ros.core.estimation.estimate import Estimate
from iidob_ros.core.safety.decision import Decision
from iidob_ros.core.safety.status import UNSAFE
from iidob_ros.core.system import Vector
from iidob_ros.runs.verdict import LAPSES, Reasons, Verdict, config_reasons, judge
from iidob_ros.settings.stages import Stages

_LOG = logging.getLogger("iidob_ros")
_SETTLING = 0.005  # rad or m, by which an arm that starts past a barrier may sag further


class Watch:
    """Call `clear` before the first sample."""

    def __init__(self, stages: Stages) -> None:
        self._stages, workspace = stages, stages.model.workspace
        self._obstacles = workspace.obstacles if workspace else None
        topics = CHECKS[stages.model.interface].findings(stages).values()
        failed = [item.text for items in topics for item in items if item.level is Level.FAIL]
        self._standing = config_reasons(stages)
        if failed:
            self._standing["check"] = f"`iidob check` fails this config. {failed[0]}"
        self._logged: set[str] = set()
        self._least, self._reasons = math.inf, Reasons()

    def clear(self) -> None:
        self._least, self._reasons = math.inf, Reasons()
        self._logged.clear()
        self._parked: Vector | None = None
        for kind, sentence in self._standing.items():
            self.state(kind, sentence)

    @property
    def verdict(self) -> Verdict:
        return judge({"least_barrier": self._least}, self._reasons, self._stages.settings)

    def add(self, time: float, estimate: Estimate, decision: Decision) -> None:
        least = min(decision.barriers.tolist())
        if least < 0 and self._least == math.inf:
            self._note_parked(decision)
        if self._parked is not None:
            self._parked[decision.barriers >= 0] = 0
            excused = np.maximum(decision.barriers, 0)
            least = float(
                np.where(decision.barriers < self._parked, decision.barriers, excused).min()
            )
        if least < 0 <= self._least:
            name = decision.names[decision.barriers.argmin()]
            _LOG.error("At %.3f s the arm is past the barrier %s, by %.3g.", time, name, -least)
        self._least = min(self._least, least)
        if decision.status in UNSAFE:
            self.count(decision.status.value, time)
        if estimate.beyond_bounds:
            self.count("beyond_bounds", time)
        if estimate.ringing:
            self.count("ringing", time, "Stop it, and calibrate it again.")
        if self._obstacles:
            for kind, sentence in self._obstacles.faults(estimate.time).items():
                self.count(kind, time, sentence)

    def count(self, kind: str, time: float, detail: str = "") -> None:
        """One of the `LAPSES`, at this sample."""
        self._reasons.count(kind, time)
        self._reasons.state(kind, detail)
        self._log(kind, f"At {time:.3f} s, {LAPSES[kind]}. {detail}".strip())

    def state(self, kind: str, sentence: str) -> None:
        self._reasons.state(kind, sentence)
        self._log(kind, sentence)

    def _note_parked(self, decision: Decision) -> None:
        """An arm is often parked on its stops, or folded onto itself. That is no crossing."""
        values, worst = decision.barriers, int(decision.barriers.argmin())
        self._parked = np.where(values < 0, values - _SETTLING, 0)
        self.state(
            "parked",
            f"The arm started {-values[worst]:.3g} past the barrier {decision.names[worst]}. It "
            "may stay there or leave. Once it has left, `reset` starts a new verdict.",
        )

    def _log(self, kind: str, sentence: str) -> None:
        if kind not in self._logged:
            self._logged.add(kind)
            _LOG.warning("The arm is not protected. %s", sentence)
