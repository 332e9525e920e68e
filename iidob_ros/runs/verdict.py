"""The one verdict on a run or a replay, for the terminal, summary.json and the report.

crossed       Some barrier fell below zero, or an obstacle hit a part that no joint moves.
unprotected   None was seen to, but the guarantee did not hold throughout. There are reasons.
protected     None did, the robot followed the filter, and no assumption was seen to fail.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from iidob_ros.core.conditions import stiffness_condition
from iidob_ros.core.system import Vector
from iidob_ros.settings.arm.loopholes import loopholes
from iidob_ros.settings.stages import Stages
from iidob_ros.settings.values import Settings

#: The assumptions that can fail at a sample, by the key of their reason.
LAPSES = {
    "infeasible": "no command met every barrier within the input limits",
    "solver_failed": "the step reached a cap on its work, and the filter braked",
    "beyond_bounds": "the disturbance was beyond the bounds in the config",
    "ringing": "the arm was ringing: it kept oscillating by more than the bounds explain",
    "error_bound": "the estimate's true error was outside its bound",
    "late": "the command came later than sensor.delay and sensor.jitter allow",
    "lost": "a state was lost, or its command came too late or not at all",
    "restarted": "the stamps jumped, and the estimator had to start afresh",
    "replaced": "the arm got another command than the filter's",
    "obstacles": "the obstacles' places were not known",
    "hit": "an obstacle hit a part of the arm that no joint can move away",
    "settings": "the estimator and the safety filter had different configs",
}

_WATCHED = "The robot did not follow the filter, which only watched."


class Reasons:
    """Gathers, as a run goes on, why its guarantee did not hold."""

    def __init__(self) -> None:
        self._lapses: dict[str, tuple[int, float]] = {}
        self._sentences: dict[str, str] = {}

    def count(self, kind: str, time: float, samples: int = 1) -> None:
        """One of `LAPSES`, at ``samples`` samples from ``time`` on."""
        if samples:
            before, first = self._lapses.get(kind, (0, time))
            self._lapses[kind] = before + samples, min(first, time)

    def count_all(self, kind: str, times: Vector) -> None:
        if len(times):
            self.count(kind, float(times[0]), len(times))

    def count_faults(self, faults: Mapping[str, str], time: float) -> None:
        """One sample's `LAPSES`, each with a sentence that says more."""
        for kind, sentence in faults.items():
            self.count(kind, time)
            self.state(kind, sentence)

    def state(self, kind: str, sentence: str) -> None:
        """A reason of any other kind, or more about a lapse. An empty sentence is none."""
        if sentence:
            self._sentences[kind] = sentence

    def sentences(self) -> dict[str, str]:
        found = dict(self._sentences)
        for kind, (samples, first) in self._lapses.items():
            when = f"{samples:,} samples, first at" if samples > 1 else "one sample, at"
            found[kind] = f"At {when} {first:.3f} s, {LAPSES[kind]}. {found.get(kind, '')}".strip()
        return found


@dataclass(frozen=True)
class Verdict:
    """``least`` is the least barrier value, or None; ``reasons`` are sentences, by their kind."""

    least: float | None
    reasons: Mapping[str, str]

    @classmethod
    def of(cls, summary: Mapping[str, Any]) -> "Verdict":
        """The verdict that ``summary`` holds."""
        return cls(summary["least_barrier"], dict(summary["reasons"]))

    @property
    def outcome(self) -> str:
        if "hit" in self.reasons or (self.least is not None and self.least < 0):
            return "crossed"
        return "unprotected" if self.reasons else "protected"

    @property
    def headline(self) -> str:
        if "hit" in self.reasons:
            return "UNSAFE: an obstacle hit the arm"
        if self.outcome == "crossed":
            return "UNSAFE: a barrier was crossed"
        if self.outcome == "protected":
            return "Protected: no barrier was crossed, and the guarantee held throughout"
        if self.least is None:
            return "Unprotected: no barrier was measured"
        if "locked_joint" in self.reasons:
            return "Unprotected: the model does not fit the robot, so a crossing would go unseen"
        if "shadow" in self.reasons:
            return "Unprotected: no crossing was seen, but the filter only watched"
        return "Unprotected: no crossing was seen, but the guarantee did not hold throughout"

    def figures(self) -> dict[str, Any]:
        """Its part of a summary."""
        safe = self.least is not None and self.outcome != "crossed"
        return {"safe": safe, "verdict": self.outcome, "reasons": dict(self.reasons)}

    def __str__(self) -> str:
        reasons = (f"  - {sentence}" for sentence in self.reasons.values())
        return "\n".join([f"{self.headline}.", *reasons])


def judge(facts: Mapping[str, Any], gathered: Reasons, settings: Settings | None) -> Verdict:
    """The verdict on a summary's ``facts``, the reasons ``gathered`` meanwhile, and the config."""
    least = facts["least_barrier"]
    least = least if least is not None and least < math.inf else None
    early = facts.get("stopped") and not facts.get("endless")
    reasons = {
        "shadow": _WATCHED if facts.get("shadow") else "",
        "unmeasured": "No sample had a barrier value." if least is None else "",
        "config": _without_guarantee(settings) if settings else "",
        **gathered.sentences(),
        "stopped": f"The run ended early. {facts['stopped']}" if early else "",
    }
    return Verdict(least, {kind: sentence for kind, sentence in reasons.items() if sentence})


def config_reasons(stages: Stages) -> dict[str, str]:
    """The reasons that hold for every run of these stages, by their kind."""
    system = stages.model.system
    stiff = stiffness_condition(system, stages.sampling, system.at_rest(stages.model.start[None]))
    reasons = {
        "config": _without_guarantee(stages.settings),
        "sampling": "" if stiff.holds else str(stiff),
        "loopholes": " ".join(found.sentence for found in loopholes(stages.settings, stages.model)),
    }
    return {kind: sentence for kind, sentence in reasons.items() if sentence}


def _without_guarantee(settings: Settings) -> str:
    """Why no run of this config has a guarantee, or ""."""
    method, margin = settings["safety.method"], settings["safety.margin"]
    if method == "none":
        return "The safety filter was off: safety.method is none."
    if method == "iidob" and not settings["safety.use_estimate"]:
        return "safety.use_estimate is false, which voids the margins."
    noise = (*settings["sensor.velocity_noise"], *(settings["sensor.position_noise"] or ()))
    imperfect = any((*noise, settings["sensor.delay"], settings["sensor.jitter"]))
    if method == "iidob" and margin != "tracked" and imperfect:
        return f"The {margin} margin allows for no noise or delay. Use safety.margin: tracked."
    return ""
