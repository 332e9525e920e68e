"""The stop that follows each command to a trajectory controller, unless another comes. No ROS."""

from typing import NamedTuple

import numpy as np

from iidob_ros.core.system import Vector

#: The last point's time, in seconds. It is never reached, so the controller never times out.
FOR_EVER = 1e9
_LEAST_STEP = 1e-6  # The points' times must rise strictly.


class Points(NamedTuple):
    """A trajectory, with a row for each point. The first is due at once, and has the command.

    The controller joins positions and velocities by cubics, which follow a constant deceleration
    exactly, and efforts by straight lines.
    """

    times: Vector
    positions: Vector
    velocities: Vector | None = None
    efforts: Vector | None = None


def position_stop(command: Vector) -> Points:
    """A hold. A stop that went further would be undone by the next command, if that were late."""
    return Points(np.array([0.0, FOR_EVER]), np.array([command, command]))


def velocity_stop(position: Vector, command: Vector, wait: float, deceleration: Vector) -> Points:
    """After ``wait`` seconds, each joint slows at its ``deceleration``."""
    durations = np.maximum(np.abs(command) / deceleration, _LEAST_STEP)
    ends = np.sort(durations) + _LEAST_STEP * np.arange(len(command))
    return _braking(position, command, wait, ends, durations)


def torque_stop(
    position: Vector,
    velocity: Vector,
    torques: tuple[Vector, Vector],
    wait: float,
    ramp: float,
    braking: float,
) -> Points:
    """After ``wait``, the first of ``torques`` becomes the second within ``ramp`` seconds.

    Meanwhile the points come to rest, within ``braking`` seconds or just after the ramp.
    """
    ramp = max(ramp, _LEAST_STEP)
    braking = max(braking, ramp + _LEAST_STEP)
    points = _braking(position, velocity, wait, np.array([ramp, braking]), braking)
    command, holding = torques
    return points._replace(efforts=np.array([command, command, holding, holding, holding]))


def _braking(
    position: Vector, velocity: Vector, wait: float, ends: Vector, durations: Vector | float
) -> Points:
    """Points at once, after ``wait``, at each of ``ends`` after that, and for ever."""
    times = np.concatenate(((0.0, wait), wait + ends, (FOR_EVER,)))
    coasted = np.minimum(times, wait)[:, None]
    braked = np.minimum(times[:, None] - coasted, durations)
    left = 1 - braked / durations
    return Points(times, position + velocity * (coasted + braked * (1 + left) / 2), velocity * left)
