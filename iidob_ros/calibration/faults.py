"""Whether a recording's velocities, efforts and commands can be what they are taken for.

A reading in another order or unit, with the wrong sign, without gravity or always zero looks to the
observer like a large disturbance. Here each is set beside what the recorded positions call for,
over windows of 50 ms: their slope, themselves, or the torque m = M(q) q'' + b(q, q'). A fault is
named where it explains nine tenths of the sum of that quantity's squares.
"""

from collections.abc import Iterator
from typing import NamedTuple

import casadi as ca
import numpy as np
from scipy.optimize import linear_sum_assignment

from iidob_ros.core.system import Vector
from iidob_ros.models.model import Model

_WINDOW = 0.05
_WINDOWS_A_BLOCK = 100
_UNEXPLAINED = 0.1
_BETTER_ORDER = 0.25  # of the squared misfit in the given order
_LOADED = 0.1  # of the most loaded joint's torque. Below it, friction and offsets decide.
_PLAUSIBLE = (0.4, 1.7)  # the factors that a payload or friction can account for
_FITTABLE = (0.2, 5.0)  # and those that a calibration can
_SLOPE_TOLERANCE, _LEAST_SPEED = 0.3, 0.05
_OTHER_EFFORTS = (
    "Name other columns with --effort; or record the commands, name them with --command, and set "
    "sensor.applied_input to 'command'."
)


class Fault(NamedTuple):
    """A finding for the user.

    Attributes:
        is_fatal: No calibration makes up for it.
        scale: The torque for each unit of effort, if the recording shows it.
    """

    sentence: str
    is_fatal: bool = True
    scale: Vector | None = None


class FaultFinder:
    """Gathers, for each kind of reading, the sums of its products with what is called for.

    Attributes:
        speed_ratio: After `faults`: a slope's RMS over its velocity's, where the two disagree.
    """

    def __init__(self, model: Model) -> None:
        assert model.arm is not None
        self._joints, self._interface, self._torques = model.arm.joints, model.interface, None
        if arm := model.torque_arm:
            body, acceleration = arm.body, ca.SX.sym("a", len(arm.joints))
            needed = body.mass_matrix(arm.q) @ acceleration + body.bias(arm.q, arm.v)
            outputs = [ca.densify(needed), ca.densify(body.gravity_torque(arm.q))]
            self._torques = ca.Function("torques", [arm.system.state, acceleration], outputs)
        size = 3 * len(self._joints) + 1
        self._sums = {k: np.zeros((size, size)) for k in ("velocities", "efforts", "commands")}
        self.speed_ratio: float | None = None

    def add(
        self, steps: Vector, states: Vector, efforts: Vector | None, commands: Vector | None
    ) -> None:
        """A row's step is its time since the row before, or 0. Its readings held for that time."""
        if not (steps[1:] > 0).any():
            return
        length = min(max(round(_WINDOW / np.median(steps[steps > 0])), 2), len(steps) - 1)
        starts = np.arange(0, len(steps) - length, length)
        rows = starts[:: -(-len(starts) // _WINDOWS_A_BLOCK), None] + np.arange(length + 1)
        spans = steps[rows[:, 1:]]
        whole = (spans > 0).all(axis=1) & (spans.sum(axis=1) < 2 * length * np.median(spans))
        if not whole.any():
            return
        rows, n = rows[whole], len(self._joints)
        change = (states[rows[:, -1]] - states[rows[:, 0]]) / spans[whole].sum(axis=1)[:, None]
        middle = states[rows].mean(axis=1)
        called_for = {"position": middle[:, :n], "velocity": change[:, :n]}
        gravity = np.zeros((len(rows), n))
        if self._torques:
            called_for["effort"], gravity = (
                part.full().T for part in self._torques(middle.T, change[:, n:].T)
            )
        for kind, field, readings in (
            ("velocities", "velocity", states[:, n:]),
            ("efforts", "effort", efforts),
            ("commands", self._interface, commands),
        ):
            if readings is not None:
                read = readings[rows[:, 1:]].mean(axis=1)
                signals = np.hstack([called_for[field], read, gravity, np.ones((len(rows), 1))])
                signals = signals[np.isfinite(read).all(axis=1)]
                self._sums[kind] += signals.T @ signals

    def faults(self) -> list[Fault]:
        if fault := next(self._of_velocities(), None):  # The other tests rest on them.
            return [fault]
        found = (next(self._of_input(kind), None) for kind in ("efforts", "commands"))
        return [fault for fault in found if fault]

    def _products(self, kind: str, *, centred: bool = False) -> Vector:
        """Indexed by two of (called for, read, gravity), and then by their two joints."""
        sums, n = self._sums[kind], len(self._joints)
        if centred and sums[-1, -1]:
            sums = sums - np.outer(sums[-1], sums[-1]) / sums[-1, -1]
        return sums[:-1, :-1].reshape(3, n, 3, n).transpose(0, 2, 1, 3)

    def _of_order(self, kind: str) -> Iterator[Fault]:
        (mm, my, _), (_, yy, _), _ = self._products(kind)
        misfit = np.diag(mm)[:, None] - 2 * my + np.diag(yy)
        joints, columns = linear_sum_assignment(misfit)
        moved = joints[joints != columns]
        given = misfit[moved, moved].sum()
        is_large = given > _UNEXPLAINED**2 * np.trace(mm)
        if is_large and misfit[moved, columns[moved]].sum() < _BETTER_ORDER * given:
            names = self._joints
            pairs = ", ".join(f"{names[columns[j]]}'s fit {names[j]}" for j in moved)
            yield Fault(
                f"The {kind} seem to be swapped, or in another order than the joints: {pairs}. "
                "Numbered columns, and a Float64MultiArray, must be in the order of model.joints."
            )

    def _of_velocities(self) -> Iterator[Fault]:
        (mm, my, _), (_, yy, _), _ = np.diagonal(self._products("velocities"), axis1=2, axis2=3)
        least = _LEAST_SPEED**2 * self._sums["velocities"][-1, -1]
        ratio = np.sqrt(mm / (yy + 1e-30))
        wrong = (np.abs(1 / (ratio + 1e-30) - 1) > _SLOPE_TOLERANCE) | (my < np.sqrt(mm * yy) / 2)
        if (misfit := (mm - 2 * my + yy) * wrong).max() > least > 0:
            self.speed_ratio = float(ratio[joint := int(misfit.argmax())])
            yield from self._of_order("velocities")
            size = f"which is {np.copysign(ratio[joint], my[joint]):.3g} times as large"
            yield Fault(
                "The velocities are not the slope of the positions, "
                f"{size if yy[joint] else 'but all zero'} at {self._joints[joint]}. Check the "
                "columns, the signs and the units (rad, rad/s, s), or set sensor.velocity to "
                "'estimated'."
            )

    def _of_input(self, kind: str) -> Iterator[Fault]:
        products = self._products(kind, centred=self._interface.is_position)
        (mm, my, mg), (_, yy, yg), (_, _, gg) = np.diagonal(products, axis1=2, axis2=3)
        is_sent, is_torque = kind == "commands", self._interface.is_torque
        remedy = "Name others with --command." if is_sent else _OTHER_EFFORTS
        if mm.max() <= (0 if is_torque else _LEAST_SPEED**2 * self._sums[kind][-1, -1]):
            return
        if not self._products(kind)[1, 1].any():
            cause = "though the arm needs some for this motion. The logger does not fill them in"
            yield Fault(f"The {kind} are all zero, {cause}. {remedy}", is_sent)
        yield from self._of_order(kind)
        scale = my / np.where(yy > 0, yy, np.inf)
        as_read, if_scaled = mm - 2 * my + yy, mm - scale * my
        with_gravity = as_read - 2 * (mg - yg) + gg
        shown = (if_scaled < _UNEXPLAINED * mm) & (mm > _LOADED**2 * mm.max())
        beyond = (scale < _FITTABLE[0]) | (scale > _FITTABLE[1])
        # Currents are small, so they too are near to a slow arm's torque less its gravity.
        is_small = (shown & beyond)[mm.argmax()]
        if not is_small and with_gravity.sum() < min(_UNEXPLAINED * as_read.sum(), if_scaled.sum()):
            if is_sent:
                remedy = "If the robot adds it, set hardware.robot_adds_gravity to true."
            yield Fault(f"The {kind} seem to leave out gravity. {remedy}", is_sent)

        wrong = shown & ((scale < _PLAUSIBLE[0]) | (scale > _PLAUSIBLE[1]) if is_torque else beyond)
        if not wrong.any():
            return
        cause = "are motor currents, or in another unit" if is_torque else "are in another unit"
        cause = "have the wrong sign" if np.allclose(scale[wrong], -1, atol=0.4) else cause
        factors = ", ".join(f"{scale[j]:.3g} at {self._joints[j]}" for j in np.flatnonzero(wrong))
        sentence = f"The {kind} likely {cause}: the motion needs them times {factors}."
        if is_torque:
            sentence += (
                " Otherwise the URDF's masses, or the direction of gravity, are that far off."
            )
        if is_sent:
            yield Fault(sentence, bool((wrong & beyond).any()))
        common = np.median(scale[shown])
        alike = np.allclose(scale[shown], common, rtol=0.25)
        yield Fault(
            f"{sentence} sensor.effort_scale gives the torque for each unit of effort.",
            is_fatal=False,
            scale=np.where(shown, scale, common) if alike or shown.all() else None,
        )
