"""What a calibration tells the user: before and after, and what the recording did not show."""

from collections.abc import Collection, Iterator, Sequence
from itertools import compress

import numpy as np
from numpy.typing import ArrayLike

from iidob_ros.calibration.effort.identification import Identified
from iidob_ros.calibration.effort.motion import moving_joints
from iidob_ros.calibration.effort.prior import KEYS
from iidob_ros.calibration.effort.tuning import Tuning
from iidob_ros.calibration.even import EvenRecording
from iidob_ros.calibration.result import Residuals
from iidob_ros.models.dynamics.arm import Arm
from iidob_ros.settings.arm.gears import describe_gears, resonance_range
from iidob_ros.settings.values import Settings

_WOULD_SHOW = {
    "rotor_inertia": "Speeding the joint up and slowing it down quickly would show it.",
    "damping": "Moving the joint at several speeds would show it.",
    "friction": "Moving the joint in both directions would show it.",
    "offset": "Moving the joint in both directions would show it.",
}


def effort_lines(
    old: Settings, new: Settings, arm: Arm, found: Identified, residuals: Residuals, tuning: Tuning
) -> list[str]:
    """A table with a column for each joint, and the figures that all joints share."""
    n, prior, pushed = len(arm.joints), found.before, found.pushed
    rows: dict[str, ArrayLike] = {}
    for when, residual in (("before", residuals.before), ("after", residuals.after)):
        rows[f"RMS residual {when}, N m"] = np.sqrt(np.mean(residual**2, axis=0))
        if 0.05 < pushed.mean() < 1:
            rows[f"  {when}, between pushes"] = np.sqrt(np.mean(residual[~pushed] ** 2, axis=0))
    for name in (
        "rotor_inertia",
        "damping",
        "friction",
        "offset",
        "mass_factors",
        "inertia_factors",
    ):
        rows[f"{KEYS[name]} before"] = getattr(prior, name)
        rows[f"{KEYS[name]} after"] = new.vector(KEYS[name], n, getattr(prior, name))
    shown = ["sensor.effort_scale", "sensor.velocity_noise"]
    shown += [f"disturbance.joint_{part}" for part in ("torque", "torque_rate", "jump")]
    rows |= {key: new.vector(key, n) for key in shown}
    rows |= {"Room lost at rest, rad": tuning.room, "Speed lost, rad/s": tuning.speed}
    shared = {
        key: f"{old[key] or 0:g} -> {new[key]:g}"
        for key in (
            "rate",
            "sensor.delay",
            "sensor.jitter",
            "sensor.velocity_lag",
            "model.payload.mass",
        )
    }
    resonance = resonance_range(new) if tuning.covers_gears else (np.inf, np.inf)
    shared["Calm on"] = describe_gears(resonance, new["model.encoder"])
    shared["observer.max_bandwidth"] = f"{old['observer.max_bandwidth']:g} -> {tuning.bandwidth:g}"
    shared["safety.lambdas"] = f"{list(old['safety.lambdas'])} -> {list(tuning.lambdas)}"
    force = new["disturbance.force"]
    shared["Push withstood from any side"] = (
        f"{force or 0:g} N at {arm.link}; choose with --set disturbance.force=NEWTONS"
    )
    shared["Taken for pushes, not fitted"] = f"{pushed.mean():.0%} of the time"
    return [*_table(arm.joints, rows), "", *(f"{key:30}{text}" for key, text in shared.items())]


def _table(joints: Sequence[str], rows: dict[str, ArrayLike]) -> Iterator[str]:
    yield "Joints: " + ", ".join(f"{j + 1} {name}" for j, name in enumerate(joints))
    yield " " * 30 + "".join(f"{j + 1:>9}" for j in range(len(joints)))
    for label, numbers in rows.items():
        yield f"{label:30}" + "".join(f"{x:>9.3g}" for x in np.asarray(numbers).round(4) + 0.0)


def unseen(
    arm: Arm, motion: EvenRecording, found: Identified, keep: Collection[str]
) -> Iterator[str]:
    """A sentence for each thing that stays at its prior, with the motion that would show it."""

    def names(mask: ArrayLike) -> str:
        return ", ".join(compress(arm.joints, np.ravel(mask)))

    if (still := ~moving_joints(motion)).any():
        yield (
            f"The recording does not excite {names(still)}: rotor inertia, damping, friction and "
            "offset stay as they were, and the bounds do not cover them. Move each back and forth "
            "at several speeds, as `iidob excite` does."
        )
    for name, remedy in _WOULD_SHOW.items():
        if KEYS[name] not in keep and (mask := found.unseen[name] & ~still).any():
            if name == "rotor_inertia" and motion.command is None:
                remedy = (
                    "An effort that is measured on the link's side, as Franka's and KUKA's are, "
                    "never shows it, although a command must move the rotor. Record the commands."
                )
            yield f"{KEYS[name]} of {names(mask)} does not show, and stays as it was. {remedy}"
    if found.unseen["payload_mass"].any() and KEYS["payload_mass"] not in keep:
        yield (
            "model.payload.mass does not show, and stays as it was. Raising and lowering the tool "
            "at several distances from the base would show it."
        )
    if "gain" in found.unseen and (mask := found.unseen["gain"]).any():
        yield (
            f"The size of sensor.effort_scale does not show for {names(mask)}, and is that of the "
            "nearest joint for which it does. Commands in the recording, or motion under a known "
            "load, would show it."
        )
    if found.response is None and not found.fit.deviation.delay.any():
        cause = "The recording has no commands" if motion.command is None else "It does not show"
        if "sensor.delay" not in keep:
            yield (
                f"sensor.delay is a guess. {cause}, and a wrong delay voids the guarantee. Record "
                "the commands and the efforts during quick changes, or give it with --set."
            )
