"""Whether a recording's efforts, or its commands, can be the torques that moved the arm.

A reading with the wrong sign, in amperes, without gravity or always zero looks to the observer like
a large disturbance. Here it is set beside the torque that the model needs for the recorded motion,

    m = M(q) q'' + b(q, q'),

over windows of 50 ms. A fault is named where it explains nine tenths of the sum of m^2.
"""

from typing import NamedTuple

import casadi as ca
import numpy as np

from iidob_ros.core.system import Vector
from iidob_ros.models.dynamics.arm import Arm

_WINDOW = 0.05
_WINDOWS_A_BLOCK = 100
_UNEXPLAINED = 0.1
_LOADED = 0.1  # of the most loaded joint's torque. Below it, friction and offsets decide.
_PLAUSIBLE = (0.4, 1.7)  # the factors that a payload or friction can account for


class InputFault(NamedTuple):
    """``scale`` is the torque for each unit of the reading, if the recording shows it."""

    sentence: str
    scale: Vector | None = None


class InputCheck:
    """Gathers, joint by joint, the sums of the products of m, the reading and gravity."""

    def __init__(self, arm: Arm) -> None:
        body, acceleration = arm.body, ca.SX.sym("a", len(arm.joints))
        needed = body.mass_matrix(arm.q) @ acceleration + body.bias(arm.q, arm.v)
        outputs = [ca.densify(needed), ca.densify(body.gravity_torque(arm.q))]
        self._torques = ca.Function("torques", [arm.system.state, acceleration], outputs)
        self._joints = arm.joints
        self._sums = np.zeros((3, 3, len(arm.joints)))

    def add(self, age: Vector, states: Vector, readings: Vector) -> None:
        """``age`` is the time since a start. A row's reading holds since the row before."""
        if not (steps := np.diff(age)[np.diff(age) > 0]).size:
            return
        length = min(max(round(_WINDOW / np.median(steps)), 2), len(age) - 1)
        starts = np.arange(0, len(age) - length, length)
        starts = starts[:: -(-len(starts) // _WINDOWS_A_BLOCK)]
        rows = starts[:, None] + np.arange(length + 1)
        read = readings[rows[:, 1:]].mean(axis=1)
        usable = (np.diff(age[rows]) > 0).all(axis=1) & np.isfinite(read).all(axis=1)
        if not usable.any():
            return
        first, last = rows[usable, 0], rows[usable, -1]
        change = (states[last] - states[first]) / (age[last] - age[first])[:, None]
        middle, acceleration = states[rows[usable]].mean(axis=1), change[:, len(self._joints) :]
        needed, gravity = (part.full().T for part in self._torques(middle.T, acceleration.T))
        signals = np.array([needed, read[usable], gravity])
        self._sums += np.einsum("itk,jtk->ijk", signals, signals)

    def fault(self, kind: str) -> InputFault | None:
        """What is likely wrong with the readings, which are "efforts" or "commands"."""
        (mm, my, mg), (_, yy, yg), (_, _, gg) = self._sums
        if not mm.any():
            return None
        if not yy.any():
            return InputFault(
                f"The {kind} are all zero, though the model needs torques for this motion. The "
                f"driver or the logger does not fill them in. {_REMEDIES[kind]}"
            )
        scale = my / np.where(yy > 0, yy, np.inf)
        as_read, if_scaled = mm - 2 * my + yy, mm - scale * my
        with_gravity = as_read - 2 * (mg - yg) + gg
        if with_gravity.sum() < min(_UNEXPLAINED * as_read.sum(), if_scaled.sum()):
            remedy = _REMEDIES[kind] if kind == "efforts" else _ADDS_GRAVITY
            return InputFault(f"The {kind} seem to leave out gravity. {remedy}")

        shown = (if_scaled < _UNEXPLAINED * mm) & (mm > _LOADED**2 * mm.max())
        wrong = shown & ((scale < _PLAUSIBLE[0]) | (scale > _PLAUSIBLE[1]))
        if not wrong.any():
            return None
        negated = np.allclose(scale[wrong], -1, atol=0.4)
        cause = "have the wrong sign" if negated else "are motor currents, or in another unit"
        factors = ", ".join(f"{scale[j]:.3g} at {self._joints[j]}" for j in np.flatnonzero(wrong))
        sentence = (
            f"The {kind} likely {cause}: the motion needs them times {factors}. Otherwise the "
            "URDF's masses, or the direction of gravity, are that far off."
        )
        if kind == "commands":
            return InputFault(sentence)
        common = np.median(scale[shown])
        alike = np.allclose(scale[shown], common, rtol=0.25)
        return InputFault(
            f"{sentence} sensor.effort_scale gives the torque for each unit of effort.",
            np.where(shown, scale, common) if alike or shown.all() else None,
        )


_ADDS_GRAVITY = "If the robot adds it, set hardware.robot_adds_gravity to true."
_REMEDIES = {
    "efforts": "Name other columns with --effort; or record the commands, name them with "
    "--command, and set sensor.applied_input to 'command'.",
    "commands": "Name others with --command.",
}
