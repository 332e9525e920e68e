"""An arm's joint torques as a linear function of its masses, rotors, friction and offsets."""

from dataclasses import dataclass, fields, replace

import casadi as ca
import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter1d, minimum_filter1d

from iidob_ros.calibration.even import EvenRecording
from iidob_ros.core.system import Vector
from iidob_ros.models.dynamics.bodies import Inertia
from iidob_ros.models.dynamics.rigid_body import RigidBody

_ROW_RATE = 200.0
_FIT_SMOOTHING = 0.02  # seconds: about 7 Hz, below an arm's vibrations and most of its noise
_SLIDING_SPEED = 0.02
_RESTING = 0.03  # of the arm's usual top speed
_UPPER = np.triu_indices(3)


@dataclass(frozen=True, eq=False)
class Parameters:
    """What is identified. Each has a number a joint, but for the payload's and the delay.

    Attributes:
        mass_factors, inertia_factors: On the URDF's links that each joint moves as a piece.
        gain: The recorded input for each unit of torque.
        delay: Seconds by which the input acts later than `Regressor` was told.
    """

    mass_factors: Vector
    inertia_factors: Vector
    payload_mass: Vector
    payload_centre: Vector
    rotor_inertia: Vector
    damping: Vector
    friction: Vector
    offset: Vector
    gain: Vector
    delay: Vector

    def flat(self) -> Vector:
        return np.concatenate([getattr(self, field.name) for field in fields(self)])

    def like(self, flat: Vector) -> "Parameters":
        """The parameters of this shape whose `flat` is ``flat``."""
        parts, start = {}, 0
        for name, part in vars(self).items():
            parts[name], start = flat[start : start + len(part)], start + len(part)
        return Parameters(**parts)

    def coefficients(self) -> Vector:
        """For each joint, what its columns are multiplied by to give its residual, as an input."""
        [mass], centre = self.payload_mass, self.payload_centre
        tensor = mass * (centre @ centre * np.eye(3) - np.outer(centre, centre))
        links = self.mass_factors, self.inertia_factors
        rigid = np.concatenate([*links, [mass], mass * centre, tensor[_UPPER]])
        own = [self.rotor_inertia, self.damping, self.friction, -self.offset]
        torque = np.column_stack([np.tile(rigid, (len(self.gain), 1)), *own])
        ones = np.ones_like(self.gain)
        return np.column_stack([self.gain[:, None] * torque, self.delay * ones, -ones])


@dataclass(frozen=True, eq=False)
class Regressor:
    """``columns`` is indexed by row, joint and column. The last column is the input.

    Attributes:
        rows: The rows of the `EvenRecording` that these stand for.
        sliding: Whether each joint moves at each row, so that its dry friction is known.
    """

    rate: float
    rows: NDArray[np.intp]
    columns: Vector
    sliding: NDArray[np.bool_]

    ROTOR, DAMPING, FRICTION, OFFSET, INPUT_RATE, INPUT = range(-6, 0)

    def residual(self, parameters: Parameters) -> Vector:
        """The torque that the model leaves unexplained, signed as d in M q'' + b = tau + d."""
        return np.einsum("rjc,jc->rj", self.columns, parameters.coefficients()) / parameters.gain

    def for_fit(self) -> "Regressor":
        """The slow part, with fewer rows. Every column is smoothed alike, so the model holds.

        Rests are left out. Any model fits them well, so they would pass for the rows to trust.
        """
        width = _FIT_SMOOTHING * self.rate
        step = max(round(width), 1)
        columns = gaussian_filter1d(self.columns, width, axis=0, mode="nearest")[::step]
        sliding = minimum_filter1d(self.sliding, 2 * step + 1, axis=0)[::step]
        speed = np.abs(columns[:, :, self.DAMPING]).max(axis=1)
        moves = speed > _RESTING * np.quantile(speed, 0.95)
        return Regressor(self.rate / step, self.rows[::step][moves], columns[moves], sliding[moves])

    def with_friction_speed(self, motion: EvenRecording, speed: Vector) -> "Regressor":
        """With dry friction as the filter's model has it: rounded off over ``speed``."""
        columns, velocity = self.columns.copy(), motion.smooth(motion.velocity)
        columns[:, :, self.FRICTION] = motion.smooth(np.tanh(velocity / speed))[self.rows]
        return replace(self, columns=columns)


def build_regressor(
    body: RigidBody, payload_link: str, motion: EvenRecording, applied: Vector
) -> Regressor:
    """For ``motion`` under the input ``applied``, which has a row for each of the motion's."""
    step = max(int(motion.rate / _ROW_RATE), 1)
    rows = np.flatnonzero(motion.usable)[::step]
    velocity = motion.smooth(motion.velocity)
    q, v = motion.smooth(motion.position)[rows], velocity[rows]
    a = motion.smooth(motion.velocity, 1)[rows]
    rigid = _rigid_columns(body, payload_link)(q.T, v.T, a.T).full()
    rigid = rigid.reshape(q.shape[1], len(rows), -1).transpose(1, 0, 2)
    direction = motion.smooth(np.sign(velocity))[rows]
    own = [a, v, direction, np.ones_like(v), *(motion.smooth(applied, k)[rows] for k in (1, 0))]
    columns = np.concatenate([rigid, np.stack(own, axis=2)], axis=2)
    return Regressor(motion.rate / step, rows, columns, np.abs(v) > _SLIDING_SPEED)


def _rigid_columns(body: RigidBody, payload_link: str) -> ca.Function:
    """(q, v, a) -> the torques that move the links' parts, and each of a payload's ten."""
    n, mount = len(body.joints), body.mounts[body.robot.link(payload_link).name]
    q, v, a = (ca.SX.sym(name, n) for name in "qva")
    units = [Inertia(1.0), *(Inertia(moment=axis) for axis in np.eye(3))]
    for i, j in zip(*_UPPER, strict=True):
        tensor = np.zeros((3, 3))
        tensor[i, j] = tensor[j, i] = 1
        units.append(Inertia(tensor=tensor))
    loads = [*body.link_inertias, *({mount.body: unit.placed(mount.pose)} for unit in units)]
    columns = body.regressor(loads, q, v, a)
    return ca.Function("regressor", [q, v, a], [ca.densify(columns)], {"cse": True})
